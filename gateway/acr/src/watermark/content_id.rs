//! The content id message: which programme this is, and on which channel.

use std::fmt;
use std::str::FromStr;

use jiff::SignedDuration;

use super::fields::{self, Fields};

const EIDR: u8 = 1;
const AD_ID: u8 = 2;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Content {
    pub id: Option<ContentId>,
    /// The presentation time at which the id stops being true.
    pub valid_until: Option<SignedDuration>,
    pub channel: Option<Channel>,
}

/// Prints as an EIDR or an Ad-ID is usually written, and as `TYPE:HEX` if it is neither. Parses the first two.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct ContentId {
    kind: u8,
    bytes: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Channel {
    /// The broadcast stream's id.
    pub stream: u16,
    pub major: u16,
    pub minor: u16,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BadContentId {
    #[error("a content id is an EIDR (10.5240/7791-8534-2C23-9030-8610-5) or an Ad-ID (11 or 12 letters and digits)")]
    Form,
    #[error("the EIDR has a typing mistake: its last character does not match the others")]
    Check,
}

impl Content {
    pub(super) fn parse(fields: &mut Fields<'_>) -> Option<Self> {
        let (present, mut content) = (fields.u8()?, Self::default());
        if present & 0x80 != 0 {
            let (kind, length) = (fields.u8()?, fields.u8()?);
            if kind & 0x40 != 0 {
                content.valid_until = Some(fields.time()?);
            }
            content.id = Some(ContentId { kind: kind & 0x3F, bytes: fields.take(length.into())?.to_vec() });
        }
        if present & 0x40 != 0 {
            let (stream, numbers) = (fields.uint(2)? as u16, fields.uint(3)?);
            let (major, minor) = ((numbers >> 10 & 0x3FF) as u16, (numbers & 0x3FF) as u16);
            content.channel = Some(Channel { stream, major, minor });
        }
        Some(content)
    }

    pub(super) fn to_bytes(&self) -> Vec<u8> {
        let mut out = vec![u8::from(self.id.is_some()) << 7 | u8::from(self.channel.is_some()) << 6 | 0x3F];
        if let Some(id) = &self.id {
            out.extend([0x80 | u8::from(self.valid_until.is_some()) << 6 | id.kind, id.bytes.len() as u8]);
            out.extend(self.valid_until.into_iter().flat_map(fields::time));
            out.extend(&id.bytes);
        }
        if let Some(Channel { stream, major, minor }) = self.channel {
            out.extend(stream.to_be_bytes());
            out.extend(&(0xF0_0000 | u32::from(major & 0x3FF) << 10 | u32::from(minor & 0x3FF)).to_be_bytes()[1..]);
        }
        out
    }
}

impl FromStr for ContentId {
    type Err = BadContentId;

    fn from_str(text: &str) -> Result<Self, BadContentId> {
        let text = text.trim().to_ascii_uppercase();
        if is_ad_id(text.as_bytes()) {
            return Ok(Self { kind: AD_ID, bytes: text.into_bytes() });
        }
        let (prefix, suffix) =
            text.strip_prefix("10.").and_then(|rest| rest.split_once('/')).ok_or(BadContentId::Form)?;
        let (prefix, suffix) = (prefix.parse::<u16>().map_err(|_| BadContentId::Form)?, suffix.replace('-', ""));
        let (digits, check) = suffix.split_at_checked(20).ok_or(BadContentId::Form)?;
        let bytes = [&prefix.to_be_bytes()[..], &hex::decode(digits).map_err(|_| BadContentId::Form)?].concat();
        match check.as_bytes() {
            [] => Ok(Self { kind: EIDR, bytes }),
            &[check] if char::from(check) == check_character(digits) => Ok(Self { kind: EIDR, bytes }),
            [_] => Err(BadContentId::Check),
            _ => Err(BadContentId::Form),
        }
    }
}

impl fmt::Display for ContentId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.kind, self.bytes.as_slice()) {
            (EIDR, [high, low, suffix @ ..]) if suffix.len() == 10 => {
                let groups: Vec<_> = suffix.chunks(2).map(hex::encode_upper).collect();
                let (prefix, check) = (u16::from_be_bytes([*high, *low]), check_character(&groups.concat()));
                write!(f, "10.{prefix}/{}-{check}", groups.join("-"))
            }
            (AD_ID, bytes) if is_ad_id(bytes) => write!(f, "{}", bytes.to_ascii_uppercase().escape_ascii()),
            (kind, bytes) => write!(f, "{kind}:{}", hex::encode_upper(bytes)),
        }
    }
}

/// The full form, or the compact one, which is a 32-bit number in decimal.
fn is_ad_id(bytes: &[u8]) -> bool {
    match bytes.len() {
        1..=10 => bytes.iter().all(u8::is_ascii_digit),
        11 | 12 => bytes.iter().all(u8::is_ascii_alphanumeric),
        _ => false,
    }
}

/// ISO 7064, mod 37,36.
fn check_character(digits: &str) -> char {
    let values = digits.chars().filter_map(|digit| digit.to_digit(36));
    let product = values.fold(36, |product, value| ((product + value - 1) % 36 + 1) * 2 % 37);
    char::from_digit((37 - product) % 36, 36).unwrap_or('0').to_ascii_uppercase()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_eidr_is_packed_as_the_standard_shows() {
        for typed in ["10.5240/7791-8534-2C23-9030-8610-5", " 10.5240/779185342c2390308610\n"] {
            let id: ContentId = typed.parse().unwrap();
            assert_eq!(hex::encode_upper(&id.bytes), "1478779185342C2390308610");
            assert_eq!(id.to_string(), "10.5240/7791-8534-2C23-9030-8610-5");
        }
        assert_eq!("10.5240/7791-8534-2C23-9030-8611-5".parse::<ContentId>(), Err(BadContentId::Check));
    }

    #[test]
    fn other_text_is_an_ad_id_or_nothing() {
        assert_eq!("abcd1234000h".parse::<ContentId>().unwrap().to_string(), "ABCD1234000H");
        for typed in ["", "film", "10.5240/7791", "10.99999/779185342C2390308610", "10.1/あいうえおかきくけこ"]
        {
            assert_eq!(typed.parse::<ContentId>(), Err(BadContentId::Form), "{typed}");
        }
    }

    #[test]
    fn odd_bytes_print_as_hex() {
        assert_eq!(ContentId { kind: AD_ID, bytes: b"\x1b[2J".to_vec() }.to_string(), "2:1B5B324A");
    }
}
