//! Finds the faults of a file, each with its place.
//!
//! Whether something can be read is always asked of the gateway's own reader. What is added here is the place, the
//! cause, and what that reader passes over in silence.

mod ait_section;
mod ait_xml;
pub mod definition;
mod excerpt;
mod finding;
mod kind;
mod literals;
mod markup;
mod messages;
mod schedule;
mod sheet;
mod tables;
#[cfg(test)]
mod tests;

use encoding_rs::Encoding;
pub use excerpt::{Excerpt, Excerpts};
use finding::Notes;
pub use finding::{Finding, Severity, Spot, counted, lines};
use jiff::ZonedDateTime;
pub use kind::Kind;
pub use messages::Message;
use semcast_sem::text;
use semcast_signal::atsc::{MAX_TABLES, Tpt};
pub use tables::tpts_of;

/// What a check needs besides the file.
pub struct Context<'a> {
    pub now: ZonedDateTime,
    /// Of a cue sheet. A gateway cannot be told that of any other file.
    pub encoding: Option<&'static Encoding>,
    /// Of the files that are checked together, for an AMT that stands alone.
    pub tpts: &'a [Tpt],
    /// The private data of a `/v1/messages` body.
    pub open_body: fn(&str) -> Result<Vec<u8>, String>,
}

#[derive(Debug, Default)]
pub struct Checked {
    /// What the file is and holds, in words.
    pub summary: String,
    /// What the findings point into.
    pub text: String,
    pub findings: Vec<Finding>,
    /// Those that name a definition.
    pub messages: Vec<Message>,
}

impl Checked {
    /// A file that cannot be checked at all.
    pub fn refused(why: impl Into<String>) -> Self {
        let findings = vec![Finding { severity: Severity::Error, spot: Spot::Whole, what: why.into() }];
        Self { summary: "not checked".into(), findings, ..Self::default() }
    }
}

/// A definition is only decoded here. It has to be run, and [`definition`] then explains what came of that.
pub fn check(kind: Kind, bytes: &[u8], context: &Context<'_>) -> Checked {
    match kind {
        Kind::Tables | Kind::XmlAit if bytes.len() > MAX_TABLES => Checked::refused(format!(
            "the file has {} bytes, and a gateway takes {} MiB",
            bytes.len(),
            MAX_TABLES >> 20
        )),
        Kind::Definition => definition::open(bytes),
        Kind::Messages => messages::check(bytes, context),
        Kind::Tables => tables::check(bytes, context),
        Kind::XmlAit => ait_xml::check(bytes),
        Kind::BinaryAit => ait_section::check(bytes),
        Kind::Sheet => sheet::check(bytes, context),
        Kind::Other(what) => Checked::refused(what),
    }
}

/// The text as well as it can be read, with an error where the gateway could not read it at all.
fn decode(bytes: &[u8]) -> Checked {
    if let Some(text) = text::decode(bytes, None) {
        return Checked { text: text.into(), ..Checked::default() };
    }
    let text = semcast_signal::xml::decode(bytes).into_owned();
    let mut notes = Notes::new(&text);
    let what = "this is not text in UTF-8, UTF-16, Shift_JIS or EUC-JP; save the file as UTF-8";
    notes.error(text.matches(char::REPLACEMENT_CHARACTER).next().unwrap_or_default(), what);
    Checked { findings: notes.findings, text, ..Checked::default() }
}
