//! The top line of each picture, where a watermark lies.

use jiff::SignedDuration;
use semcast_signal::ts::{PACKET_SIZE, Packet};
use semcast_signal::{MediaTime, Stamp};
use tokio::io::{AsyncRead, AsyncReadExt};

use super::ffmpeg::{self, Ffmpeg, Input};

/// The first video that is no cover picture.
pub const VIDEO: &str = "0:V:0";
/// With equal ranges the Y plane passes as it is, and levels below black survive.
const TOP_LINE: &str = "crop=iw:1:0:0:exact=1,scale=in_range=pc:out_range=pc,format=gray16be";
/// Raw video has no times. A transport stream gives each line its own, and holds none back as Matroska would.
const FRAMING: &str = "-c:v rawvideo -enc_time_base 1/90000 -avoid_negative_ts disabled -f mpegts -streamid 0:256 \
    -mpegts_copyts 1 -omit_video_pes_length 0 -flush_packets 1";
const PID: u16 = 256;
const PIPE_CHUNK: usize = 64 * 1024;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("it has no picture")]
    NoPicture,
    /// A PES packet can state no greater length.
    #[error("its pictures are more than 32,000 pixels wide")]
    TooWide,
    #[error(transparent)]
    Ffmpeg(ffmpeg::Error),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Line {
    /// From the first picture.
    pub at: SignedDuration,
    /// As 10-bit levels, whatever the video's depth.
    pub luma: Vec<u16>,
}

/// Gives the transport stream that ffmpeg writes: ffmpeg itself, or any reader of the same bytes.
pub trait LineSource {
    /// Gives 0 at the end. Nothing is lost if this is cancelled.
    fn read_chunk(&mut self, buffer: &mut [u8]) -> impl Future<Output = Result<usize, ffmpeg::Error>> + Send;
}

impl LineSource for Ffmpeg {
    async fn read_chunk(&mut self, buffer: &mut [u8]) -> Result<usize, ffmpeg::Error> {
        self.read(buffer).await
    }
}

impl<R: AsyncRead + Send + Unpin> LineSource for R {
    async fn read_chunk(&mut self, buffer: &mut [u8]) -> Result<usize, ffmpeg::Error> {
        self.read(buffer).await.map_err(ffmpeg::Error::Io)
    }
}

/// The lines of an input's video, or of a still picture. They come as fast as the input gives them.
pub struct Lines<S = Ffmpeg> {
    source: S,
    buffer: Vec<u8>,
    unpacker: Unpacker,
}

impl Lines {
    pub fn open(input: &Input) -> Result<Self, Error> {
        Self::after(input, &[])
    }

    pub fn of_bytes(bytes: impl AsyncRead + Send + Unpin + 'static) -> Result<Self, Error> {
        Ok(Self::new(Ffmpeg::decode_from(bytes, &[], &arguments(&[]))?))
    }

    /// As `open`, in an ffmpeg that also has the output that these arguments describe.
    pub fn after(input: &Input, other_output: &[&str]) -> Result<Self, Error> {
        Ok(Self::new(Ffmpeg::decode(input, &[], &arguments(other_output))?))
    }
}

impl<S: LineSource> Lines<S> {
    pub fn new(source: S) -> Self {
        Self { source, buffer: vec![0; PIPE_CHUNK], unpacker: Unpacker::default() }
    }

    /// `None` at the end. Nothing is lost if this is cancelled.
    pub async fn next(&mut self) -> Result<Option<Line>, Error> {
        loop {
            if let Some(line) = self.unpacker.next()? {
                return Ok(Some(line));
            }
            match self.source.read_chunk(&mut self.buffer).await? {
                0 if self.unpacker.stamps.is_none() => return Err(Error::NoPicture),
                0 => return Ok(None),
                count => self.unpacker.push(&self.buffer[..count]),
            }
        }
    }

    /// When the first picture comes, counted from the start of the streams in use. Known once it has been read.
    pub fn start(&self) -> SignedDuration {
        self.unpacker.stamps.map_or(SignedDuration::ZERO, |stamps| duration_of(stamps.first.since(Stamp::default())))
    }
}

impl From<ffmpeg::Error> for Error {
    fn from(error: ffmpeg::Error) -> Self {
        if matches!(error, ffmpeg::Error::NoStream) { Self::NoPicture } else { Self::Ffmpeg(error) }
    }
}

fn arguments<'a>(other_output: &[&'a str]) -> Vec<&'a str> {
    other_output.iter().copied().chain(["-map", VIDEO, "-vf", TOP_LINE]).chain(FRAMING.split(' ')).collect()
}

