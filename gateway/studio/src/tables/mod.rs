//! A sheet as a TPT and an AMT. Each cue is an event of one application, with its sEM as the event's data.

mod elements;

use std::fmt::Write;

use elements::DATA;
pub use elements::{Delivery, app_element, event_element, live_element};
use jiff::SignedDuration;
use quick_xml::escape::escape;
use semcast_signal::atsc::{
    Action, Activation, Amt, App, Dialect, Event, EventRef, LiveTriggers, MAX_TABLES, Tables, Tpt,
};
use url::Url;

use crate::Sheet;
use crate::sheet::Cue;

/// How long after a cue someone who joins still gets it, unless its maker says otherwise.
pub const WINDOW: SignedDuration = SignedDuration::from_secs(2);
const APP: u16 = 1;
const APP_NAME: &str = "Cues";
/// For the headers of a multipart reply.
const WRAPPING: usize = 1 << 10;
const DECLARATION: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n";

#[derive(Clone, Debug, Default)]
pub struct Options {
    /// `host/path`
    pub locator: String,
    pub dialect: Dialect,
    pub version: u8,
    pub live: Option<LiveTriggers>,
    /// Without an AMT, only triggers say when an event fires.
    pub has_amt: bool,
    /// How long after a cue someone who joins still gets it.
    pub window: SignedDuration,
    /// The application's page, if it has one.
    pub app: Option<Url>,
}

#[derive(Clone, Debug)]
pub struct Written {
    pub tpt: String,
    pub amt: Option<String>,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("the tables would have {0} bytes, and the limit is 1 MiB; split the sheet")]
pub struct TooLarge(pub usize);

pub fn write(sheet: &Sheet, options: &Options) -> Result<Written, TooLarge> {
    let written = Written { tpt: tpt(sheet, options), amt: options.has_amt.then(|| amt(sheet, options)) };
    let size = written.tpt.len() + written.amt.as_ref().map_or(0, String::len);
    if size + WRAPPING > MAX_TABLES { Err(TooLarge(size)) } else { Ok(written) }
}

/// The tables of a sheet that is played where it is read, so that they need no XML. They hold what [`write()`] would
/// give for an AMT with no page and no window.
pub fn build(sheet: &Sheet, locator: &str) -> Tables {
    let event = |(index, cue): (usize, &Cue)| Event {
        id: event_of(index).event,
        action: Action::StreamEvent,
        destination: None,
        diffusion: None,
        data: vec![(None, cue.inline_em().into())],
    };
    let activation = |(at, index)| {
        let start = SignedDuration::from_millis(millis(at) as i64);
        Activation { target: event_of(index), start, end: start }
    };
    let events = sheet.cues.iter().enumerate().map(event).collect();
    let app = App { id: APP, name: Some(APP_NAME.into()), events, ..App::default() };
    let tpt =
        Tpt { id: locator.into(), dialect: Dialect::Application, version: Some(0), apps: vec![app], ..Tpt::default() };
    let activations = sheet.timed().into_iter().map(activation).collect();
    let amt = Amt { segment: locator.into(), activations, ..Amt::default() };
    Tables { tpts: vec![tpt], amts: vec![amt], ..Tables::default() }
}

/// The event of the sheet's cue with this index.
pub fn event_of(index: usize) -> EventRef {
    EventRef { app: Some(APP), event: index as u16 + 1, data: None }
}

/// The name of a dialect, for a flag.
pub fn parse_dialect(name: &str) -> Result<Dialect, &'static str> {
    match &*name.to_ascii_lowercase() {
        "application" => Ok(Dialect::Application),
        "tdo" => Ok(Dialect::Tdo),
        _ => Err("it is application or tdo"),
    }
}

/// A time as a trigger gives it.
pub fn digits(time: SignedDuration, dialect: Dialect) -> String {
    let millis = millis(time);
    if dialect == Dialect::Application { millis.to_string() } else { format!("{millis:x}") }
}

impl Written {
    /// One after the other, as a single file.
    pub fn joined(&self) -> String {
        self.tpt.clone() + self.amt.as_deref().unwrap_or_default().trim_start_matches(DECLARATION)
    }
}

