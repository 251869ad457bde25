//! JSON Lines of messages, as editors and shells save them.

use encoding_rs::Decoder;
use semcast_sem::text;
use semcast_signal::Message;

use crate::message_body::{self, BadBody, MAX_BODY};

pub struct Lines {
    /// Other encodings keep line ends as single bytes, and are told line by line.
    utf_16: Option<Decoder>,
    line: Vec<u8>,
    number: u64,
    after_return: bool,
}

/// A line's number, and what it held.
pub type Line = (u64, Result<Message, BadBody>);

impl Lines {
    pub fn new(start: &[u8]) -> Self {
        let utf_16 = text::utf_16(start).map(|(encoding, _)| encoding.new_decoder());
        Self { utf_16, line: Vec::new(), number: 0, after_return: false }
    }

    pub fn push(&mut self, chunk: &[u8]) -> Vec<Line> {
        let decoded = self.utf_16.as_mut().map(|decoder| {
            let mut text = String::with_capacity(decoder.max_utf8_buffer_length(chunk.len()).unwrap_or_default());
            let _ = decoder.decode_to_string(chunk, &mut text, false);
            text
        });
        let mut lines = Vec::new();
        for &byte in decoded.as_ref().map_or(chunk, |text| text.as_bytes()) {
            match (byte, std::mem::replace(&mut self.after_return, byte == b'\r')) {
                (b'\n', true) => {}
                (b'\n' | b'\r', _) => lines.extend(self.end_line()),
                _ if self.line.len() <= MAX_BODY => self.line.push(byte),
                _ => {}
            }
        }
        lines
    }

    /// Also ends a last line that has no line end.
    pub fn end_line(&mut self) -> Option<Line> {
        self.number += 1;
        let line = std::mem::take(&mut self.line);
        if line.len() > MAX_BODY {
            return Some((
                self.number,
                Err(BadBody::Invalid(format!("it is over the limit of {} KiB", MAX_BODY >> 10))),
            ));
        }
        let is_blank = text::decode(&line, None).is_some_and(|text| text.trim().is_empty());
        (!is_blank).then(|| (self.number, message_body::parse(&line)))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn no_encoding_line_end_or_chunking_changes_the_messages(
            words in prop::collection::vec(prop::option::of("[a-z]{1,3}ゴール"), 1..6),
            end in prop::sample::select(&["\n", "\r\n", "\r"][..]),
            form in 0..4,
            chunk in 1..40usize,
        ) {
            let line = |word: &Option<String>| word.as_ref().map(|word| format!(r#"{{"private_data": "{word}"}}"#));
            let text = words.iter().map(|word| line(word).unwrap_or_default()).collect::<Vec<_>>().join(end);
            let bytes: Vec<u8> = match form {
                0 => text.into(),
                1 => format!("\u{FEFF}{text}").into(),
                2 => format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
                _ => encoding_rs::SHIFT_JIS.encode(&text).0.into(),
            };
            let mut lines = Lines::new(&bytes);
            let mut read: Vec<_> = bytes.chunks(chunk).flat_map(|chunk| lines.push(chunk)).collect();
            read.extend(lines.end_line());
            let read: Vec<_> = read.into_iter().map(|(number, message)| (number, message.unwrap().bytes)).collect();
            let expected: Vec<_> = (1..).zip(words).filter_map(|(number, word)| Some((number, word?.into_bytes()))).collect();
            prop_assert_eq!(read, expected);
        }
    }
}
