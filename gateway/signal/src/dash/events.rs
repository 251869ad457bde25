//! The events that a manifest itself lists.

use super::{Period, VALIDITY_SCHEME};
use crate::manifest::{Found, Timed, decode_base64};
use crate::message::MAX_LABEL;
use crate::scte35::Cue;
use crate::time::scaled;
use crate::xml::Element;
use crate::{Carrier, Message};

pub(super) fn read(period: &Period<'_>, found: &mut Found) {
    for stream in period.element.all("EventStream") {
        let stream_of = Stream::of(stream);
        for event in stream.all("Event") {
            match stream_of.clone().and_then(|stream| stream.message(period, event)) {
                Ok(message) => message.map(Timed::new).into_iter().for_each(|timed| found.add(timed)),
                Err(fault) => {
                    found.faults.push(format!("MPD event {:?}: {fault}; skipped", event.get("id").unwrap_or_default()))
                }
            }
        }
    }
}

#[derive(Clone)]
struct Stream {
    scheme: Option<String>,
    value: Option<String>,
    timescale: u64,
    offset: i128,
}

impl Stream {
    fn of(stream: &Element<'_>) -> Result<Self, String> {
        let timescale = number(stream, "timescale")?.unwrap_or(1).try_into().ok().filter(|&scale| scale > 0);
        let (scheme, value) = (label(stream, "schemeIdUri")?, label(stream, "value")?);
        let offset = number(stream, "presentationTimeOffset")?.unwrap_or(0);
        Ok(Self { scheme, value, timescale: timescale.ok_or("its timescale is not above zero")?, offset })
    }

    /// `None` for plumbing.
    fn message(self, period: &Period<'_>, event: &Element<'_>) -> Result<Option<Message>, String> {
        let written = event.get("messageData").filter(|data| !data.is_empty());
        let written = written.unwrap_or_else(|| {
            if event.children.is_empty() { event.text.trim().into() } else { event.inner.trim().into() }
        });
        let bytes = match event.get("contentEncoding") {
            Some(encoding) if encoding.eq_ignore_ascii_case("base64") => {
                decode_base64(&written).ok_or("it is not base64")?
            }
            _ => written.as_bytes().into(),
        };
        let time = number(event, "presentationTime")?.unwrap_or(0).saturating_sub(self.offset);
        let mut message = Message::new(Carrier::Mpd, bytes);
        message.media_time = Some(period.start + scaled(time, self.timescale));
        message.duration =
            number(event, "duration")?.filter(|&ticks| ticks >= 0).map(|ticks| scaled(ticks, self.timescale));
        (message.scheme, message.scheme_value, message.id) = (self.scheme, self.value, label(event, "id")?);
        let is_scte = message.scheme.as_deref().is_some_and(|scheme| scheme.contains("scte35"));
        let cue = is_scte.then(|| Cue::within(event).or_else(|| Cue::parse(&decode_base64(&written)?).ok())).flatten();
        let is_plumbing = message.scheme.as_deref() == Some(VALIDITY_SCHEME);
        Ok(message.identified().decoded_by_scheme(cue).filter(|_| !is_plumbing))
    }
}

fn label(element: &Element<'_>, key: &str) -> Result<Option<String>, String> {
    element
        .get(key)
        .map(|text| {
            crate::message::label(&text).ok_or_else(|| format!("its {key} is over the limit of {MAX_LABEL} bytes"))
        })
        .transpose()
}

/// Times pass 2^53, so they stay integers. Some packagers add `.0`.
fn number(element: &Element<'_>, key: &str) -> Result<Option<i128>, String> {
    let parse = |text: &str| text.split_once('.').map_or(text, |(whole, _)| whole).parse().ok();
    element.get(key).map(|text| parse(text.trim()).ok_or_else(|| format!("its {key} is not a number"))).transpose()
}
