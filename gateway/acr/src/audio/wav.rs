//! Reads WAV as it arrives: RIFF or RF64, with whole or floating-point samples.

use std::ops::RangeInclusive;

use jiff::SignedDuration;

use super::resample::Resampler;

const RATES: RangeInclusive<u32> = 4000..=768_000;
/// What may come before the samples, cover art included.
const MAX_HEADER: usize = 16 << 20;
/// A writer that cannot seek back gives the length as 0, or as about the most that 31 or 32 bits hold.
const UNKNOWN_LENGTHS: [RangeInclusive<u32>; 3] = [0..=0, 0x7FFF_0000..=0x8000_0000, 0xFFFF_0000..=u32::MAX];
const PCM: u16 = 1;
const FLOAT: u16 = 3;
const EXTENSIBLE: u16 = 0xFFFE;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// Another decoder may know it.
    #[error("it is not an uncompressed WAV")]
    OtherFormat,
    #[error("the WAV header is cut short")]
    CutShort,
    #[error("the WAV header is damaged: {0}")]
    Damaged(&'static str),
    #[error("the WAV has {0} samples a second; {least} to {most} can be read", least = RATES.start(), most = RATES.end())]
    Rate(u32),
}

/// Bytes in, mono samples at [`RATE`](super::RATE) out.
#[derive(Default)]
pub struct WavDecoder {
    held: Vec<u8>,
    /// Where the next chunk of the header starts, so that a header that trickles in is read once.
    next_chunk: usize,
    format: Option<Format>,
    long_length: Option<u64>,
    body: Option<Body>,
}

#[derive(Clone, Copy)]
struct Format {
    rate: u32,
    channels: usize,
    /// Bytes of one channel's sample.
    width: usize,
    is_float: bool,
}

struct Body {
    format: Format,
    length: Option<u64>,
    taken: u64,
    resampler: Resampler,
}

impl WavDecoder {
    pub fn push(&mut self, bytes: &[u8]) -> Result<Vec<f32>, Error> {
        self.held.extend(bytes);
        if self.body.is_none() {
            self.read_header()?;
        }
        let Some(body) = &mut self.body else { return Ok(Vec::new()) };
        let left = body.length.map_or(u64::MAX, |length| length - body.taken);
        self.held.truncate(left.try_into().unwrap_or(usize::MAX));
        let whole = self.held.len() - self.held.len() % body.format.block();
        let samples = body.format.mono(&self.held[..whole]);
        self.held.drain(..whole);
        body.taken += whole as u64;
        Ok(body.resampler.push(&samples))
    }

    /// The last samples. A recording that was cut off is good as far as it goes.
    pub fn finish(&mut self) -> Result<Vec<f32>, Error> {
        match &mut self.body {
            Some(body) => Ok(body.resampler.finish()),
            None if self.next_chunk == 0 => Err(Error::OtherFormat),
            None => Err(Error::CutShort),
        }
    }

    /// Whether the whole header has been read.
    pub fn has_begun(&self) -> bool {
        self.body.is_some()
    }

    /// What the header says, if it does.
    pub fn duration(&self) -> Option<SignedDuration> {
        let Body { format, length, .. } = self.body.as_ref()?;
        SignedDuration::try_from_secs_f64((*length)? as f64 / format.block() as f64 / f64::from(format.rate)).ok()
    }

    fn read_header(&mut self) -> Result<(), Error> {
        if self.next_chunk == 0 {
            let Some(start) = self.held.get(..12) else { return Ok(()) };
            if !matches!(&start[..4], b"RIFF" | b"RF64" | b"BW64") || &start[8..] != b"WAVE" {
                return Err(Error::OtherFormat);
            }
            self.next_chunk = start.len();
        }
        while let Some(head) = self.held.get(self.next_chunk..self.next_chunk + 8) {
            let (start, size) = (self.next_chunk + head.len(), u32::from_le_bytes(field(head, 4)?));
            if head.starts_with(b"data") {
                let format = self.format.ok_or(Error::Damaged("the samples come before their format"))?;
                let is_known = !UNKNOWN_LENGTHS.iter().any(|lengths| lengths.contains(&size));
                let length = if is_known { Some(size.into()) } else { self.long_length };
                self.body = Some(Body { format, length, taken: 0, resampler: Resampler::new(format.rate) });
                self.held.drain(..start);
                break;
            }
            let end = start.saturating_add(size as usize);
            if end > MAX_HEADER {
                return Err(Error::Damaged("there are no samples in its first 16 MiB"));
            }
            let Some(chunk) = self.held.get(start..end) else { break };
            match &head[..4] {
                b"fmt " => self.format = Some(Format::parse(chunk)?),
                b"ds64" => self.long_length = Some(u64::from_le_bytes(field(chunk, 8)?)).filter(|length| *length > 0),
                _ => {}
            }
            self.next_chunk = end.next_multiple_of(2);
        }
        Ok(())
    }
}

/// Little-endian floats, as samples.
pub fn floats(bytes: &[u8]) -> Vec<f32> {
    mix(bytes, 1, |bytes| bounded(f32::from_le_bytes(bytes)))
}

