//! An open input, as chunks of bytes.

use std::fs::File;
use std::io::{self, Read};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::os::fd::AsFd;
use std::os::unix::fs::FileTypeExt;
use std::time::Duration;

use bytes::Bytes;
use reqwest::header::{CONTENT_LENGTH, HeaderValue, RANGE};
use reqwest::{Response, StatusCode};
use semcast_signal::rtp;
use socket2::{Domain, Socket, Type};
use tokio::net::unix::pipe;
use tokio::net::{UdpSocket, lookup_host};
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, timeout};
use url::Url;

use super::{Input, InputFetcher, MissingResource};
use crate::fetch::FetchError;

/// A tuner has to lock on before its first byte.
const FIRST_BYTE: Duration = Duration::from_secs(20);
/// A broadcast never pauses, so a network source that is silent this long has stalled.
const STALL: Duration = Duration::from_secs(5);
/// A timeout that fires this late means that this process was suspended.
const OVERSLEPT: Duration = Duration::from_secs(1);
/// Handing a chunk to another thread costs about as much as reading 100 KB from the page cache.
const FILE_CHUNK: usize = 512 << 10;
const PIPE_CHUNK: usize = 64 << 10;
/// About a second of a full multiplex.
const UDP_BUFFER: usize = 4 << 20;
/// Lengths that some servers give a live stream.
const PLACEHOLDER_LENGTHS: [u64; 2] = [i32::MAX as u64, u32::MAX as u64];
/// No recording is this long, so this length and any above it are placeholders too.
const ENDLESS: u64 = 1 << 40;

pub struct Connection {
    chunks: Chunks,
    time_limit: Duration,
    /// Bytes that come before the place at which it was opened, and have yet to be passed over.
    unwanted: u64,
    /// What the bytes that are passed over have to begin with. It shrinks as they come.
    prefix: Bytes,
    /// The size of a recording, here or on a server. Unlike a live input, it can be read faster than it plays.
    pub recorded_size: Option<u64>,
}

enum Chunks {
    File(mpsc::Receiver<io::Result<Bytes>>),
    NamedPipe(pipe::Receiver),
    Pushed(mpsc::Receiver<Bytes>),
    Http(Response),
    Udp(UdpSocket, Vec<u8>),
}

/// Why an input gives no more.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{detail}")]
pub struct Interruption {
    /// The `reason` of the `tv.source` event.
    pub reason: &'static str,
    pub detail: String,
}

impl Interruption {
    pub fn new(reason: &'static str, detail: impl ToString) -> Self {
        Self { reason, detail: detail.to_string() }
    }

    pub fn ended() -> Self {
        Self::new("ended", "the input has ended")
    }
}

impl From<MissingResource> for Interruption {
    fn from(miss: MissingResource) -> Self {
        let reason = match miss.cause {
            FetchError::Status(_) => "refused",
            FetchError::TimedOut(_) => "stalled",
            _ => "unreachable",
        };
        Self::new(reason, miss)
    }
}

impl Connection {
    /// The reason that is given for an input that does not begin [as expected](Self::expect_prefix).
    pub const CHANGED: &'static str = "changed";

    pub async fn open(input: &Input, fetcher: &InputFetcher) -> Result<Self, Interruption> {
        Self::open_at(input, fetcher, 0).await
    }

    /// Opens a recording `offset` bytes in. A server that gives no ranges sends what comes before, too.
    pub async fn open_at(input: &Input, fetcher: &InputFetcher, offset: u64) -> Result<Self, Interruption> {
        let live = |chunks| Self::new(chunks, offset);
        match input.clone() {
            // A thread that waited for the pipe's writer could not be ended with its source.
            Input::File(path) if tokio::fs::metadata(&path).await.is_ok_and(|file| file.file_type().is_fifo()) => {
                Ok(live(Chunks::NamedPipe(pipe::OpenOptions::new().open_receiver(path).map_err(unreadable)?)))
            }
            Input::File(path) => Self::read(move || File::open(path), offset).await,
            Input::Stdin => Self::read(|| Ok(io::stdin().as_fd().try_clone_to_owned()?.into()), offset).await,
            Input::Decoded(_) => Err(Interruption::new("unrecognised", "only recognition can read it")),
            Input::Http(url) => {
                let answer = dial(url, fetcher, offset).await?;
                let left_out = if answer.status() == StatusCode::PARTIAL_CONTENT { offset } else { 0 };
                let length = answer.headers().get(CONTENT_LENGTH).and_then(|length| length.to_str().ok()?.parse().ok());
                let length = length.filter(|length| !PLACEHOLDER_LENGTHS.contains(length) && *length < ENDLESS);
                let recorded_size = length.map(|length: u64| length.saturating_add(left_out));
                Ok(Self { unwanted: offset - left_out, recorded_size, ..live(Chunks::Http(answer)) })
            }
            Input::Udp { host, port } => {
                let socket = bind(&host, port).await.map_err(|error| Interruption::new("unreachable", error))?;
                Ok(live(Chunks::Udp(socket, vec![0; 1 << 16])))
            }
        }
    }

