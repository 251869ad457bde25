//! Turns SCTE-35 sections into messages.

use std::collections::VecDeque;

use super::messages::DataStream;
use super::{Signal, Summary};
use crate::scte35::Cue;
use crate::{Carrier, Identity, Malformed, Message, Stamp, When};

const MAX_REMEMBERED: usize = 256;
/// A cue without a time is a repeat only this soon after itself, since each break's may be the same.
const REPEATS_WITHIN: i64 = 10 * Stamp::HZ;

#[derive(Debug, Default)]
pub(super) struct Cues {
    timed: VecDeque<(Option<u32>, Identity)>,
    last_immediate: Option<(Identity, Option<Stamp>)>,
}

impl Cues {
    pub fn handle(
        &mut self,
        bytes: &[u8],
        origin: &DataStream,
        now: Option<Stamp>,
        counts: &mut Summary,
        out: &mut Vec<Signal>,
    ) -> Result<(), Malformed> {
        let cue = Cue::parse(bytes)?;
        if cue.is_heartbeat() {
            return Ok(());
        }
        // By its meaning, since a remultiplexer may split the same time differently.
        let service = origin.services.first().copied().unwrap_or_default().to_be_bytes();
        let opaque = if cue.id().is_none() { bytes } else { &[] };
        let identity = Identity::of(&[b"scte35", &service, &serde_json::to_vec(&cue).unwrap_or_default(), opaque]);
        if self.is_repeat(&cue, identity, now) {
            counts.repeats += 1;
            return Ok(());
        }
        counts.messages += 1;
        let mut message = Message::new(Carrier::Scte35, bytes.into());
        (message.id, message.duration, message.identity) =
            (cue.id().map(|id| id.to_string()), cue.length(), Some(identity));
        cue.describe(&mut message, None);
        let cancels =
            cue.cancel == Some(true) || (!cue.segments.is_empty() && cue.segments.iter().all(|segment| segment.cancel));
        let when = cue.pts.filter(|_| !cancels).map_or(When::Now, When::Pts);
        if cancels {
            // The same cue may be sent again, and is then new.
            self.timed.retain(|&(id, known)| id != cue.id() || known == identity);
        }
        out.push(Signal::Message(origin.label(message).into(), when));
        Ok(())
    }

    fn is_repeat(&mut self, cue: &Cue, identity: Identity, now: Option<Stamp>) -> bool {
        if cue.pts.is_none() {
            let is_soon =
                |then: Option<Stamp>| now.zip(then).is_none_or(|(now, then)| now.since(then).abs() < REPEATS_WITHIN);
            return self
                .last_immediate
                .replace((identity, now))
                .is_some_and(|(last, then)| last == identity && is_soon(then));
        }
        let is_known = self.timed.iter().any(|&(_, known)| known == identity);
        if !is_known {
            self.timed.push_front((cue.id(), identity));
            self.timed.truncate(MAX_REMEMBERED);
        }
        is_known
    }
}
