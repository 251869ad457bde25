//! Makes events, and writes them as JSON.

use std::fmt::Write;
use std::hash::{BuildHasher, RandomState};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering};

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use jiff::Timestamp;
use semcast_sdk::data::{self, BreakState, Gap};
use semcast_sdk::{Destination, Event, Sequence, kind};
use semcast_sem::{Failure, Sem, text};
use semcast_signal::{Carrier, Label, MediaTime, Message, Programme};
use semcast_timeline::Change;
use serde::Serialize;
use serde_json::value::RawValue;

/// The sources behind `/v1/messages` and `/v1/tv`.
pub const API_SOURCE: &str = "api";
pub const TV_SOURCE: &str = "tv";
/// The source of events that test one device.
pub const TEST_SOURCE: &str = "owner";

/// The attribute that names the one device that an event is for.
pub const FOR_DEVICE: &str = "device";

/// The attribute that says how far into a decoded input an event belongs, in seconds.
pub const INPUT_TIME: &str = "inputtime";

/// An event that has no sequence yet.
pub type Draft = Event<Box<RawValue>>;

/// What a definition made of a message.
pub struct Converted {
    pub sem: Sem,
    pub program_id: Option<String>,
    pub schema_id: Option<String>,
}

/// The `source` attribute of a source's events.
pub fn source_path(name: &str) -> String {
    format!("/sources/{name}")
}

pub fn sem(source: &str, message: Message, Converted { sem, program_id, schema_id }: Converted) -> Draft {
    let mut event = labelled(draft(source, kind::SEM, sem.data), message);
    (event.subject, event.programid, event.dataschema) = (sem.subject, program_id, schema_id);
    event
}

pub fn message(source: &str, mut message: Message, failure: Option<Failure>) -> Draft {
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

pub fn programme(source: &str, programme: Programme) -> Draft {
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

pub fn advertising_break(source: &str, change: Change, carrier: Carrier, service: Option<u16>) -> Draft {
    let state = if change.starts { BreakState::Start } else { BreakState::End };
    let duration = change.duration.map(|duration| (duration.as_secs_f64() * 1000.0).round() / 1000.0);
    let mut event = draft(source, kind::BREAK, raw(&data::Break { state, duration }));
    (event.carrier, event.service, event.mediatime) =
        (Some(carrier.name().into()), service, Some(change.at.to_string()));
    event
}

pub fn application(source: &str, app: data::App) -> Draft {
    let mut event = draft(source, kind::APP, raw(&app));
    event.destination = app.destination;
    event
}

pub fn content(source: &str, content: &data::Content) -> Draft {
    draft(source, kind::CONTENT, raw(content))
}

pub fn destination(signalled: semcast_signal::Destination) -> Destination {
    match signalled {
        semcast_signal::Destination::Tv => Destination::Tv,
        semcast_signal::Destination::Devices => Destination::Devices,
    }
}

pub fn source(source: &str, state: &data::Source) -> Draft {
    draft(source, kind::SOURCE, raw(state))
}

/// An sEM for one device alone.
pub fn test(device: &str, subject: String) -> Draft {
    let mut event = draft(TEST_SOURCE, kind::SEM, raw(&serde_json::json!({"event": subject})));
    event.subject = Some(subject);
    event.extensions.insert(FOR_DEVICE.into(), device.into());
    event
}

pub fn gap(gap: Gap) -> Draft {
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

pub fn with_sequence(json: &str, sequence: Sequence) -> String {
    with_member(json, format_args!("\"sequence\":\"{sequence}\""))
}

/// Adds a member to a JSON object without parsing it again.
pub fn with_member(json: &str, member: std::fmt::Arguments) -> String {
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
