//! Whole messages, read and written.

use std::fmt;
use std::str::FromStr;

use jiff::SignedDuration;

use super::content_id::Content;
use super::fields::{self, Fields, counted};
use super::vp1::{self, Vp1, Whitening};

const CONTENT: u8 = 0x01;
const TIME: u8 = 0x02;
const URI: u8 = 0x03;
pub(super) const VP1: u8 = 0x04;
const SHORT_EVENT: u8 = 0x05;
pub(super) const EXTENDED_VP1: u8 = 0x07;
const LONG_EVENT: u8 = 0x81;

const DASH: u8 = 1;
const MMTP: u8 = 2;
const OFFSETS_A_SECOND: i32 = 30;

/// Times are on the watermark's own timeline: from 1970 on air, and from the first picture where semcast wrote it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    Content(Content),
    /// The presentation time of the frame that carries it.
    Time(SignedDuration),
    Uri(Uri),
    /// `offset` is how far into the interval this frame is. It is `None` if the code was mended and the offset lost.
    Vp1 {
        code: Vp1,
        offset: Option<SignedDuration>,
    },
    Event(DynamicEvent),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DynamicEvent {
    pub scheme: String,
    pub value: String,
    /// When it is due, on the timeline of [`Message::Time`].
    pub time: SignedDuration,
    pub duration: Option<SignedDuration>,
    pub id: u32,
    pub data: Vec<u8>,
}

/// Prints and parses as `https://ENTITY.vp1.tv/PATH`, the only URLs that the message can hold.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Uri {
    /// 1 signalling, 2 guide, 3 usage reports, 4 events by WebSocket, 5 alerts.
    pub kind: u8,
    entity: String,
    path: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a watermark can only hold a URL of the form https://NAME.vp1.tv/PATH")]
pub struct BadUri;

impl Message {
    /// `None` for a kind that we do not read, and for a malformed one.
    pub(super) fn parse(id: u8, bytes: &[u8]) -> Option<Self> {
        let fields = &mut Fields(bytes);
        match id {
            CONTENT => Content::parse(fields).map(Self::Content),
            TIME => fields.time().map(Self::Time),
            URI => Uri::parse(fields).map(Self::Uri),
            SHORT_EVENT | LONG_EVENT => DynamicEvent::parse(fields).map(Self::Event),
            VP1 | EXTENDED_VP1 => {
                // On air the header varies and the offset's top bit may be set, so neither is tested.
                let (ticks, whitening) =
                    if id == VP1 { (0, Whitening::PLAIN) } else { (fields.u8()? & 0x7F, Whitening::EXTENDED) };
                fields.take(vp1::HEADER.len())?;
                let offset = SignedDuration::from_secs(ticks.into()) / OFFSETS_A_SECOND;
                let code = Vp1::from_packet(fields.take(16)?, whitening)?;
                Some(Self::Vp1 { code, offset: (offset < Vp1::INTERVAL).then_some(offset) })
            }
            _ => None,
        }
    }

    /// Its id and bytes. `None` if a field is longer than 255 bytes.
    pub(super) fn to_bytes(&self) -> Option<(u8, Vec<u8>)> {
        Some(match self {
            Self::Content(content) => (CONTENT, content.to_bytes()),
            Self::Time(time) => (TIME, fields::time(*time)),
            Self::Uri(Uri { kind, entity, path }) => {
                (URI, [vec![*kind, 0], counted(entity.as_bytes())?, counted(path.as_bytes())?].concat())
            }
            Self::Vp1 { code, offset: Some(offset) } if offset.is_positive() => {
                let ticks = (offset.as_secs_f64() * f64::from(OFFSETS_A_SECOND)).round() as u8;
                (EXTENDED_VP1, [&[ticks][..], &vp1::HEADER, &code.packet(Whitening::EXTENDED)].concat())
            }
            Self::Vp1 { code, .. } => (VP1, [&vp1::HEADER[..], &code.packet(Whitening::PLAIN)].concat()),
            // Only the long form may be interrupted by the other messages.
            Self::Event(event) => (LONG_EVENT, event.to_bytes()?),
        })
    }
}

impl DynamicEvent {
    fn parse(fields: &mut Fields<'_>) -> Option<Self> {
        fields.u8().filter(|protocol| matches!(protocol >> 4, DASH | MMTP))?;
        let (scheme, value) = (fields.text()?, fields.text()?);
        let (timescale, time, ticks, id) = (fields.uint(4)?, fields.time()?, fields.uint(4)?, fields.uint(4)?);
        let nanos = (u64::from(ticks) * 1_000_000_000).checked_div(timescale.into()).filter(|_| ticks != u32::MAX);
        let duration = nanos.map(|nanos| SignedDuration::from_nanos(nanos as i64));
        Some(Self { scheme, value, time, duration, id, data: fields.counted()?.to_vec() })
    }

    fn to_bytes(&self) -> Option<Vec<u8>> {
        let ticks = self.duration.and_then(|duration| duration.as_millis().try_into().ok()).unwrap_or(u32::MAX);
        let [timescale, ticks, id] = [1000, ticks, self.id].map(|number| number.to_be_bytes().to_vec());
        let (scheme, value) = (counted(self.scheme.as_bytes())?, counted(self.value.as_bytes())?);
        let protocol = vec![DASH << 4 | 0x0F];
        Some([protocol, scheme, value, timescale, fields::time(self.time), ticks, id, counted(&self.data)?].concat())
    }
}

