//! Makes events, and writes them as JSON.

use std::fmt::Write;
use std::hash::{BuildHasher, RandomState};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use jiff::{SignedDuration, Timestamp};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use semcast_film::sidecar::wind;
use semcast_film::{Due, Happening};
use semcast_sdk::data::{self, BreakState, Gap, PlaybackState};
use semcast_sdk::{Destination, Event, Sequence, kind};
use semcast_sem::{Failure, MAX_SUBJECT, Sem, text};
use semcast_signal::{Carrier, Label, MediaTime, Message, Programme};
use semcast_timeline::Change;
use serde::Serialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};

/// The source behind `/v1/messages`.
pub const API_SOURCE: &str = "api";
/// The source behind `/v1/tv`.
pub const TV_SOURCE: &str = "tv";
/// The source of events that test one device.
pub const TEST_SOURCE: &str = "owner";

/// The attribute that names the one device that an event is for.
pub const FOR_DEVICE: &str = "device";

/// The attribute that says how far into a decoded input an event belongs, in seconds.
pub const INPUT_TIME: &str = "inputtime";

/// The `carrier` of a film's moments.
pub const FILM_CARRIER: &str = "film";
pub(crate) const WIND: &str = "wind";

/// An event that is held up for longer than this is no longer live.
pub(crate) const IN_TIME: Duration = Duration::from_secs(5);

/// An event that has no sequence yet.
pub type Draft = Event<Box<RawValue>>;

/// What a definition made of a message.
pub(crate) struct Converted {
    pub sem: Sem,
    pub program_id: Option<String>,
    pub schema_id: Option<String>,
}

/// The `source` attribute of a source's events.
pub fn source_path(name: &str) -> String {
    const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'_').remove(b'.').remove(b'-');
    format!("/sources/{}", utf8_percent_encode(name, ESCAPED))
}

/// What an event gives the state of, such as one service's break. A later event with the same key replaces it. `None`
/// for an event that only happens.
pub(crate) fn state_key(event: &Draft) -> Option<String> {
    let Draft { source, kind, service, data, .. } = event;
    let part = match kind.as_str() {
        kind::BREAK | kind::PROGRAMME => service.unwrap_or_default().to_string(),
        kind::APP => serde_json::from_str::<data::App>(data.get()).ok()?.app,
        kind::CONTENT | kind::PLAYBACK | kind::SOURCE => String::new(),
        kind::SEM if is_wind(event) => WIND.into(),
        _ => return None,
    };
    Some(format!("{source} {kind} {part}"))
}

/// Whether a break, an application, content, playback or wind is on after this event. `None` for any other event.
pub(crate) fn is_on(event: &Draft) -> Option<bool> {
    let json = event.data.get();
    Some(match &*event.kind {
        kind::BREAK => serde_json::from_str(json).is_ok_and(|told: data::Break| told.state == BreakState::Start),
        kind::APP => serde_json::from_str(json).is_ok_and(|app: data::App| app.state != data::AppState::Released),
        kind::CONTENT => serde_json::from_str(json)
            .is_ok_and(|told: data::Content| told.locator.is_some() || told.watermark.is_some()),
        kind::PLAYBACK => event.subject.as_deref() != Some(PlaybackState::Stopped.name()),
        kind::SEM if is_wind(event) => serde_json::from_str(json).is_ok_and(|told: Value| told["level"] != wind::OFF),
        _ => return None,
    })
}

/// A wind track's level holds until the next, so a fan has to be told its end. A sheet's own `wind` row does not.
fn is_wind(event: &Draft) -> bool {
    event.subject.as_deref() == Some(WIND)
        && event.carrier.as_deref() == Some(FILM_CARRIER)
        && event.dataschema.is_some()
}

/// Marks an event that comes `late` after its moment, unless that is in time or within its duration. Whether a state
/// is still the present one is for the caller to say.
pub(crate) fn mark_if_late(event: &mut Draft, late: Duration) -> bool {
    let lasts = || event.duration.as_deref().and_then(|seconds| seconds.parse::<f64>().ok()).unwrap_or_default();
    let is_late = late > IN_TIME && late.as_secs_f64() >= lasts();
    if is_late {
        event.replayed = true;
        event.extensions.insert("late".into(), format!("{:.3}", late.as_secs_f64()).into());
    }
    is_late
}