    /// If it has to be read from its start to reach its offset, it has to begin with these bytes.
    pub fn expect_prefix(&mut self, prefix: Bytes) {
        self.prefix = prefix;
    }

    /// A live input whose bytes the program itself supplies.
    pub fn pushed(chunks: mpsc::Receiver<Bytes>) -> Self {
        Self::new(Chunks::Pushed(chunks), 0)
    }

    /// Lets go of the file or the server. It has no more to give then.
    pub fn close(&mut self) {
        self.chunks = Chunks::File(mpsc::channel(1).1);
    }

    /// Whether it has no peer to dial, so that the way to get over a stall is to go on listening.
    pub fn outlasts_stall(&self) -> bool {
        matches!(self.chunks, Chunks::Udp(..) | Chunks::Pushed(_))
    }

    /// `None` at the end. Dropping the future loses nothing.
    pub async fn next(&mut self) -> Result<Option<Bytes>, Interruption> {
        loop {
            let (asked, time_limit) = (Instant::now(), self.time_limit);
            let mut chunk = match self.next_whole().await {
                Ok(Some(chunk)) => chunk,
                // It was we who stood still, as in a suspend, and the peer's data may be waiting.
                Err(why) if why.reason == "stalled" && asked.elapsed().saturating_sub(time_limit) > OVERSLEPT => {
                    continue;
                }
                ended => return ended,
            };
            let passed = self.unwanted.min(chunk.len() as u64) as usize;
            if !chunk.starts_with(&self.prefix.split_to(passed.min(self.prefix.len()))) {
                return Err(Interruption::new(Self::CHANGED, "it no longer begins as it did"));
            }
            self.unwanted -= passed as u64;
            if self.unwanted == 0 {
                return Ok(Some(chunk.split_off(passed)));
            }
        }
    }

    fn new(chunks: Chunks, offset: u64) -> Self {
        Self { chunks, time_limit: FIRST_BYTE, unwanted: offset, prefix: Bytes::new(), recorded_size: None }
    }

    async fn next_whole(&mut self) -> Result<Option<Bytes>, Interruption> {
        let time_limit = std::mem::replace(&mut self.time_limit, STALL);
        let lost = |error: &dyn std::fmt::Display| Interruption::new("lost", error);
        match &mut self.chunks {
            Chunks::File(chunks) => chunks.recv().await.transpose().map_err(unreadable),
            Chunks::NamedPipe(pipe) => {
                let mut chunk = Vec::with_capacity(PIPE_CHUNK);
                let size = tokio::io::AsyncReadExt::read_buf(pipe, &mut chunk).await.map_err(unreadable)?;
                Ok((size > 0).then(|| chunk.into()))
            }
            Chunks::Pushed(chunks) => timeout(time_limit, chunks.recv()).await.map_err(|_| stalled(time_limit)),
            Chunks::Http(answer) => {
                let chunk = timeout(time_limit, answer.chunk()).await.map_err(|_| stalled(time_limit))?;
                chunk.map_err(|error| lost(&FetchError::from(error)))
            }
            Chunks::Udp(socket, buffer) => {
                let size = timeout(time_limit, socket.recv(buffer)).await.map_err(|_| stalled(time_limit))?;
                let datagram = &buffer[..size.map_err(|error| lost(&error))?];
                // A broken header costs its datagram, which shows as a counter gap.
                Ok(Some(Bytes::copy_from_slice(rtp::payload(datagram).unwrap_or_default())))
            }
        }
    }