impl Uri {
    fn new(kind: u8, entity: &str, path: &str) -> Option<Self> {
        let is_unreserved = |byte: u8| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte);
        let is_valid =
            !entity.is_empty() && entity.bytes().all(is_unreserved) && path.bytes().all(|byte| byte.is_ascii_graphic());
        is_valid.then(|| Self { kind, entity: entity.to_ascii_lowercase(), path: path.to_owned() })
    }

    fn parse(fields: &mut Fields<'_>) -> Option<Self> {
        let kind = fields.u8()?;
        fields.u8().filter(|&domain| domain == 0)?;
        Self::new(kind, &fields.text()?, &fields.text()?)
    }
}

/// The URL of a signalling server.
impl FromStr for Uri {
    type Err = BadUri;

    fn from_str(text: &str) -> Result<Self, BadUri> {
        let (_, rest) =
            text.trim().split_once("://").filter(|(scheme, _)| scheme.eq_ignore_ascii_case("https")).ok_or(BadUri)?;
        let (host, path) = rest.split_once('/').unwrap_or((rest, ""));
        Self::new(1, host.to_ascii_lowercase().strip_suffix(".vp1.tv").ok_or(BadUri)?, path).ok_or(BadUri)
    }
}

impl fmt::Display for Uri {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "https://{}.vp1.tv/{}", self.entity, self.path)
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::option;
    use proptest::prelude::*;

    use super::super::Channel;
    use super::*;

    fn parsed(id: u8, spaced_hex: &str) -> Option<Message> {
        Message::parse(id, &hex::decode(spaced_hex.replace(' ', "")).unwrap())
    }

    fn messages() -> impl Strategy<Value = Message> {
        let time = || (0..1000i64 << 32).prop_map(SignedDuration::from_millis);
        let channel =
            (any::<u16>(), 0..1024u16, 0..1024u16).prop_map(|(stream, major, minor)| Channel { stream, major, minor });
        let duration = option::of((0..i64::from(u32::MAX)).prop_map(SignedDuration::from_millis));
        prop_oneof![
            time().prop_map(Message::Time),
            ("[A-Z0-9]{11,12}|10\\.5240/[0-9A-F]{20}", option::of(time()), option::of(channel)).prop_map(
                |(id, valid_until, channel)| Message::Content(Content { id: id.parse().ok(), valid_until, channel })
            ),
            "https://[a-z.-]{1,9}\\.vp1\\.tv/[!-~]{0,40}".prop_map(|url| Message::Uri(url.parse().unwrap())),
            (0..1u64 << 50, 0..45i64).prop_map(|(payload, ticks)| Message::Vp1 {
                code: Vp1::from_payload(payload),
                offset: Some(SignedDuration::from_secs(ticks) / 30),
            }),
            (".{0,30}", ".{0,9}", time(), duration, any::<u32>(), vec(any::<u8>(), 0..=255)).prop_map(
                |(scheme, value, time, duration, id, data)| Message::Event(DynamicEvent {
                    scheme,
                    value,
                    time,
                    duration,
                    id,
                    data
                })
            ),
        ]
    }

    #[test]
    fn fields_lie_where_the_standard_puts_them() {
        let time = SignedDuration::from_millis(256_999);
        assert_eq!(parsed(0x02, "00000100 FFE7"), Some(Message::Time(time)));
        assert_eq!(parsed(0x02, "00000100 FFE8"), None, "a second has no 1000th millisecond");

        let channel = Some(Channel { stream: 0x1234, major: 7, minor: 2 });
        let content = Content { id: "42".parse().ok(), valid_until: Some(time), channel };
        assert_eq!(parsed(0x01, "FF C2 02 00000100FFE7 3432 1234 F01C02"), Some(Message::Content(content)));

        let Some(Message::Uri(uri)) = parsed(0x03, "04 00 02 6162 03 782F79") else { panic!("no URI") };
        assert_eq!((uri.kind, uri.to_string().as_str()), (4, "https://ab.vp1.tv/x/y"));

        let duration = Some(SignedDuration::from_millis(1500));
        let event = DynamicEvent { scheme: "s".into(), value: "v".into(), time, duration, id: 9, data: b"{}".to_vec() };
        let bytes = "2F 0173 0176 00000002 00000100FFE7 00000003 00000009 027B7D";
        assert_eq!(parsed(0x05, bytes), Some(Message::Event(event)));
    }

    #[test]
    fn a_uri_cannot_leave_its_domain() {
        assert_eq!(parsed(0x03, "01 00 02 612F 00"), None);
        for url in [
            "https://example.com/a",
            "http://a.vp1.tv/",
            "https://b@a.vp1.tv/",
            "https://.vp1.tv",
            "https://a.vp1.tv/ b",
        ] {
            assert_eq!(url.parse::<Uri>(), Err(BadUri), "{url}");
        }
    }

    proptest! {
        #[test]
        fn a_message_comes_back_whole_or_not_at_all(message in messages(), cut in any::<prop::sample::Index>()) {
            let (id, bytes) = message.to_bytes().unwrap();
            prop_assert_eq!(Message::parse(id, &bytes), Some(message));
            prop_assert_eq!(Message::parse(id, &bytes[..cut.index(bytes.len())]), None);
        }

        #[test]
        fn whatever_is_read_can_be_written(id in 0..8u8, bytes in vec(prop_oneof![0..4u8, Just(0x1F), any::<u8>()], 0..60)) {
            prop_assert!(Message::parse(id, &bytes).is_none_or(|message| message.to_bytes().is_some()));
        }
    }
}
