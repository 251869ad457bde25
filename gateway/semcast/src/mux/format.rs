//! What an input is, as far as its first bytes tell.

use std::io;
use std::path::Path;

use semcast_io::files::first_bytes;
use semcast_signal::ts::PACKET_SIZE;

const MATROSKA: &[u8] = b"\x1A\x45\xDF\xA3";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Dash,
    Hls,
    Transport,
    /// MP4, QuickTime, Matroska or WebM.
    Movie,
    Unknown,
}

impl Format {
    /// Only a plain file is looked into, since a pipe gives its bytes once.
    pub fn of(path: &Path) -> io::Result<Self> {
        let kind = path.metadata()?.file_type();
        if kind.is_dir() {
            return Err(io::Error::other("it is a folder; name the manifest or the stream in it"));
        }
        let start = if kind.is_file() { first_bytes(path, 2 * PACKET_SIZE)? } else { Vec::new() };
        let letters: Vec<_> = start.iter().copied().filter(u8::is_ascii_graphic).collect();
        Ok(if letters.starts_with(b"#EXT") {
            Self::Hls
        } else if ["<?xml", "<MPD", "<!--"].iter().any(|opening| letters.starts_with(opening.as_bytes())) {
            Self::Dash
        } else if start.get(4..8) == Some(b"ftyp") || start.starts_with(MATROSKA) {
            Self::Movie
        } else if [0, PACKET_SIZE].iter().all(|&at| start.get(at) == Some(&0x47)) {
            Self::Transport
        } else {
            Self::Unknown
        })
    }
}
