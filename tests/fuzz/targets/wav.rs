//! WAV files, through the resampler.
#![cfg_attr(fuzzing, no_main)]

use semcast_acr::audio::wav::{Error, WavDecoder};
use semcast_fuzz::chunks;

semcast_fuzz::target!(run, starts);

fn run(bytes: &[u8]) {
    let whole = decode([bytes].into_iter());
    assert!(whole.iter().flatten().all(|sample| sample.is_finite()));
    assert_eq!(whole, decode(chunks(bytes)), "chunking changed the result");
}

fn decode<'a>(chunks: impl Iterator<Item = &'a [u8]>) -> Result<Vec<f32>, Error> {
    let (mut decoder, mut samples) = (WavDecoder::default(), Vec::new());
    for chunk in chunks {
        samples.extend(decoder.push(chunk)?);
    }
    decoder.duration();
    samples.extend(decoder.finish()?);
    Ok(samples)
}

fn starts() -> Vec<Vec<u8>> {
    let file = |(start, coding, channels, width, rate): (&[u8], u16, u16, u16, u16)| {
        let fields = [0xFFFE, channels, rate, 0, 0, 0, channels * width, 8 * width, 22, 0, 0, 0, coding];
        let (format, samples) = (fields.map(u16::to_le_bytes).concat(), Vec::from_iter(0..96));
        [start, b"fmt \x1A\0\0\0", &format, b"LIST\x01\0\0\0a\0data\x60\0\0\0", &samples].concat()
    };
    let (riff, long): (&[u8], &[u8]) =
        (b"RIFF\0\0\0\0WAVE", b"RF64\0\0\0\0WAVEds64\x10\0\0\0\0\0\0\0\0\0\0\0\x60\0\0\0\0\0\0\0");
    [(riff, 1, 1, 2, 8000), (riff, 1, 2, 3, 48_000), (long, 3, 2, 4, 16_000)].map(file).into()
}
