//! The small files beside a film. A bad line of any is named and skipped.

pub mod comskip;
pub mod edl;
pub mod offset;
pub mod wind;

use jiff::SignedDuration;
use semcast_signal::text;
pub use semcast_studio::Fault;
use semcast_studio::parse_time;

/// Bytes of any of them but a cue sheet.
pub const MAX_SIDECAR: usize = 1 << 20;
/// Further bad lines are skipped without a word.
const MAX_FAULTS: usize = 100;

/// What a file holds, and what is wrong with the lines that were left out.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Parsed<T> {
    pub value: T,
    pub faults: Vec<Fault>,
}

impl<T: Default> Parsed<T> {
    /// Gives `take` each line that is not blank, without the space around it.
    fn by_lines(bytes: &[u8], mut take: impl FnMut(&mut T, &str) -> Result<(), String>) -> Self {
        let mut parsed = Self::default();
        if bytes.len() > MAX_SIDECAR {
            parsed.faults.push(Fault::at_start(format!("the file is over the limit of {} MiB", MAX_SIDECAR >> 20)));
            return parsed;
        }
        for (text, line) in decode(bytes).lines().map(str::trim).zip(1..).filter(|(text, _)| !text.is_empty()) {
            if let Err(what) = take(&mut parsed.value, text)
                && parsed.faults.len() < MAX_FAULTS
            {
                parsed.faults.push(Fault { line, column: 1, what });
            }
        }
        parsed
    }
}

/// A stray byte costs only its line.
fn decode(bytes: &[u8]) -> String {
    let text = text::decode(bytes, None).unwrap_or_else(|| String::from_utf8_lossy(bytes));
    text.replace('\u{FEFF}', "")
        .replace('\u{A0}', " ")
        .replace("\r\r\n", "\n")
        .replace("\r\n", "\n")
        .replace('\r', "\n")
}

/// A comma is a decimal mark here, since these files have no thousands.
fn time(text: &str) -> Result<SignedDuration, String> {
    parse_time(&text.replace(',', "."))
}

fn signed_time(text: &str) -> Result<SignedDuration, String> {
    match text.trim().strip_prefix(['-', '−', '–']) {
        Some(rest) => time(rest).map(|time| -time),
        None => time(text.trim().trim_start_matches('+')),
    }
}

fn frame_time(frame: &str, rate: f64) -> Result<SignedDuration, String> {
    let time = frame.parse::<u32>().ok().and_then(|frame| crate::time_of(f64::from(frame) / rate));
    time.ok_or_else(|| format!("{} is not the number of a frame", quoted(frame)))
}

fn span(start: SignedDuration, end: SignedDuration) -> Result<crate::Span, String> {
    if start <= end { Ok(start..end) } else { Err("it ends before it starts".into()) }
}

fn quoted(text: &str) -> String {
    format!("{:?}", text.chars().take(40).collect::<String>())
}

#[cfg(test)]
pub(crate) mod testing {
    use proptest::prelude::*;

    /// Saves text as one of the usual editors would.
    pub fn saved(text: &str, (encoding, ending): (usize, usize)) -> Vec<u8> {
        let text = text.replace('\n', ["\n", "\r\n", "\r"][ending]);
        let marked = format!("\u{FEFF}{text}");
        match encoding {
            0 => text.into(),
            1 => marked.into(),
            2 => marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            _ => marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        }
    }

    pub fn any_editor() -> impl Strategy<Value = (usize, usize)> {
        (0..4usize, 0..3usize)
    }
}