fn duration_of(ticks: i64) -> SignedDuration {
    MediaTime::from_ticks(ticks) - MediaTime::default()
}

/// Takes lines out of the stream that [`FRAMING`] asks for.
#[derive(Default)]
struct Unpacker {
    bytes: Vec<u8>,
    taken: usize,
    pes: Vec<u8>,
    stamps: Option<Stamps>,
}

#[derive(Clone, Copy)]
struct Stamps {
    first: Stamp,
    latest: Stamp,
    ticks: i64,
}

impl Unpacker {
    fn push(&mut self, bytes: &[u8]) {
        self.bytes.drain(..std::mem::take(&mut self.taken));
        self.bytes.extend(bytes);
    }

    fn next(&mut self) -> Result<Option<Line>, Error> {
        while let Some(packet) = self.bytes[self.taken..].first_chunk().map(Packet) {
            self.taken += PACKET_SIZE;
            let Some(payload) = packet.payload().filter(|_| packet.pid() == PID) else { continue };
            if packet.starts_unit() {
                self.pes.clear();
            }
            self.pes.extend(payload);
            let [_, _, _, _, high, low, _, _, header, a, b, c, d, e, ..] = *self.pes else { continue };
            let end = match u16::from_be_bytes([high, low]) {
                0 => return Err(Error::TooWide),
                length => 6 + usize::from(length),
            };
            let Some(pixels) = self.pes.get(9 + usize::from(header)..end) else { continue };
            let luma = pixels.as_chunks().0.iter().map(|&pixel| u16::from_be_bytes(pixel) >> 6).collect();
            let [a, b, c, d, e] = [a, b, c, d, e].map(u64::from);
            let stamp = Stamp::new(a >> 1 << 30 | b << 22 | c >> 1 << 15 | d << 7 | e >> 1);
            let stamps = self.stamps.get_or_insert(Stamps { first: stamp, latest: stamp, ticks: 0 });
            (stamps.ticks, stamps.latest) = (stamps.ticks + stamp.since(stamps.latest), stamp);
            self.pes.clear();
            return Ok(Some(Line { at: duration_of(stamps.ticks), luma }));
        }
        Ok(None)
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    async fn lines_of(source: &str) -> Result<Vec<Line>, Error> {
        let mut lines = Lines::open(&Input::Device { system: "lavfi", name: source.into() })?;
        let mut all = Vec::new();
        while let Some(line) = lines.next().await? {
            all.push(line);
        }
        Ok(all)
    }

    #[tokio::test]
    async fn levels_pass_unconverted_at_either_depth() {
        for (format, width, kept_bits) in [("yuv420p", 256, 8), ("yuv422p10le", 1024, 10)] {
            let lines =
                lines_of(&format!("color=s={width}x2:r=1:d=1,format={format},geq=lum='X*not(Y)'")).await.unwrap();
            let levels: Vec<_> = lines[0].luma.iter().map(|level| level >> (10 - kept_bits)).collect();
            assert_eq!(levels, Vec::from_iter(0..width), "{format}");
        }
    }

    #[tokio::test]
    async fn each_picture_keeps_its_own_time_past_the_wrap() {
        let lines = lines_of("color=s=2x2:r=1:d=5,settb=1/1000,setpts='700+N*30000000+N*N'").await.unwrap();
        let times: Vec<_> = lines.iter().map(|line| line.at.as_millis()).collect();
        assert_eq!(times, [0, 30_000_001, 60_000_004, 90_000_009, 120_000_016]);
        assert!(lines.iter().all(|line| line.luma.len() == 2));
    }

    #[tokio::test]
    async fn what_cannot_be_read_is_named() {
        assert!(matches!(lines_of("sine=d=0.1").await, Err(Error::NoPicture)));
        assert!(matches!(lines_of("color=s=32768x2:r=1:d=1").await, Err(Error::TooWide)));
    }

    proptest! {
        #[test]
        fn how_the_pipe_cuts_the_stream_does_not_matter(bodies in vec(vec(any::<u8>(), 184), 0..9), cut in 1..400usize) {
            let packet = |body: &Vec<u8>| [&[0x47, 1 | body[0] & 0x40, 0, 0x10], &body[..4], &[body[4] & 1], &body[5..]].concat();
            let stream: Vec<_> = bodies.iter().flat_map(packet).collect();
            let read = |cut| {
                let (mut unpacker, mut lines) = (Unpacker::default(), Vec::new());
                for chunk in stream.chunks(cut) {
                    unpacker.push(chunk);
                    lines.extend(std::iter::from_fn(|| unpacker.next().transpose()).map(Result::ok));
                }
                lines
            };
            prop_assert_eq!(read(cut), read(usize::MAX));
        }
    }
}
