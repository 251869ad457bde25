//! `locator[?term&term…]`

use std::str::FromStr;

use jiff::SignedDuration;

use super::Dialect;

const MAX_LENGTH: usize = 2048;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Trigger {
    pub text: String,
    /// `host/path`, which names a segment.
    pub locator: String,
    pub media_time: Option<Digits>,
    pub event: Option<EventRef>,
    pub event_time: Option<Digits>,
    /// In place of `event_time`: how long after the recognised frame.
    pub event_offset: Option<Digits>,
    pub spread: Option<SignedDuration>,
    pub version: Option<u8>,
    pub content_id: Option<String>,
    /// Our own term, by which a server tells a repeat from the same cue sent again.
    pub number: Option<u64>,
}

/// Milliseconds, in a radix that only the table can tell.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Digits {
    decimal: Option<SignedDuration>,
    hexadecimal: SignedDuration,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct EventRef {
    /// May be left out if only one application has the event.
    pub app: Option<u16>,
    pub event: u16,
    pub data: Option<u16>,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the trigger has a fault at position {position}: {what}")]
pub struct TriggerError {
    /// In characters, from 1.
    pub position: usize,
    pub what: &'static str,
}

impl Digits {
    /// A time that reads the same in either dialect.
    pub fn exact(time: SignedDuration) -> Self {
        Self { decimal: Some(time), hexadecimal: time }
    }

    /// As a term's value, to the millisecond.
    pub fn write(time: SignedDuration, dialect: Dialect) -> String {
        let (sign, millis) = (if time.as_millis() < 0 { "-" } else { "" }, time.as_millis().unsigned_abs());
        if dialect == Dialect::Application { format!("{sign}{millis}") } else { format!("{sign}{millis:x}") }
    }

    /// `None` for letters in a decimal dialect.
    pub fn read(&self, dialect: Dialect) -> Option<SignedDuration> {
        if dialect == Dialect::Application { self.decimal } else { Some(self.hexadecimal) }
    }

    fn parse(text: &str) -> Option<Self> {
        Self::parse_signed(text).filter(|_| !text.starts_with(['+', '-']))
    }

    fn parse_signed(text: &str) -> Option<Self> {
        let read = |radix| i64::from_str_radix(text, radix).ok().map(SignedDuration::from_millis);
        (text.trim_start_matches(['+', '-']).len() <= 13).then_some(Self { decimal: read(10), hexadecimal: read(16)? })
    }
}

impl EventRef {
    pub(super) fn parse(text: &str) -> Option<Self> {
        let numbers: Vec<u16> =
            text.trim().split(['.', '-', '_', ':']).map(|part| part.parse().ok()).collect::<Option<_>>()?;
        match numbers[..] {
            [event] => Some(Self { app: None, event, data: None }),
            [app, event] => Some(Self { app: Some(app), event, data: None }),
            [app, event, data] => Some(Self { app: Some(app), event, data: Some(data) }),
            _ => None,
        }
    }
}

impl FromStr for Trigger {
    type Err = TriggerError;

    fn from_str(text: &str) -> Result<Self, TriggerError> {
        let text = text.trim();
        let fault = |offset: usize, what| TriggerError { position: offset + 1, what };
        if let Some(offset) =
            text.find(|one: char| !one.is_ascii_graphic()).or((text.len() > MAX_LENGTH).then_some(MAX_LENGTH))
        {
            return Err(fault(offset, "a trigger is up to 2,048 printable ASCII characters"));
        }
        let (locator, terms) = text.split_once('?').unwrap_or((text, ""));
        let host = locator.split('/').next().unwrap_or_default();
        if let Some(offset) = locator.find("://").or(locator.find(['#', '\\', '&'])).or(host.find('@')) {
            return Err(fault(offset, "the locator is host/path, with no scheme or user"));
        }
        if host.is_empty() || !locator.contains('/') || url::Url::parse(&format!("http://{locator}")).is_err() {
            return Err(fault(0, "the locator is not host/path"));
        }
        let (mut trigger, mut offset) =
            (Self { text: text.into(), locator: locator.into(), ..Self::default() }, locator.len() + 1);
        for term in terms.split('&') {
            let (name, value) = term.split_once('=').unwrap_or((term, ""));
            let bad = |what| fault((offset + name.len() + 1).min(text.len()), what);
            match name {
                "m" => trigger.media_time = Some(Digits::parse(value).ok_or(bad("m is not a time"))?),
                "t" => trigger.event_time = Some(Digits::parse(value).ok_or(bad("t is not a time"))?),
                "d" => trigger.event_offset = Some(Digits::parse_signed(value).ok_or(bad("d is not an offset"))?),
                "e" => trigger.event = Some(EventRef::parse(value).ok_or(bad("e is not APP.EVENT or APP.EVENT.DATA"))?),
                "s" => {
                    trigger.spread = Some(SignedDuration::from_secs(
                        value.parse::<u16>().map_err(|_| bad("s is not seconds"))?.into(),
                    ))
                }
                "v" => trigger.version = Some(value.parse().map_err(|_| bad("v is not a version from 0 to 255"))?),
                "c" => trigger.content_id = Some(value.into()),
                "N" => trigger.number = value.parse().ok(),
                _ => {}
            }
            offset += term.len() + 1;
        }
        trigger.media_time = trigger.media_time.filter(|_| trigger.event.is_none());
        Ok(trigger)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn terms_read_in_any_order_and_either_radix(app: u16, time: u32, terms in Just(vec![0, 1, 2]).prop_shuffle(), is_decimal: bool) {
            let (dialect, digits) = if is_decimal { (Dialect::Application, format!("t={time}")) } else { (Dialect::Tdo, format!("t={time:x}")) };
            let all = [format!("e={app}.2"), digits, "X=?".into()];
            let trigger: Trigger = format!("tv.test/a?{}", terms.iter().map(|&term| &*all[term]).collect::<Vec<_>>().join("&")).parse()?;
            prop_assert_eq!(trigger.event.unwrap().app, Some(app));
            prop_assert_eq!(trigger.event_time.unwrap().read(dialect), Some(SignedDuration::from_millis(time.into())));
        }

        #[test]
        fn an_offset_is_read_as_it_was_written(millis: i32, is_decimal: bool) {
            let (offset, dialect) = (SignedDuration::from_millis(millis.into()), if is_decimal { Dialect::Application } else { Dialect::Tdo });
            let trigger: Trigger = format!("tv.test/a?e=1.2&d={}", Digits::write(offset, dialect)).parse()?;
            prop_assert_eq!(trigger.event_offset.unwrap().read(dialect), Some(offset));
        }

        #[test]
        fn a_fault_is_placed(path in "[a-z]{0,9}", name in "[mtesvd]") {
            let text = format!("tv.test/{path}?X=1&{name}=zz");
            prop_assert_eq!(text.parse::<Trigger>().unwrap_err().position, text.len() - 1);
        }
    }
}