pub(crate) fn sem(source: &str, message: Message, Converted { sem, program_id, schema_id }: Converted) -> Draft {
    let mut event = labelled(draft(source, kind::SEM, sem.data), message);
    (event.subject, event.programid, event.dataschema) = (sem.subject, program_id, schema_id);
    event
}

pub(crate) fn message(source: &str, mut message: Message, failure: Option<Failure>) -> Draft {
    let reason = failure.as_ref().map(|failure| failure.reason.code().to_owned());
    let data = data::Message {
        base64: BASE64_STANDARD.encode(&message.bytes),
        text: text::readable(&message.bytes).map(String::from),
        reason: reason.clone(),
        detail: failure.map(|failure| failure.detail),
        decoded: std::mem::take(&mut message.details),
    };
    let mut event = labelled(draft(source, kind::MESSAGE, raw(&data)), message);
    event.reason = reason;
    event
}

pub(crate) fn programme(source: &str, programme: Programme) -> Draft {
    let data = data::Programme {
        service_id: programme.service,
        event_id: programme.event_id,
        title: programme.title,
        description: programme.description,
        start: programme.start.map(|start| start.timestamp().display_with_offset(start.offset()).to_string()),
        duration: programme.duration.and_then(|duration| duration.as_secs().try_into().ok()),
        genres: programme.genres.into_iter().map(String::from).collect(),
        genre_codes: programme.genre_codes,
    };
    let mut event = draft(source, kind::PROGRAMME, raw(&data));
    event.service = Some(programme.service);
    let channel = [
        ("networkid", programme.network.map(Into::into)),
        ("streamid", programme.stream.map(Into::into)),
        ("servicename", programme.service_name.map(Into::into)),
    ];
    event.extensions.extend(channel.into_iter().filter_map(|(name, value)| Some((name.into(), value?))));
    event
}

pub(crate) fn advertising_break(source: &str, change: Change, carrier: Carrier, service: Option<u16>) -> Draft {
    let state = if change.starts { BreakState::Start } else { BreakState::End };
    let duration = change.duration.map(seconds);
    let mut event = draft(source, kind::BREAK, raw(&data::Break { state, duration }));
    (event.carrier, event.service, event.mediatime) =
        (Some(carrier.name().into()), service, Some(change.at.to_string()));
    event
}

/// For a break that is cut short, with no signal and no media time.
pub(crate) fn break_end(start: &Draft) -> Draft {
    let lasted = start.time.duration_until(Timestamp::now()).as_millis().max(0) as f64 / 1000.0;
    let data = data::Break { state: BreakState::End, duration: Some(lasted) };
    let mut event = draft(&start.decoded_source_name(), kind::BREAK, raw(&data));
    event.carrier.clone_from(&start.carrier);
    event.service = start.service;
    event
}

pub(crate) fn application(source: &str, app: data::App) -> Draft {
    let mut event = draft(source, kind::APP, raw(&app));
    event.destination = app.destination;
    event
}

pub(crate) fn content(source: &str, content: &data::Content) -> Draft {
    draft(source, kind::CONTENT, raw(content))
}

pub(crate) fn playback(source: &str, playback: &data::Playback) -> Draft {
    let mut event = draft(source, kind::PLAYBACK, raw(playback));
    event.subject = Some(playback.state.name().into());
    event
}

/// The programme of a player's live TV.
pub(crate) fn live_programme(source: &str, programme: &data::Programme, channel: Option<&str>) -> Draft {
    let mut event = draft(source, kind::PROGRAMME, raw(programme));
    event.extensions.extend(channel.map(|name| ("servicename".into(), name.into())));
    event
}

pub(crate) fn moment(source: &str, Due { at, what }: Due) -> Draft {
    let sem = |data: Value, vocabulary: Option<&str>| {
        let mut event = draft(source, kind::SEM, raw(&data));
        event.subject = data["event"].as_str().filter(|subject| subject.len() <= MAX_SUBJECT).map(String::from);
        event.dataschema = vocabulary.map(|name| format!("urn:semcast:vocabulary:{name}:1"));
        event
    };
    let in_break = |state, length: Option<SignedDuration>| {
        draft(source, kind::BREAK, raw(&data::Break { state, duration: length.map(seconds) }))
    };
    let mut event = match what {
        Happening::Chapter { name, number } => {
            sem(json!({"event": "chapter", "name": name, "position": number}), Some("chapter"))
        }
        Happening::Part { remaining, data, .. } => {
            let mut event = sem(data.into(), Some("part"));
            event.duration = remaining.map(|length| (MediaTime::default() + length).to_string());
            event
        }
        Happening::BreakStart { remaining } => in_break(BreakState::Start, remaining),
        Happening::BreakEnd { lasted } => in_break(BreakState::End, Some(lasted)),
        Happening::Row(data) => sem(data.into(), None),
        Happening::Wind(level) => sem(json!({"event": WIND, "level": level}), Some(WIND)),
    };
    event.carrier = Some(FILM_CARRIER.into());
    event.mediatime = Some((MediaTime::default() + at).to_string());
    event
}

