//! What devices send back to the TV's app. Replies are not kept: only an app that is connected gets them.

#[cfg(feature = "nats")]
use std::sync::Arc;
use std::time::Duration;

use semcast_io::locked;
use semcast_io::net::LimitCounts;
use semcast_sdk::{Reply, TvFrame};
use serde_json::Value;
use tokio::sync::broadcast;
use tokio::time::Instant;
use tokio_tungstenite::tungstenite::Utf8Bytes;

#[cfg(feature = "nats")]
use super::relay::Relay;
use super::{DeviceError, Member};
use crate::events;

pub const MAX_REPLY: usize = 4 << 10;
pub const REPLIES_A_SECOND: u32 = 5;
const BURST: u32 = 20;
const QUEUE: usize = 1024;

pub struct Replies {
    apps: broadcast::Sender<Utf8Bytes>,
    #[cfg(feature = "nats")]
    pub(super) relay: Option<Arc<Relay>>,
    limits: LimitCounts,
}

impl Replies {
    pub(super) fn new(limits: LimitCounts) -> Self {
        Self {
            apps: broadcast::Sender::new(QUEUE),
            #[cfg(feature = "nats")]
            relay: None,
            limits,
        }
    }

    /// Gives the number of apps that get it. `from` is `None` for the owner.
    pub fn send(&self, from: Option<&Member>, data: Value) -> Result<usize, DeviceError> {
        let Some(member) = from else {
            return self.send_as("owner".into(), "owner".into(), &mut Allowance::default(), data);
        };
        let name = locked(&member.row).name.clone();
        self.send_as(member.id.clone(), name, &mut locked(&member.replies), data)
    }

    /// For a sender that is not paired, and keeps its own allowance.
    pub fn send_as(
        &self,
        device: String,
        name: String,
        allowance: &mut Allowance,
        data: Value,
    ) -> Result<usize, DeviceError> {
        let refusal = if !allowance.take(Instant::now()) {
            Some(DeviceError::TooManyReplies)
        } else {
            (data.to_string().len() > MAX_REPLY).then_some(DeviceError::ReplyTooLarge)
        };
        if let Some(refusal) = refusal {
            self.limits.met("replies", &refusal.to_string());
            return Err(refusal);
        }
        let frame: TvFrame = TvFrame::Reply(Reply { device, name, data });
        let frame = Utf8Bytes::from(events::to_json(&frame));
        #[cfg(feature = "nats")]
        if let Some(relay) = &self.relay {
            return Ok(relay.pass_on(frame.clone()) + self.deliver(frame));
        }
        Ok(self.deliver(frame))
    }

    pub fn subscribe(&self) -> broadcast::Receiver<Utf8Bytes> {
        #[cfg(feature = "nats")]
        self.relay.iter().for_each(|relay| relay.news.notify_one());
        self.apps.subscribe()
    }

    /// To the apps on this gateway.
    pub(super) fn deliver(&self, frame: Utf8Bytes) -> usize {
        self.apps.send(frame).unwrap_or(0)
    }

    #[cfg(feature = "nats")]
    pub(super) fn receivers(&self) -> usize {
        self.apps.receiver_count()
    }
}

/// One device's rate limit.
#[derive(Default)]
pub struct Allowance {
    /// When it will have earned back all that it has spent.
    rested_at: Option<Instant>,
}

impl Allowance {
    fn take(&mut self, now: Instant) -> bool {
        let cost = Duration::from_secs(1) / REPLIES_A_SECOND;
        let rested_at = self.rested_at.map_or(now, |at| at.max(now)) + cost;
        let is_allowed = rested_at <= now + cost * BURST;
        if is_allowed {
            self.rested_at = Some(rested_at);
        }
        is_allowed
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn a_burst_passes_and_then_only_the_rate(pauses in prop::collection::vec(0..150u32, 20..200)) {
            let (mut allowance, start, mut elapsed, mut passed) = (Allowance::default(), Instant::now(), 0, 0);
            for pause in pauses {
                elapsed += pause;
                passed += u32::from(allowance.take(start + Duration::from_millis(elapsed.into())));
            }
            prop_assert!((BURST..=BURST + elapsed * REPLIES_A_SECOND / 1000).contains(&passed));
        }
    }
}