impl Format {
    fn parse(chunk: &[u8]) -> Result<Self, Error> {
        let word = |at| field(chunk, at).map(u16::from_le_bytes);
        let coding = if word(0)? == EXTENSIBLE { word(24)? } else { word(0)? };
        let (channels, block, bits) = (usize::from(word(2)?), usize::from(word(12)?), usize::from(word(14)?));
        let rate = u32::from_le_bytes(field(chunk, 4)?);
        let width = block.checked_div(channels).ok_or(Error::Damaged("it has no channels"))?;
        match (coding, width) {
            (PCM | FLOAT, _) if width == 0 || width * channels != block || bits > 8 * width => {
                Err(Error::Damaged("its sample size and channels do not agree"))
            }
            (PCM, 1..=4) | (FLOAT, 4 | 8) if !RATES.contains(&rate) => Err(Error::Rate(rate)),
            (PCM, 1..=4) | (FLOAT, 4 | 8) => Ok(Self { rate, channels, width, is_float: coding == FLOAT }),
            _ => Err(Error::OtherFormat),
        }
    }

    fn block(self) -> usize {
        self.width * self.channels
    }

    fn mono(self, bytes: &[u8]) -> Vec<f32> {
        let whole = |bytes| i32::from_le_bytes(bytes) as f32 / -(i32::MIN as f32);
        match (self.is_float, self.width) {
            (true, 4) => mix(bytes, self.channels, |bytes| bounded(f32::from_le_bytes(bytes))),
            (true, _) => mix(bytes, self.channels, |bytes| bounded(f64::from_le_bytes(bytes) as f32)),
            (_, 1) => mix(bytes, self.channels, |[a]| whole([0, 0, 0, a ^ 0x80])),
            (_, 2) => mix(bytes, self.channels, |[a, b]| whole([0, 0, a, b])),
            (_, 3) => mix(bytes, self.channels, |[a, b, c]| whole([0, a, b, c])),
            _ => mix(bytes, self.channels, whole),
        }
    }
}

fn mix<const WIDTH: usize>(bytes: &[u8], channels: usize, sample: impl Fn([u8; WIDTH]) -> f32) -> Vec<f32> {
    let samples = bytes.as_chunks().0;
    if channels == 1 {
        return samples.iter().map(|bytes| sample(*bytes)).collect();
    }
    let mean = |block: &[[u8; WIDTH]]| block.iter().map(|bytes| sample(*bytes)).sum::<f32>() / channels as f32;
    samples.chunks_exact(channels).map(mean).collect()
}

/// Some editors save floats on the scale of 16-bit samples. Beyond that, and not a number, is damage.
fn bounded(sample: f32) -> f32 {
    if sample.abs() <= 65536.0 { sample } else { 0.0 }
}

fn field<const N: usize>(chunk: &[u8], at: usize) -> Result<[u8; N], Error> {
    chunk.get(at..).and_then(<[u8]>::first_chunk).copied().ok_or(Error::Damaged("a chunk is too short"))
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    fn wav(coding: u16, channels: u16, width: u16, length: u32, samples: &[u8]) -> Vec<u8> {
        let format = [coding, channels, 8000, 0, 0, 0, channels * width, 8 * width].map(u16::to_le_bytes);
        let header = b"RIFF\0\0\0\0WAVEodd \x01\0\0\0x\0fmt \x10\0\0\0";
        [header, format.as_flattened(), b"data", &length.to_le_bytes(), samples].concat()
    }

    fn decode(bytes: &[u8], piece: usize) -> Result<Vec<f32>, Error> {
        let (mut decoder, mut samples) = (WavDecoder::default(), Vec::new());
        for piece in bytes.chunks(piece) {
            samples.extend(decoder.push(piece)?);
        }
        Ok([samples, decoder.finish()?].concat())
    }

    #[test]
    fn reads_each_depth() {
        let half: [(u16, &[u8]); 6] = [
            (PCM, &[0x40]),
            (PCM, &[0, 0xC0]),
            (PCM, &[0, 0, 0xC0]),
            (PCM, &[0, 0, 0, 0xC0]),
            (FLOAT, &(-0.5f32).to_le_bytes()),
            (FLOAT, &(-0.5f64).to_le_bytes()),
        ];
        for (coding, sample) in half {
            assert_eq!(decode(&wav(coding, 3, sample.len() as u16, 0, &sample.repeat(6)), 5), Ok(vec![-0.5; 2]));
        }
    }

    #[test]
    fn stops_at_the_stated_length_unless_it_was_streamed() {
        for (length, count) in [(4, 2), (5, 2), (100, 5), (0, 5), (0x7FFF_F000, 5), (u32::MAX, 5)] {
            assert_eq!(decode(&wav(PCM, 1, 2, length, &[1; 10]), 3).unwrap().len(), count);
        }
    }

    #[test]
    fn says_what_it_cannot_read() {
        assert_eq!(decode(b"OggS and so on", 99), Err(Error::OtherFormat));
        assert_eq!(decode(&wav(7, 1, 1, 0, &[]), 99), Err(Error::OtherFormat));
        assert_eq!(decode(&wav(PCM, 1, 2, 0, &[])[..30], 99), Err(Error::CutShort));
        assert_eq!(decode(&wav(PCM, 0, 2, 0, &[]), 99), Err(Error::Damaged("it has no channels")));
    }

    proptest! {
        #[test]
        fn damage_and_pieces_change_nothing_but_the_samples(
            coding in prop_oneof![Just(PCM), Just(FLOAT)],
            samples in vec(any::<u8>(), 0..200),
            damage in vec((0..54usize, any::<u8>()), 0..3),
            piece in 1..60usize,
        ) {
            let mut bytes = wav(coding, 2, 4, 0, &samples);
            damage.into_iter().for_each(|(at, byte)| bytes[at] = byte);
            let whole = decode(&bytes, bytes.len());
            prop_assert!(whole.iter().flatten().all(|sample| sample.is_finite()));
            prop_assert_eq!(decode(&bytes, piece), whole);
        }
    }
}
