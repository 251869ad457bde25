//! `EXT-X-CUE-OUT`, `-CONT` and `EXT-X-CUE-IN`, which vendors use for breaks.

use jiff::SignedDuration;

use super::{Attributes, Media};
use crate::manifest::{Found, Timed};
use crate::time::parse_seconds;
use crate::{Carrier, Identity, MediaTime, Message, Span, SpanKind};

pub(super) fn read(media: &Media, joining: bool, found: &mut Found) {
    let mut open: Option<usize> = None;
    if media.has_missed_cues
        && !media.cue_tags.first().is_some_and(|(segment, line)| *segment == 0 && line.contains("-CONT"))
    {
        let identity = Identity::of(&[b"missed", &media.epoch.to_be_bytes(), &media.first_sequence.to_be_bytes()]);
        let (spans, media_time) = (vec![Span::Close { kind: SpanKind::Tag, id: 0 }], Some(media.start));
        found.add(Timed::new(Message {
            spans,
            media_time,
            identity: Some(identity),
            is_silent: true,
            ..Message::new(Carrier::Cue, Vec::new())
        }));
    }
    for (index, (segment, line)) in media.cue_tags.iter().enumerate() {
        let ((tag, value), at) = (line.split_once(':').unwrap_or((line, "")), media.start_of(*segment));
        let place = [media.epoch, media.first_sequence + *segment as u64].map(u64::to_be_bytes).concat();
        let identity = Identity::of(&[b"cue", &place, line.as_bytes()]);
        let mut message = Message {
            media_time: Some(at),
            identity: Some(identity),
            ..Message::new(Carrier::Cue, line.as_bytes().into())
        };
        let opening = |duration| Span::Open { kind: SpanKind::Tag, id: identity.short(), duration };
        if tag == "#EXT-X-CUE-OUT-CONT" && !(joining && index == 0) {
            continue;
        }
        if let Some(earlier) = open.take().and_then(|earlier| found.messages.get_mut(earlier)) {
            earlier.until = earlier.until.min(Some(at));
        }
        match tag {
            "#EXT-X-CUE-IN" => message.spans.push(Span::Close { kind: SpanKind::Tag, id: 0 }),
            "#EXT-X-CUE-OUT" => {
                message.duration = length(value);
                message.spans.push(opening(message.duration));
            }
            _ => {
                message.is_silent = true;
                message.spans.push(opening(remaining(value)));
            }
        }
        let mut timed = Timed::new(message);
        if tag != "#EXT-X-CUE-IN" {
            (open, timed.until) = (Some(found.messages.len()), timed.until.or(Some(MediaTime::MAX)));
        }
        found.add(timed);
    }
}

/// From `30`, `"30"` or `DURATION=30`.
fn length(value: &str) -> Option<SignedDuration> {
    let written = Attributes::parse(value).get("DURATION").or(value.split(',').next())?;
    parse_seconds(written.trim_matches('"')).filter(|length| length.is_positive())
}

/// From `8/30` or `ElapsedTime=8,Duration=30`.
fn remaining(value: &str) -> Option<SignedDuration> {
    let attributes = Attributes::parse(value);
    let named = attributes.get("ElapsedTime").zip(attributes.get("Duration"));
    let (elapsed, total) = named.or(value.split(',').next()?.split_once('/'))?;
    parse_seconds(total).filter(|total| total.is_positive())?.checked_sub(parse_seconds(elapsed)?)
}
