//! Tells what an input is from its content.

use semcast_sem::text;
use semcast_signal::manifest::is_html;
use semcast_signal::segment::is_lone_segment;
use semcast_signal::ts::Framing;

use super::{Connection, Interruption};

/// How far into an input its first packet may lie.
const MAX_LEAD: usize = 1 << 20;
const TEXT_SAMPLE: usize = 16 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Broadcast(Framing),
    Lines,
    Dash,
    Hls,
    Ait,
    /// MP4 or packed audio.
    Segment,
}

/// Also gives the bytes that it had to read.
pub async fn detect(connection: &mut Connection) -> Result<(Kind, Vec<u8>), Interruption> {
    let (mut start, mut tried) = (Vec::new(), 0);
    loop {
        let chunk = connection.next().await?;
        start.extend_from_slice(chunk.as_deref().unwrap_or_default());
        let is_last = chunk.is_none() || start.len() >= MAX_LEAD;
        // Each try reads all of it again, so tries grow rarer.
        if is_last || start.len() > tried + tried / 8 {
            tried = start.len();
            match Kind::of(&start, is_last) {
                Some(kind) => return Ok((kind, start)),
                None if is_last => return Err(Interruption::new("unrecognised", describe(&start))),
                None => {}
            }
        }
    }
}

impl Kind {
    pub fn of(start: &[u8], is_last: bool) -> Option<Self> {
        let is_object =
            |line: &str| line.trim().strip_prefix('{').is_some_and(|rest| rest.trim().starts_with(['"', '}']));
        let sample = sample(start);
        if is_object(sample.trim_start()) {
            return Some(Self::Lines);
        }
        if sample.trim_start().starts_with("#EXTM3U") {
            return Some(Self::Hls);
        }
        if sample.trim_start().starts_with('<') && (sample.contains("<MPD") || sample.contains(":MPD ")) {
            return Some(Self::Dash);
        }
        if sample.trim_start().starts_with('<') && sample.contains("ApplicationList") {
            return Some(Self::Ait);
        }
        if is_lone_segment(start) {
            return Some(Self::Segment);
        }
        let has_message = || sample.lines().any(|line| is_object(line) && line.contains("private_data"));
        Framing::detect(start, is_last).map(Self::Broadcast).or_else(|| has_message().then_some(Self::Lines))
    }
}

/// The start of an input as text, good enough to read its ASCII.
fn sample(start: &[u8]) -> String {
    let encoding = text::utf_16(start).map_or(encoding_rs::UTF_8, |(encoding, _)| encoding);
    encoding.decode(&start[..start.len().min(TEXT_SAMPLE)]).0.into()
}

fn describe(start: &[u8]) -> &'static str {
    let sample = sample(start).trim_start().to_ascii_lowercase();
    if sample.is_empty() {
        "it is empty"
    } else if is_html(&sample) {
        "it is an HTML page, not a stream"
    } else if sample.starts_with('[') {
        "it looks like a JSON array; write one message on each line"
    } else {
        "it is not a transport stream, bare sections, a manifest, a segment, or JSON Lines of messages"
    }
}
