//! Brings an input to the decoder. What we can read ourselves passes the address guard, and keeps its keys off a
//! command line.

use std::io::Cursor;

use semcast_io::input::{Connection, Input, InputFetcher, Interruption, Kind};
use semcast_io::media::ffmpeg;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt};
use tokio_util::task::AbortOnDropHandle;

const PIPE: usize = 256 << 10;
/// Enough to tell a manifest by.
const SAMPLE: usize = 2048;

pub struct DecoderInput {
    pub source: Supply,
    /// It can be read faster than it plays.
    pub is_recorded: bool,
    /// It has an end, after which there is nothing to dial again for.
    pub has_end: bool,
    pub pump: Pump,
}

pub enum Supply {
    Named(ffmpeg::Input),
    Bytes(Box<dyn AsyncRead + Send + Sync + Unpin>),
}

/// Copies a connection to the decoder, until it is dropped.
pub struct Pump(Option<AbortOnDropHandle<Result<(), Interruption>>>);

impl DecoderInput {
    pub async fn open(input: &Input, fetcher: &InputFetcher) -> Result<Self, Interruption> {
        let named = |input, is_recorded| Self {
            source: Supply::Named(input),
            is_recorded,
            has_end: is_recorded,
            pump: Pump(None),
        };
        match input {
            Input::Decoded(input) => return Ok(named(input.clone(), false)),
            Input::File(path) if path.is_file() => return Ok(named(ffmpeg::Input::File(path.clone()), true)),
            _ => {}
        }
        let (mut connection, mut start) = (Connection::open(input, fetcher).await?, Vec::new());
        let is_recorded = connection.recorded_size.is_some();
        if let Some(url) = connection.url() {
            while start.len() < SAMPLE
                && let Some(chunk) = connection.next().await?
            {
                start.extend_from_slice(&chunk);
            }
            match Kind::of(&start, false) {
                Some(Kind::Dash | Kind::Hls) if fetcher.fetcher.is_offline() => {
                    let why = "ffmpeg would fetch this manifest's segments from any host, which --offline forbids";
                    return Err(Interruption::new("unreachable", why));
                }
                Some(Kind::Dash | Kind::Hls) => {
                    let has = |text: &[u8]| start.windows(text.len()).any(|window| window == text);
                    let has_end = has(b"#EXT-X-ENDLIST") || has(b"PLAYLIST-TYPE:VOD") || has(b"type=\"static\"");
                    return Ok(Self { has_end, ..named(ffmpeg::Input::Url(url), true) });
                }
                _ if is_recorded && needs_seeking(&start) => return Ok(named(ffmpeg::Input::Url(url), true)),
                _ => {}
            }
        }
        let (mut inlet, outlet) = tokio::io::duplex(PIPE);
        let pump = tokio::spawn(async move {
            while let Some(chunk) = connection.next().await?
                && inlet.write_all(&chunk).await.is_ok()
            {}
            Ok(())
        });
        let source = Supply::Bytes(Box::new(Cursor::new(start).chain(outlet)));
        Ok(Self { source, is_recorded, has_end: is_recorded, pump: Pump(Some(AbortOnDropHandle::new(pump))) })
    }
}

impl Pump {
    pub async fn outcome(self) -> Result<(), Interruption> {
        match self.0.filter(AbortOnDropHandle::is_finished) {
            Some(task) => task.await.unwrap_or(Ok(())),
            None => Ok(()),
        }
    }
}

/// An MP4 whose index comes after its media.
fn needs_seeking(start: &[u8]) -> bool {
    start.get(4..8) == Some(b"ftyp") && !start.windows(4).any(|name| name == b"moov")
}

pub fn undecodable(error: impl ToString) -> Interruption {
    Interruption::new("undecodable", error)
}
