//! SCTE-35 cues, and what they mean for advertising breaks.

mod binary;
mod xml;

use jiff::SignedDuration;
use serde::Serialize;

use crate::{Message, Span, SpanKind, Stamp};

pub const TABLE_ID: u8 = 0xFC;
pub const STREAM_TYPE: u8 = 0x86;
/// Break, advertisements, placement opportunities and advert blocks. Each is ended by the next number.
const BREAK_STARTS: [u8; 7] = [0x22, 0x30, 0x32, 0x34, 0x36, 0x44, 0x46];

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Cue {
    pub command: &'static str,
    pub event_id: Option<u32>,
    pub cancel: Option<bool>,
    pub out_of_network: Option<bool>,
    pub immediate: Option<bool>,
    pub auto_return: Option<bool>,
    /// Seconds.
    pub duration: Option<f64>,
    /// Seconds, with the adjustment added.
    pub splice_time: Option<f64>,
    pub segments: Vec<Segmentation>,
    #[serde(skip)]
    pub pts: Option<Stamp>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Segmentation {
    pub event_id: u32,
    pub cancel: bool,
    #[serde(rename = "type")]
    pub kind: Option<u8>,
    pub duration: Option<f64>,
    pub upid_type: Option<u8>,
    /// In hexadecimal.
    pub upid: Option<String>,
}

impl Cue {
    pub fn is_heartbeat(&self) -> bool {
        matches!(self.command, "splice_null" | "bandwidth_reservation") && self.segments.is_empty()
    }

    pub fn id(&self) -> Option<u32> {
        self.event_id.or(self.segments.first().map(|segment| segment.event_id))
    }

    pub fn length(&self) -> Option<SignedDuration> {
        self.duration.or(self.segments.iter().find_map(|segment| segment.duration)).and_then(duration)
    }

    /// Adds the cue to a message that carries it. A span with no duration of its own takes `usual`.
    pub fn describe(&self, message: &mut Message, usual: Option<SignedDuration>) {
        let mut json = serde_json::to_value(self).unwrap_or_default();
        drop_nulls(&mut json);
        message.details.entry("cue").or_insert(json);
        let open = |kind, id, seconds: Option<f64>| Span::Open {
            kind,
            id,
            duration: seconds.and_then(duration).or(usual).filter(|length| length.is_positive()),
        };
        message.spans.extend(self.event_id.map(|id| match (self.cancel, self.out_of_network) {
            (Some(true), _) => Span::Cancel { id },
            (_, Some(true)) => open(SpanKind::Splice, id, self.duration),
            _ => Span::Close { kind: SpanKind::Splice, id },
        }));
        message.spans.extend(self.segments.iter().map(|segment| {
            let (id, start) = (segment.event_id, segment.kind.unwrap_or_default() & !1);
            match segment.kind {
                _ if segment.cancel => Span::Cancel { id },
                _ if !BREAK_STARTS.contains(&start) => Span::Other { id },
                Some(kind) if kind == start => open(SpanKind::Segment(start), id, segment.duration),
                _ => Span::Close { kind: SpanKind::Segment(start), id },
            }
        }));
    }

    fn at(&mut self, pts: Option<u64>, adjustment: u64) {
        self.pts = pts.map(|pts| Stamp::new(pts.wrapping_add(adjustment)));
        self.splice_time = self.pts.map(|pts| seconds(pts.ticks()));
    }
}

/// To the microsecond, which tells all ticks apart.
fn seconds(ticks: u64) -> f64 {
    (ticks as f64 / Stamp::HZ as f64 * 1e6).round() / 1e6
}

fn duration(seconds: f64) -> Option<SignedDuration> {
    SignedDuration::try_from_secs_f64(seconds).ok()
}

fn drop_nulls(json: &mut serde_json::Value) {
    match json {
        serde_json::Value::Object(object) => {
            object.retain(|_, value| !value.is_null());
            object.values_mut().for_each(drop_nulls);
        }
        serde_json::Value::Array(all) => all.iter_mut().for_each(drop_nulls),
        _ => {}
    }
}
