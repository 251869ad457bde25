//! ID3 tags as timed metadata.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use serde_json::{Value, json};

use crate::bytes::Reader;
use crate::{Carrier, Malformed, Message, Stamp};

pub const HEADER: usize = 10;
const TIMESTAMP_OWNER: &str = "com.apple.streaming.transportStreamTimestamp";
/// A larger binary frame, such as cover art, is in the message's bytes only.
const MAX_SHOWN: usize = 4096;
const MAX_FRAMES: usize = 256;

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Tag {
    pub frames: Vec<Frame>,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Frame {
    pub id: String,
    pub body: Vec<u8>,
}

/// The size of the tag that `start` begins with.
pub fn size(start: &[u8]) -> Option<usize> {
    let [b'I', b'D', b'3', major @ 2..=4, _, flags, size @ ..] = *start.first_chunk::<HEADER>()? else { return None };
    let footer = if major == 4 && flags & 0x10 != 0 { HEADER } else { 0 };
    size.is_ascii().then(|| HEADER + seven_bit(&size) + footer)
}

impl Tag {
    /// Gives the frames that are whole.
    pub fn parse(bytes: &[u8]) -> Result<Self, Malformed> {
        let size = size(bytes).ok_or(Malformed::Invalid("the ID3 header"))?;
        let (major, flags) = (bytes[3], bytes[5]);
        let body = bytes.get(HEADER..size).ok_or(Malformed::CutShort("the ID3 tag"))?;
        let body = if flags & 0x80 != 0 && major < 4 { resynchronise(body) } else { body.to_vec() };
        let skip = match body.get(..4).filter(|_| flags & 0x40 != 0) {
            Some(size) if major == 4 => seven_bit(size),
            Some(size) => plain(size).saturating_add(4),
            None => 0,
        };
        let (mut rest, mut frames) = (body.get(skip..).unwrap_or_default(), Vec::new());
        while let Some(frame) = next_frame(&mut rest, major).filter(|_| frames.len() < MAX_FRAMES) {
            frames.push(frame);
        }
        Ok(Self { frames })
    }

    /// The PTS of the first sample of packed audio.
    pub fn timestamp(&self) -> Option<Stamp> {
        self.frames.iter().find_map(Frame::timestamp)
    }

    /// Whether it holds only that clock, and so is no message.
    pub fn is_plumbing(&self) -> bool {
        !self.frames.is_empty() && self.frames.iter().all(|frame| frame.timestamp().is_some())
    }

    /// Adds the frames to a message that holds this tag.
    pub fn describe(&self, message: &mut Message) {
        message.details.insert("frames".into(), self.frames.iter().map(Frame::to_json).collect());
        message.embedded.extend(self.frames.iter().filter_map(Frame::private_value));
    }
}

/// `None` for plumbing. A tag whose frames cannot be read is still a message.
pub fn message(bytes: &[u8]) -> Option<Message> {
    let (tag, mut message) = (Tag::parse(bytes).unwrap_or_default(), Message::signalled(Carrier::Id3, bytes.into()));
    tag.describe(&mut message);
    (!tag.is_plumbing()).then_some(message)
}

/// A tag that holds an EM as the text of a TXXX frame.
pub fn tag_of(em: &[u8]) -> Vec<u8> {
    let size = |bytes: &[u8]| [21, 14, 7, 0].map(|shift| (bytes.len() >> shift) as u8 & 0x7F);
    let body = [b"\x03sEM\0", em].concat();
    let frame = [&b"TXXX"[..], &size(&body), &[0, 0], &body].concat();
    [&b"ID3\x04\0\0"[..], &size(&frame), &frame].concat()
}

impl Frame {
    fn timestamp(&self) -> Option<Stamp> {
        let (_, data) = self.owned().filter(|(owner, _)| owner == TIMESTAMP_OWNER)?;
        Some(Stamp::new(u64::from_be_bytes(*data.first_chunk()?)))
    }

    fn owned(&self) -> Option<(String, &[u8])> {
        let (owner, data) = split_text(0, Some(&self.body).filter(|_| self.id == "PRIV")?);
        Some((owner, data))
    }

    /// The description and text of a frame that has both.
    fn described(&self) -> Option<(String, String)> {
        let (&encoding, rest) = self.body.split_first()?;
        let (skip, text_encoding) = match &*self.id {
            "TXXX" | "TXX" => (0, encoding),
            "WXXX" | "WXX" => (0, 0),
            "COMM" | "COM" | "USLT" => (3, encoding),
            _ => return None,
        };
        let (description, rest) = split_text(encoding, rest.get(skip..)?);
        Some((description, text(text_encoding, rest)))
    }

    fn private_value(&self) -> Option<Vec<u8>> {
        let from_text = || self.described().filter(|_| self.id.starts_with('T')).map(|(_, text)| text.into_bytes());
        self.owned().map(|(_, data)| data.to_vec()).or_else(from_text)
    }

    fn to_json(&self) -> Value {
        let (id, binary) = (&self.id, |data: &[u8]| (data.len() <= MAX_SHOWN).then(|| BASE64_STANDARD.encode(data)));
        match (self.described(), self.owned(), self.body.split_first()) {
            (Some((description, text)), ..) => json!({"id": id, "description": description, "text": text}),
            (_, Some((owner, data)), _) => json!({"id": id, "owner": owner, "base64": binary(data)}),
            (.., Some((&encoding, rest))) if id.starts_with('T') => json!({"id": id, "text": text(encoding, rest)}),
            _ if id.starts_with(['T', 'W']) => json!({"id": id, "text": text(0, &self.body)}),
            _ => json!({"id": id, "base64": binary(&self.body)}),
        }
    }
}

fn next_frame(rest: &mut &[u8], major: u8) -> Option<Frame> {
    let (mut reader, width) = (Reader::new(rest, "the ID3 frame"), if major == 2 { 3 } else { 4 });
    let (id, size) = (reader.take(width).ok().filter(|id| is_frame_id(id))?, reader.take(width).ok()?);
    let flags = if major == 2 { 0 } else { reader.u16().ok()? };
    let after = reader.rest();
    let ends_well = |size: usize| {
        after
            .get(size..)
            .is_some_and(|next| next.iter().take(4).all(|&byte| byte == 0) || next.get(..4).is_some_and(is_frame_id))
    };
    // Some writers of version 4 give sizes as version 3 does.
    let is_seven_bit = major == 4 && size.is_ascii() && (ends_well(seven_bit(size)) || !ends_well(plain(size)));
    let (body, next) = after.split_at_checked(if is_seven_bit { seven_bit(size) } else { plain(size) })?;
    *rest = next;
    let body = if major == 4 && flags & 1 != 0 { body.get(4..)? } else { body };
    let body = if major == 4 && flags & 2 != 0 { resynchronise(body) } else { body.to_vec() };
    Some(Frame { id: String::from_utf8_lossy(id).into(), body })
}

fn is_frame_id(id: &[u8]) -> bool {
    id.iter().all(|byte| byte.is_ascii_uppercase() || byte.is_ascii_digit())
}

/// Text up to its terminator, and what follows that.
fn split_text(encoding: u8, bytes: &[u8]) -> (String, &[u8]) {
    let width = if matches!(encoding, 1 | 2) { 2 } else { 1 };
    let end =
        bytes.chunks(width).position(|unit| unit.iter().all(|&byte| byte == 0)).map_or(bytes.len(), |at| at * width);
    (text(encoding, &bytes[..end]), bytes.get(end + width..).unwrap_or_default())
}

fn text(encoding: u8, bytes: &[u8]) -> String {
    let encoding = match encoding {
        // Many writers label UTF-8 as Latin-1.
        0 if str::from_utf8(bytes).is_err() => WINDOWS_1252,
        1 => UTF_16LE,
        2 => UTF_16BE,
        _ => UTF_8,
    };
    let is_half_unit = (encoding == UTF_16LE || encoding == UTF_16BE) && bytes.len() % 2 == 1;
    encoding.decode(&bytes[..bytes.len() - usize::from(is_half_unit)]).0.trim_end_matches('\0').into()
}

fn resynchronise(bytes: &[u8]) -> Vec<u8> {
    let is_stuffing = |index: usize| bytes[index] == 0 && index > 0 && bytes[index - 1] == 0xFF;
    (0..bytes.len()).filter(|&index| !is_stuffing(index)).map(|index| bytes[index]).collect()
}

fn seven_bit(bytes: &[u8]) -> usize {
    bytes.iter().fold(0, |size, &byte| size << 7 | usize::from(byte & 0x7F))
}

fn plain(bytes: &[u8]) -> usize {
    bytes.iter().fold(0, |size, &byte| size << 8 | usize::from(byte))
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    fn tag(major: u8, frames: &[u8]) -> Vec<u8> {
        [b"ID3", &[major, 0, 0][..], &seven(frames.len()), frames].concat()
    }

    fn seven(size: usize) -> [u8; 4] {
        [21, 14, 7, 0].map(|shift| (size >> shift & 0x7F) as u8)
    }

    proptest! {
        #[test]
        fn every_version_size_form_and_encoding_gives_each_text(texts in vec("[a-zゴ]{0,200}", 1..4), form in 0..3, wide: bool) {
            let frame = |text: &String| {
                let utf_16 = format!("\u{FEFF}d\0\u{FEFF}{text}\0").encode_utf16().flat_map(u16::to_be_bytes).collect();
                let body: Vec<u8> = if wide { [vec![1], utf_16].concat() } else { format!("\x03d\0{text}\0").into() };
                let size = if form == 0 { seven(body.len()) } else { (body.len() as u32).to_be_bytes() };
                [b"TXXX", &size[..], &[0, 0], &body].concat()
            };
            let frames: Vec<u8> = texts.iter().flat_map(frame).collect();
            let message = message(&tag(if form == 2 { 3 } else { 4 }, &frames)).unwrap();
            prop_assert_eq!(message.embedded, texts.into_iter().map(String::into_bytes).collect::<Vec<_>>());
        }

        #[test]
        fn any_frames_give_a_message_with_the_tags_bytes(major in 2..5u8, id in "TXXX|PRIV|COMM|TIT2", rest in vec(0..9u8, 0..40)) {
            let bytes = tag(major, &[id.as_bytes(), &[0; 3], &rest].concat());
            prop_assert_eq!(message(&bytes).unwrap().bytes, bytes);
        }
    }
}
