//! Cuts a stream of bytes into JSON messages, for mpv and Kodi.

use std::collections::VecDeque;
use std::io;

use serde_json::Value;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

/// Bytes of one message.
pub const MAX_MESSAGE: usize = 1 << 20;

/// Kodi puts nothing between its messages, so each ends where its brackets close. No JSON string holds a line break, so
/// one ends a message whose quotes or, for mpv, whose brackets do not close.
#[derive(Debug, Default)]
pub struct Splitter {
    /// Each message is one line.
    pub has_lines: bool,
    message: Vec<u8>,
    depth: usize,
    in_string: bool,
    is_escaped: bool,
    is_too_long: bool,
}

impl Splitter {
    pub fn push(&mut self, bytes: &[u8], found: &mut impl Extend<Result<Value, String>>) {
        for &byte in bytes {
            if self.depth == 0 && !matches!(byte, b'{' | b'[') {
                continue;
            }
            self.is_too_long |= self.message.len() >= MAX_MESSAGE;
            self.message.extend((!self.is_too_long).then_some(byte));
            match byte {
                b'\n' if self.has_lines || self.in_string => self.depth = 0,
                _ if self.is_escaped => self.is_escaped = false,
                b'\\' if self.in_string => self.is_escaped = true,
                b'"' => self.in_string = !self.in_string,
                b'{' | b'[' if !self.in_string => self.depth += 1,
                b'}' | b']' if !self.in_string => self.depth -= 1,
                _ => {}
            }
            if self.depth == 0 {
                let done = std::mem::replace(self, Self { has_lines: self.has_lines, ..Self::default() });
                found.extend([done.parse()]);
            }
        }
    }

    /// A file's name need not be UTF-8, and players pass it on as it is.
    fn parse(self) -> Result<Value, String> {
        if self.is_too_long {
            return Err(format!("it is over the limit of {} MiB", MAX_MESSAGE >> 20));
        }
        serde_json::from_str(&String::from_utf8_lossy(&self.message))
            .map_err(|error| format!("it is not JSON: {error}"))
    }
}

pub struct JsonStream<S> {
    stream: S,
    splitter: Splitter,
    ready: VecDeque<Result<Value, String>>,
    /// What the peer sent first, by which a web server is known.
    pub start: Vec<u8>,
}

impl<S: AsyncRead + AsyncWrite + Unpin> JsonStream<S> {
    pub fn new(stream: S, has_lines: bool) -> Self {
        Self {
            stream,
            splitter: Splitter { has_lines, ..Splitter::default() },
            ready: VecDeque::new(),
            start: Vec::new(),
        }
    }

    /// The inner error costs only its message. Dropping the future loses nothing.
    pub async fn next(&mut self) -> io::Result<Result<Value, String>> {
        let mut bytes = [0; 4096];
        loop {
            if let Some(message) = self.ready.pop_front() {
                return Ok(message);
            }
            let count = self.stream.read(&mut bytes).await?;
            if count == 0 {
                return Err(io::Error::new(io::ErrorKind::UnexpectedEof, "it has closed the connection"));
            }
            if self.start.is_empty() {
                self.start = bytes[..count.min(8)].into();
            }
            self.splitter.push(&bytes[..count], &mut self.ready);
        }
    }

    pub async fn send(&mut self, message: &Value) -> io::Result<()> {
        self.stream.write_all(format!("{message}\n").as_bytes()).await
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    #[test]
    fn a_huge_or_broken_message_costs_only_itself() {
        let huge = json!({"a": "x".repeat(MAX_MESSAGE)}).to_string();
        for (has_lines, bad) in [(false, &*huge), (false, "{oops}"), (false, "{\"a\n"), (true, "{\"a\": [\n")] {
            let mut found = Vec::new();
            Splitter { has_lines, ..Splitter::default() }.push(format!("{bad}[1]").as_bytes(), &mut found);
            assert!(found[0].is_err() && found[1..] == [Ok(json!([1]))]);
        }
    }

    proptest! {
        #[test]
        fn messages_come_back_however_they_are_cut(texts in prop::collection::vec(r#"[{}\[\]"\\\né]{0,6}"#, 0..6), size in 1..20usize, gap in "(\n| |)") {
            let messages: Vec<_> = texts.iter().map(|text| json!({text: [text]})).collect();
            let bytes: String = messages.iter().map(|message| format!("{message}{gap}")).collect();
            let (mut splitter, mut found) = (Splitter::default(), Vec::new());
            bytes.as_bytes().chunks(size).for_each(|chunk| splitter.push(chunk, &mut found));
            prop_assert_eq!(found, messages.into_iter().map(Ok).collect::<Vec<_>>());
        }
    }
}
