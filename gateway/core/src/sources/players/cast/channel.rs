//! Cast's frames: a length, and a protocol buffer that holds JSON.

use std::io;

use bytes::{Buf, BytesMut};
use prost::Message;
use serde_json::{Value, json};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

/// The protocol's own limit is 64 KiB.
const MAX_FRAME: usize = 1 << 20;

#[derive(Clone, PartialEq, Message)]
struct CastMessage {
    #[prost(int32, required, tag = "1")]
    protocol_version: i32,
    #[prost(string, required, tag = "2")]
    source_id: String,
    #[prost(string, required, tag = "3")]
    destination_id: String,
    #[prost(string, required, tag = "4")]
    namespace: String,
    #[prost(int32, required, tag = "5")]
    payload_type: i32,
    #[prost(string, optional, tag = "6")]
    payload_utf8: Option<String>,
}

pub struct Channel<S> {
    stream: S,
    buffer: BytesMut,
    /// What remains of a frame that is over the limit.
    to_skip: usize,
    last_request: u64,
}

impl<S: AsyncRead + AsyncWrite + Unpin> Channel<S> {
    pub fn new(stream: S) -> Self {
        Self { stream, buffer: BytesMut::new(), to_skip: 0, last_request: 0 }
    }

    pub async fn send(&mut self, to: &str, namespace: &str, payload: Value) -> io::Result<()> {
        let (source_id, payload_utf8) = ("sender-0".into(), Some(payload.to_string()));
        let message = CastMessage {
            source_id,
            destination_id: to.into(),
            namespace: namespace.into(),
            payload_utf8,
            ..CastMessage::default()
        };
        let body = message.encode_to_vec();
        self.stream.write_all(&[&(body.len() as u32).to_be_bytes()[..], &body].concat()).await?;
        self.stream.flush().await
    }

    /// Asks for the status of this namespace.
    pub async fn ask(&mut self, to: &str, namespace: &str) -> io::Result<()> {
        self.last_request += 1;
        self.send(to, namespace, json!({"type": "GET_STATUS", "requestId": self.last_request})).await
    }

    /// A message's sender and its JSON, which is null for a binary one. The inner error costs only its frame. Dropping
    /// the future loses nothing.
    pub async fn receive(&mut self) -> io::Result<Result<(String, Value), String>> {
        loop {
            let skipped = self.to_skip.min(self.buffer.len());
            self.buffer.advance(skipped);
            self.to_skip -= skipped;
            match self.buffer.first_chunk().map(|length| u32::from_be_bytes(*length) as usize) {
                Some(length) if length > MAX_FRAME => {
                    self.to_skip = length.saturating_add(4);
                    return Ok(Err(format!("it is over the limit of {} MiB", MAX_FRAME >> 20)));
                }
                Some(length) if self.buffer.len() >= length + 4 => {
                    return Ok(read(&self.buffer.split_to(length + 4)[4..]));
                }
                _ => self.buffer.reserve(4096),
            }
            if self.stream.read_buf(&mut self.buffer).await? == 0 {
                return Err(io::Error::new(io::ErrorKind::UnexpectedEof, "it has closed the connection"));
            }
        }
    }
}

fn read(frame: &[u8]) -> Result<(String, Value), String> {
    let message = CastMessage::decode(frame).map_err(|error| error.to_string())?;
    let json = message.payload_utf8.map(|json| serde_json::from_str(&json)).transpose();
    Ok((message.source_id, json.map_err(|error| format!("it is not JSON: {error}"))?.unwrap_or_default()))
}