    /// The URL that answered, after redirects.
    pub fn url(&self) -> Option<Url> {
        if let Chunks::Http(answer) = &self.chunks { Some(answer.url().clone()) } else { None }
    }

    pub async fn read_rest(&mut self, mut bytes: Vec<u8>, limit: usize) -> Result<Vec<u8>, Interruption> {
        while let Some(chunk) = self.next().await? {
            bytes.extend_from_slice(&chunk);
            if bytes.len() > limit {
                return Err(Interruption::new("unrecognised", FetchError::TooLarge(limit)));
            }
        }
        Ok(bytes)
    }

    /// On a thread of its own, since opening and reading a pipe or a device can block for ever.
    async fn read(open: impl FnOnce() -> io::Result<File> + Send + 'static, offset: u64) -> Result<Self, Interruption> {
        let ((report, opened), (sender, chunks)) = (oneshot::channel(), mpsc::channel(2));
        std::thread::spawn(move || match open().and_then(|file| Ok((file.metadata()?, file))) {
            Err(error) => drop(report.send(Err(error))),
            Ok((metadata, mut file)) => {
                let _ = report.send(Ok(metadata.is_file().then_some(metadata.len())));
                let read = if metadata.is_file() { read_stored } else { read_arrived };
                loop {
                    let chunk = read(&mut file).map(Bytes::from);
                    if chunk.as_ref().is_ok_and(Bytes::is_empty) {
                        return;
                    }
                    let failed = chunk.is_err();
                    if sender.blocking_send(chunk).is_err() || failed {
                        return;
                    }
                }
            }
        });
        let recorded_size = opened.await.map_err(io::Error::other).flatten().map_err(unreadable)?;
        Ok(Self { time_limit: Duration::MAX, recorded_size, ..Self::new(Chunks::File(chunks), offset) })
    }
}

fn read_stored(file: &mut File) -> io::Result<Vec<u8>> {
    let mut chunk = Vec::with_capacity(FILE_CHUNK);
    file.take(FILE_CHUNK as u64).read_to_end(&mut chunk).map(|_| chunk)
}

/// Waits for no more than the first byte.
fn read_arrived(pipe: &mut File) -> io::Result<Vec<u8>> {
    let mut chunk = vec![0; PIPE_CHUNK];
    loop {
        match pipe.read(&mut chunk) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            size => {
                chunk.truncate(size?);
                return Ok(chunk);
            }
        }
    }
}

async fn dial(url: Url, fetcher: &InputFetcher, offset: u64) -> Result<Response, Interruption> {
    // A recording may take the tuner from us.
    let mut headers = fetcher.headers_for(&url);
    headers.extend(
        HeaderValue::try_from(format!("bytes={offset}-")).ok().filter(|_| offset > 0).map(|range| (RANGE, range)),
    );
    headers.entry("x-mirakurun-priority").or_insert(HeaderValue::from_static("0"));
    let answer = timeout(FIRST_BYTE, fetcher.fetcher.open(url, headers)).await.map_err(|_| stalled(FIRST_BYTE))?;
    answer.map_err(|error| match error {
        FetchError::Status(_) => Interruption::new("refused", error),
        _ => Interruption::new("unreachable", error),
    })
}

async fn bind(host: &str, port: u16) -> io::Result<UdpSocket> {
    let address: SocketAddr = lookup_host((host, port)).await?.next().ok_or(io::ErrorKind::AddrNotAvailable)?;
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
    socket.set_reuse_address(address.ip().is_multicast())?;
    socket.set_recv_buffer_size(UDP_BUFFER)?;
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    match address.ip() {
        IpAddr::V4(group) if group.is_multicast() => socket.join_multicast_v4(&group, &Ipv4Addr::UNSPECIFIED)?,
        IpAddr::V6(group) if group.is_multicast() => socket.join_multicast_v6(&group, 0)?,
        _ => {}
    }
    UdpSocket::from_std(socket.into())
}

fn stalled(time_limit: Duration) -> Interruption {
    Interruption::new("stalled", format!("no data for {} s", time_limit.as_secs()))
}

fn unreadable(error: io::Error) -> Interruption {
    Interruption::new("unreadable", error)
}