fn tpt(sheet: &Sheet, options: &Options) -> String {
    let Options { locator, dialect, version, .. } = options;
    let (protocol, locator) = (protocol(*dialect), escape(locator.as_str()));
    let mut xml = format!("{DECLARATION}<TPT {protocol} id=\"{locator}\" tptVersion=\"{version}\">\n");
    if let Some(LiveTriggers { url, poll_period }) = &options.live {
        let delivery = poll_period.map_or(Delivery::LongPoll, |period| Delivery::ShortPoll(period.unsigned_abs()));
        xml += &live_element(*dialect, url, delivery);
    }
    let entry = if *dialect == Dialect::Tdo { " entry=\"true\"" } else { "" };
    let page = options.app.iter().map(|url| format!("    <URL{entry}>{}</URL>\n", escape(url.as_str())));
    let events =
        sheet.cues.iter().enumerate().map(|(index, cue)| {
            event_element(*dialect, event_of(index).event, &cue.inline_em(), options.app.is_some())
        });
    xml + &app_element(*dialect, APP, APP_NAME, &page.chain(events).collect::<String>()) + "</TPT>\n"
}

fn amt(sheet: &Sheet, options: &Options) -> String {
    let (protocol, locator) = (protocol(options.dialect), escape(options.locator.as_str()));
    let mut xml = format!("{DECLARATION}<AMT {protocol} segmentId=\"{locator}\" beginMT=\"0\">\n");
    for (at, index) in sheet.timed() {
        let event = event_of(index).event;
        let target = match options.dialect {
            Dialect::Application => format!("targetId=\"{APP}.{event}\""),
            Dialect::Tdo => format!("targetTDO=\"{APP}\" targetEvent=\"{event}\" targetData=\"{DATA}\""),
        };
        let end = options.window.is_positive().then(|| format!(" endTime=\"{}\"", millis(at + options.window)));
        let _ = writeln!(xml, "  <Activation {target} startTime=\"{}\"{}/>", millis(at), end.unwrap_or_default());
    }
    xml + "</AMT>\n"
}

fn protocol(dialect: Dialect) -> &'static str {
    if dialect == Dialect::Application { "protocolVersion=\"1.0\"" } else { "majorProtocolVersion=\"1\"" }
}

fn millis(time: SignedDuration) -> i128 {
    (time.as_micros() + 500) / 1000
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::{Value, json};

    use super::*;

    proptest! {
        #[test]
        fn built_tables_are_those_that_are_written(cues in prop::collection::vec((0.0..9000.0f64, "[a-z<&]{1,9}"), 1..9)) {
            let lines: Vec<_> = cues.iter().map(|(time, event)| json!({"time": time, "event": event}).to_string()).collect();
            let sheet = Sheet::parse(lines.join("\n").as_bytes(), None).unwrap();
            let options = Options { locator: "tv.test/a".into(), dialect: Dialect::Application, has_amt: true, ..Options::default() };
            let read = Tables::parse(write(&sheet, &options).unwrap().joined().as_bytes(), None).unwrap();
            prop_assert_eq!(format!("{:?}", build(&sheet, "tv.test/a")), format!("{read:?}"));
        }

        #[test]
        fn tables_read_back_in_both_dialects(is_tdo: bool, note in "(?s).{0,20}|]]>&amp;</data>", millis in 0..9_000_000i64) {
            let line = json!({"time": millis as f64 / 1000.0, "event": "goal", "note": note});
            let sheet = Sheet::parse(format!("{{\"time\": \"live\", \"event\": \"a\"}}\n{line}").as_bytes(), None).unwrap();
            let dialect = if is_tdo { Dialect::Tdo } else { Dialect::Application };
            let options = Options { locator: "tv.test/a".into(), dialect, has_amt: true, ..Options::default() };
            let tables = Tables::parse(write(&sheet, &options).unwrap().joined().as_bytes(), None).unwrap();
            let [activation] = tables.amts[0].activations[..] else { panic!() };
            prop_assert_eq!((tables.tpts[0].dialect, activation.start.as_millis()), (dialect, millis.into()));
            let event = tables.tpts[0].apps[0].events.iter().find(|event| event.id == activation.target.event).unwrap();
            let em: Value = serde_json::from_slice(&event.data[0].1).unwrap();
            prop_assert_eq!(&em["sEM"], &json!({"event": "goal", "note": note}));
        }
    }
}
