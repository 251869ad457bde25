//! `EXT-X-DATERANGE`

use std::collections::{BTreeSet, HashMap};
use std::ops::Bound;

use jiff::{SignedDuration, Timestamp};

use super::{Attributes, Media};
use crate::manifest::{Found, Timed, decode_base64, parse_date};
use crate::message::{MAX_LABEL, label};
use crate::scte35::Cue;
use crate::time::parse_seconds;
use crate::{Carrier, Identity, MediaTime, Message, Span, SpanKind};

/// The tags of one ID, merged.
struct Range<'a> {
    line: &'a str,
    segment: usize,
    attributes: Attributes<'a>,
    /// The tag that brought `SCTE35-IN`, with the segment after it.
    return_tag: Option<(usize, Attributes<'a>)>,
}

pub(super) fn read(media: &Media, found: &mut Found) {
    let (mut ranges, mut by_id) = (Vec::<Range>::new(), HashMap::new());
    for (segment, line) in &media.date_ranges {
        let list = line.split_once(':').map_or("", |(_, list)| list);
        let attributes = Attributes::parse(list);
        let Some(id) = attributes.get("ID") else {
            found.faults.push("a date range has no ID; skipped".into());
            continue;
        };
        let index = *by_id.entry(id).or_insert(ranges.len());
        if index == ranges.len() {
            ranges.push(Range { line, segment: *segment, attributes: Attributes::default(), return_tag: None });
        }
        attributes.0.iter().for_each(|(name, value)| ranges[index].attributes.add(name, value));
        if attributes.get("SCTE35-IN").is_some() {
            ranges[index].return_tag.get_or_insert((*segment, attributes));
        }
    }
    let starts: BTreeSet<_> =
        ranges.iter().filter_map(|range| Some((range.attributes.get("CLASS")?, range.start()?))).collect();
    for range in &ranges {
        match range.messages(media, &starts) {
            Ok(messages) => messages.into_iter().for_each(|timed| found.add(timed)),
            Err(fault) => found.faults.push(format!(
                "date range {:?}: {fault}; skipped",
                range.attributes.get("ID").and_then(label).unwrap_or_default()
            )),
        }
    }
}

impl Range<'_> {
    fn start(&self) -> Option<Timestamp> {
        parse_date(self.attributes.get("START-DATE")?)
    }

    /// The range fires once, at its start. The end of a break that it opens is a second, silent message.
    fn messages(&self, media: &Media, starts: &BTreeSet<(&str, Timestamp)>) -> Result<Vec<Timed>, String> {
        let get = |name| self.attributes.get(name);
        if get("START-DATE").is_some() && self.start().is_none() {
            return Err("its START-DATE is not a date".into());
        }
        let at = self.start().and_then(|start| media.time_of(start, self.segment));
        let identity = |part: &[u8]| {
            Identity::of(&[
                part,
                get("ID").unwrap_or_default().as_bytes(),
                &self.start().unwrap_or_default().as_nanosecond().to_be_bytes(),
            ])
        };
        let mut message = Message::new(Carrier::DateRange, self.line.into());
        let id = get("ID").and_then(label).ok_or_else(|| format!("its ID is over the limit of {MAX_LABEL} bytes"))?;
        (message.id, message.scheme) = (Some(id), get("CLASS").and_then(label));
        (message.media_time, message.duration, message.identity) =
            (at, self.duration(starts), Some(identity(b"range")));
        let attributes =
            self.attributes.0.iter().map(|&(name, value)| (name.to_owned(), serde_json::Value::from(value)));
        message.details.insert("attributes".into(), attributes.collect());
        message.embedded.extend(
            get("X-SEM").map(|value| from_hex(value).or_else(|| decode_base64(value)).unwrap_or_else(|| value.into())),
        );

        let length = message.duration.or(get("PLANNED-DURATION").and_then(parse_seconds));
        let cue = |name| Cue::parse(&from_hex(get(name)?)?).ok();
        let is_only_return = get("SCTE35-OUT").is_none() && get("SCTE35-IN").is_some();
        let cues = [
            cue("SCTE35-OUT"),
            cue("SCTE35-CMD"),
            cue("SCTE35-IN").filter(|_| is_only_return && message.duration.is_none()),
        ];
        cues.iter().flatten().for_each(|cue| cue.describe(&mut message, length));
        // The attribute's name says what it is, even where its value cannot be read.
        let unread = Span::Open { kind: SpanKind::Splice, id: identity(b"range").short(), duration: length };
        message.spans.extend((get("SCTE35-OUT").is_some() && cues[0].is_none()).then_some(unread));

        let mut closing = Message {
            identity: Some(identity(b"end")),
            is_silent: true,
            ..Message::new(Carrier::DateRange, Vec::new())
        };
        closing.spans.extend(message.spans.iter().filter_map(|span| span.closing()));
        if is_only_return && message.duration.is_some() {
            cue("SCTE35-IN").inspect(|cue| cue.describe(&mut closing, None));
        }
        closing.media_time =
            at.zip(message.duration).map(|(at, duration)| at + duration).or_else(|| self.return_time(media, at?));
        let is_open_ended = get("END-ON-NEXT") == Some("YES") && message.duration.is_none();
        let until = closing
            .media_time
            .or(at.zip(length).map(|(at, length)| at + length))
            .or(is_open_ended.then_some(MediaTime::MAX));
        let start = Timed::new(message);
        let start = Timed { until: until.or(start.until), ..start };
        let closing = Some(closing).filter(|closing| closing.media_time.is_some() && !closing.spans.is_empty());
        Ok([start].into_iter().chain(closing.map(Timed::new)).collect())
    }

    fn duration(&self, starts: &BTreeSet<(&str, Timestamp)>) -> Option<SignedDuration> {
        let get = |name| self.attributes.get(name);
        let next = || {
            let class = get("CLASS").filter(|_| get("END-ON-NEXT") == Some("YES"))?;
            let later =
                starts.range((Bound::Excluded((class, self.start()?)), Bound::Included((class, Timestamp::MAX))));
            later.map(|&(_, start)| start).next()
        };
        let by_date = || Some(get("END-DATE").and_then(parse_date).or_else(next)?.duration_since(self.start()?));
        get("DURATION").and_then(parse_seconds).or_else(by_date).filter(|duration| !duration.is_negative())
    }

    /// A return with no duration: at its own date if that is later, or else where its tag stands.
    fn return_time(&self, media: &Media, start: MediaTime) -> Option<MediaTime> {
        let (segment, tag) = self.return_tag.as_ref()?;
        let dated = tag.get("START-DATE").and_then(parse_date).and_then(|date| media.time_of(date, *segment));
        Some(dated.filter(|&time| time > start).unwrap_or(media.start_of(*segment).max(start)))
    }
}

fn from_hex(value: &str) -> Option<Vec<u8>> {
    hex::decode(value.strip_prefix("0x").or(value.strip_prefix("0X")).unwrap_or(value)).ok()
}