/// For wind that is cut short, with no media time.
pub(crate) fn wind_end(source: &str) -> Draft {
    let mut event = moment(source, Due { at: SignedDuration::ZERO, what: Happening::Wind(wind::OFF.into()) });
    event.mediatime = None;
    event
}

/// To the millisecond.
pub(crate) fn seconds(time: SignedDuration) -> f64 {
    time.as_millis_f64().round() / 1000.0
}

pub(crate) fn destination(signalled: semcast_signal::Destination) -> Destination {
    match signalled {
        semcast_signal::Destination::Tv => Destination::Tv,
        semcast_signal::Destination::Devices => Destination::Devices,
    }
}

pub(crate) fn source(source: &str, state: &data::Source) -> Draft {
    draft(source, kind::SOURCE, raw(state))
}

/// An sEM for one device alone.
pub(crate) fn test(device: &str, subject: String) -> Draft {
    let mut event = draft(TEST_SOURCE, kind::SEM, raw(&json!({"event": subject})));
    event.subject = Some(subject);
    event.extensions.insert(FOR_DEVICE.into(), device.into());
    event
}

pub(crate) fn gap(gap: Gap) -> Draft {
    Event::new(new_id(), "/journal".into(), kind::GAP, Timestamp::now(), raw(&gap))
}

/// One line of JSON that is safe to print: characters that a terminal or a line splitter acts on are escaped.
pub fn to_json(event: &impl Serialize) -> String {
    let json: String = Box::<str>::from(raw(event)).into();
    let is_active = |character| matches!(character, '\u{7F}'..='\u{9F}' | '\u{2028}' | '\u{2029}');
    if !json.contains(is_active) {
        return json;
    }
    json.chars().fold(String::new(), |mut safe, character| {
        let _ =
            if is_active(character) { write!(safe, "\\u{:04x}", character as u32) } else { safe.write_char(character) };
        safe
    })
}

/// Adds its sequence to an event's JSON.
pub fn with_sequence(json: &str, sequence: Sequence) -> String {
    with_member(json, format_args!("\"sequence\":\"{sequence}\""))
}

/// Adds a member to a JSON object without parsing it again.
pub(crate) fn with_member(json: &str, member: std::fmt::Arguments) -> String {
    format!("{},{member}}}", json.strip_suffix('}').unwrap_or(json))
}

fn draft(source: &str, kind: &str, data: Box<RawValue>) -> Draft {
    Event::new(new_id(), source_path(source), kind, Timestamp::now(), data)
}

fn labelled(mut event: Draft, message: Message) -> Draft {
    event.carrier = Some(message.carrier.name().into());
    (event.scheme, event.schemevalue, event.messageid) = (message.scheme, message.scheme_value, message.id);
    event.service = message.service;
    event.mediatime = message.media_time.map(|time| time.to_string());
    event.duration = message.duration.map(|duration| (MediaTime::default() + duration).to_string());
    event.destination = message.destination.map(destination);
    event.signalid = message.identity.map(|identity| identity.to_string());
    event.extensions.extend(message.labels.into_iter().map(|(name, label)| match label {
        Label::Number(number) => (name.into(), number.into()),
        Label::Text(text) => (name.into(), text.into()),
    }));
    event
}

fn new_id() -> String {
    static RUN: LazyLock<u64> = LazyLock::new(|| RandomState::new().hash_one(Timestamp::now()) >> 16);
    static COUNT: AtomicU64 = AtomicU64::new(1);
    format!("{:012x}-{}", *RUN, COUNT.fetch_add(1, Ordering::Relaxed))
}

fn raw(data: &impl Serialize) -> Box<RawValue> {
    serde_json::value::to_raw_value(data).expect("events have only strings as keys")
}
