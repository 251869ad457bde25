//! The chapters, length and frame rate of a Matroska or MP4 file. Only its headers are read.

mod matroska;
mod mp4;

use std::io::{self, Read, Seek, SeekFrom};

use jiff::SignedDuration;

use crate::Chapter;

/// Bytes of one element or table that is read whole.
const MAX_TABLE: u64 = 4 << 20;
/// Elements or boxes that are looked at in one file, so that one made of nothing else is refused quickly.
const MAX_HEADERS: u32 = 20_000;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Container {
    pub duration: Option<SignedDuration>,
    /// Of the first video track.
    pub frame_rate: Option<f64>,
    pub chapters: Vec<Chapter>,
    /// It is an MP4 for streaming, whose media come in fragments.
    pub is_fragmented: bool,
}

/// `None` for a file of another format.
pub fn read(file: impl Read + Seek) -> io::Result<Option<Container>> {
    let mut file = File::new(file)?;
    let start = file.bytes(0, file.length.min(8))?;
    let container = match (start.get(..4), start.get(4..8)) {
        (Some(matroska::MAGIC), _) => matroska::read(&mut file),
        (_, Some(b"ftyp" | b"moov" | b"mdat" | b"wide")) => mp4::read(&mut file),
        _ => return Ok(None),
    };
    container.map(Some)
}

struct File<R> {
    inner: R,
    length: u64,
    headers: u32,
}

impl<R: Read + Seek> File<R> {
    fn new(mut inner: R) -> io::Result<Self> {
        Ok(Self { length: inner.seek(SeekFrom::End(0))?, inner, headers: 0 })
    }

    fn bytes(&mut self, at: u64, count: u64) -> io::Result<Vec<u8>> {
        if count > MAX_TABLE {
            return Err(damaged(&format!("a part of its header is over the limit of {} MiB", MAX_TABLE >> 20)));
        }
        if at.saturating_add(count) > self.length {
            return Err(damaged("it is cut short"));
        }
        let mut bytes = vec![0; count as usize];
        self.inner.seek(SeekFrom::Start(at))?;
        self.inner.read_exact(&mut bytes)?;
        Ok(bytes)
    }

    /// Up to 16 bytes, which hold any element's or box's header.
    fn header(&mut self, at: u64) -> io::Result<Vec<u8>> {
        self.headers += 1;
        if self.headers > MAX_HEADERS {
            return Err(damaged(&format!("its header has more than the limit of {MAX_HEADERS} parts")));
        }
        self.bytes(at, self.length.saturating_sub(at).min(16))
    }
}

fn damaged(why: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, why)
}

/// Big-endian. Of more than eight bytes, the last eight count.
fn number(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |value, &byte| value << 8 | u64::from(byte))
}

fn frame_rate(frames: f64, seconds: f64) -> Option<f64> {
    Some(frames / seconds).filter(|rate| (1.0..=1000.0).contains(rate))
}
