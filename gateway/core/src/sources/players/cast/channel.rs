//! Cast's frames: a length, and a protocol buffer that holds JSON.

use std::io;

use bytes::{Buf, BytesMut};
use prost::Message;
use serde_json::{Value, json};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

/// The protocol's own limit is 64 KiB.
const MAX_FRAME: usize = 1 << 20;

pub const CONNECTION: &str = "urn:x-cast:com.google.cast.tp.connection";
pub const HEARTBEAT: &str = "urn:x-cast:com.google.cast.tp.heartbeat";
pub const RECEIVER: &str = "urn:x-cast:com.google.cast.receiver";
pub const MEDIA: &str = "urn:x-cast:com.google.cast.media";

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

#[derive(Debug, PartialEq)]
pub struct Received {
    pub sender: String,
    pub namespace: String,
    /// Null for what an app says in a namespace of its own, which need not be JSON.
    pub payload: Value,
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

    /// Whether this is the id of the last question. What another sender has asked for comes with that sender's id.
    pub fn has_asked(&self, request: u64) -> bool {
        request == self.last_request
    }

    /// The inner error costs only its frame. Dropping the future loses nothing.
    pub async fn receive(&mut self) -> io::Result<Result<Received, String>> {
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

fn read(frame: &[u8]) -> Result<Received, String> {
    let message = CastMessage::decode(frame).map_err(|error| error.to_string())?;
    let is_known = [CONNECTION, HEARTBEAT, RECEIVER, MEDIA].contains(&message.namespace.as_str());
    let json = message.payload_utf8.filter(|_| is_known).map(|json| serde_json::from_str(&json)).transpose();
    let payload = json.map_err(|error| format!("it is not JSON: {error}"))?.unwrap_or_default();
    Ok(Received { sender: message.source_id, namespace: message.namespace, payload })
}

#[cfg(test)]
mod tests {
    use std::io::Cursor;

    use futures_util::FutureExt;
    use proptest::prelude::*;
    use tokio::io::{join, sink};

    use super::*;

    fn sent(namespace: &str, payload: Value) -> Vec<u8> {
        let mut channel = Channel::new(Cursor::new(Vec::new()));
        channel.send("receiver-0", namespace, payload).now_or_never().unwrap().unwrap();
        channel.stream.into_inner()
    }

    /// The payloads in these bytes, which arrive in pieces of `size`. An error is `None`.
    fn received(bytes: &[u8], size: usize) -> Vec<Option<Value>> {
        let mut channel = Channel::new(join(&bytes[..0], sink()));
        let mut found = Vec::new();
        for piece in bytes.chunks(size) {
            channel.stream = join(piece, sink());
            while let Some(Ok(message)) = tokio::task::unconstrained(channel.receive()).now_or_never() {
                found.push(message.ok().map(|message| message.payload));
            }
        }
        found
    }

    #[test]
    fn a_huge_or_broken_frame_costs_only_itself() {
        for bad in [sent(MEDIA, json!("x".repeat(MAX_FRAME))), vec![0, 0, 0, 2, 0xff, 0xff]] {
            assert_eq!(received(&[bad, sent(MEDIA, json!(1))].concat(), 5000), [None, Some(json!(1))]);
        }
    }

    #[test]
    fn what_an_app_says_in_its_own_namespace_is_not_read() {
        assert_eq!(received(&sent("urn:x-cast:com.example", json!({"type": "CLOSE"})), 100), [Some(Value::Null)]);
    }

    proptest! {
        #[test]
        fn messages_come_back_however_they_are_cut(texts in prop::collection::vec(".{0,200}", 0..5), size in 1..300usize) {
            let bytes: Vec<_> = texts.iter().flat_map(|text| sent(MEDIA, json!(text))).collect();
            prop_assert_eq!(received(&bytes, size), texts.iter().map(|text| Some(json!(text))).collect::<Vec<_>>());
        }
    }
}
