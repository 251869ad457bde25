//! Cues inside an MPD's events: as base64, or spelt out.

use super::{Cue, Segmentation, seconds};
use crate::manifest::decode_base64;
use crate::xml::Element;

impl Cue {
    pub(crate) fn within(event: &Element<'_>) -> Option<Self> {
        if let Some(binary) = event.find("Binary") {
            return Self::parse(&decode_base64(&binary.text)?).ok();
        }
        let section = event.find("SpliceInfoSection")?;
        let mut cue = Self {
            command: if section.child("TimeSignal").is_some() { "time_signal" } else { "splice_null" },
            ..Self::default()
        };
        if let Some(insert) = section.child("SpliceInsert") {
            cue.command = "splice_insert";
            cue.event_id = Some(insert.number("spliceEventId").unwrap_or_default());
            cue.cancel = Some(flag(insert, "spliceEventCancelIndicator") == Some(true));
            (cue.out_of_network, cue.immediate) =
                (flag(insert, "outOfNetworkIndicator"), flag(insert, "spliceImmediateFlag"));
            if let Some(length) = insert.child("BreakDuration") {
                (cue.auto_return, cue.duration) = (flag(length, "autoReturn"), length.number("duration").map(seconds));
            }
        }
        cue.at(
            section.find("SpliceTime").and_then(|time| time.number("ptsTime")),
            section.number("ptsAdjustment").unwrap_or(0),
        );
        cue.segments.extend(section.all("SegmentationDescriptor").map(|descriptor| {
            let upid = descriptor.child("SegmentationUpid");
            Segmentation {
                event_id: descriptor.number("segmentationEventId").unwrap_or_default(),
                cancel: flag(descriptor, "segmentationEventCancelIndicator") == Some(true),
                // Some packagers put the type on the child.
                kind: descriptor.number("segmentationTypeId").or_else(|| upid?.number("segmentationTypeId")),
                duration: descriptor.number("segmentationDuration").map(seconds),
                upid_type: upid.and_then(|upid| upid.number("segmentationUpidType")),
                upid: upid.map(|upid| upid.text.trim().into()),
            }
        }));
        Some(cue)
    }
}

fn flag(element: &Element<'_>, key: &str) -> Option<bool> {
    element.get(key).map(|value| value.eq_ignore_ascii_case("true") || value == "1")
}
