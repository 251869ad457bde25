//! Events and other outside text, made fit for a terminal.

use std::io::{self, IsTerminal, Write};

use jiff::tz::TimeZone;
use semcast_gateway::events;
use semcast_sdk::{Event, kind};
pub use semcast_studio::terminal::plain;
use serde::Serialize;
use serde_json::Value;

const MAX_SHOWN: usize = 400;

/// Words on a terminal, and a line of JSON into a pipe.
pub fn print(value: &impl Serialize, force_json: bool, readable: impl FnOnce() -> String) -> io::Result<()> {
    let is_readable = io::stdout().is_terminal() && !force_json;
    writeln!(io::stdout(), "{}", if is_readable { readable() } else { events::to_json(value) })
}

pub fn print_list<T: Serialize>(
    all: &[T],
    force_json: bool,
    if_empty: &str,
    readable: fn(&T) -> String,
) -> io::Result<()> {
    if all.is_empty() && io::stdout().is_terminal() {
        writeln!(io::stderr(), "{if_empty}")?;
    }
    all.iter().try_for_each(|one| print(one, force_json, || readable(one)))
}

pub fn readable(event: &Event) -> String {
    let field = |key| event.data[key].as_str();
    let what = match event.kind.as_str() {
        kind::PROGRAMME => field("title").unwrap_or_default().into(),
        kind::APP => {
            [field("name"), field("state"), field("cause")].into_iter().flatten().collect::<Vec<_>>().join(": ")
        }
        kind::CONTENT => match (field("locator"), event.data["position"].as_f64()) {
            (Some(locator), Some(at)) => {
                let (minutes, seconds) = ((at / 60.0).floor(), (at % 60.0 * 10.0).floor() / 10.0);
                format!("{locator} at {minutes}:{seconds:04.1} ({})", field("cause").unwrap_or_default())
            }
            _ if event.data["watermark"].is_object() => format!("unknown watermark {}", event.data["watermark"]),
            _ => format!("lost ({})", field("cause").unwrap_or_default()),
        },
        kind::SOURCE => [field("state"), field("detail")].into_iter().flatten().collect::<Vec<_>>().join(": "),
        kind::MESSAGE => {
            let bytes =
                field("text").map_or_else(|| format!("base64 {}", field("base64").unwrap_or_default()), Into::into);
            let failure =
                event.reason.as_ref().map(|reason| format!("{reason} ({}) ", field("detail").unwrap_or_default()));
            failure.unwrap_or_default() + &bytes
        }
        _ => fields(event),
    };
    let shown: String = what.chars().take(MAX_SHOWN).chain(what.chars().nth(MAX_SHOWN).map(|_| '…')).collect();
    let time = event.time.to_zoned_datetime(TimeZone::system()).time();
    let replayed = if event.replayed { "  (replayed)" } else { "" };
    plain(&format!("{time:.3}  {:<8} {:<12}  {shown}{replayed}", event.decoded_source_name(), event.kind))
}

fn fields(event: &Event) -> String {
    let Value::Object(data) = &event.data else { return event.data.to_string() };
    let subject = event.subject.as_deref();
    let others = data.iter().filter(|(_, value)| subject.is_none() || value.as_str() != subject);
    let others = others.map(|(key, value)| format!("{key}={value}"));
    subject.map(String::from).into_iter().chain(others).collect::<Vec<_>>().join("  ")
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn no_event_can_steer_the_terminal(text in "[\\x00-\\xa0]{0,20}", kind in "tv\\.(sem|message|programme|source|content)") {
            let data = serde_json::json!({&text: text, "title": text, "text": text, "detail": text, "cause": text});
            let mut event = Event::new("1".into(), text.clone(), &kind, jiff::Timestamp::UNIX_EPOCH, data);
            event.subject = Some(text);
            prop_assert!(!readable(&event).contains(char::is_control));
        }
    }
}
