//! Cues as DVB stream events.

use semcast_signal::dvb;

use super::Error;
use super::position::{PositionTracker, SECOND};
use super::queue::{SendQueue, add_to, next_at};
use super::sender::{AT_START, REPEAT, Repeater, Sender};

const CUE: u16 = 1;
const PREFETCH: u16 = 2;

/// Each cue is a new version of one event, repeated until the next or the end of its window.
pub(super) struct DvbEvents {
    pid: u16,
    window: i64,
    queue: SendQueue,
    present: Vec<u8>,
    until: i64,
    version: u8,
    repeat_at: Option<i64>,
}

impl DvbEvents {
    pub fn new(pid: u16, queue: SendQueue, window: i64) -> Self {
        Self { pid, window, queue, present: Vec::new(), until: 0, version: 0, repeat_at: None }
    }

    pub fn prefetch(pid: u16, message: &[u8]) -> Result<Repeater, Error> {
        Ok(Repeater::new(pid, 2 * SECOND, [(AT_START, vec![dvb::event_section(PREFETCH, 0, message)?])]))
    }
}

impl Sender for DvbEvents {
    fn pid(&self) -> u16 {
        self.pid
    }

    fn next_at(&self) -> Option<i64> {
        next_at(&self.queue, self.repeat_at)
    }

    fn send(&mut self, now: i64, _: &PositionTracker) -> Result<Vec<Vec<u8>>, Error> {
        if let Some((at, message)) = self.queue.pop_front_if(|(at, _)| *at <= now) {
            self.version = self.version.wrapping_add(1);
            (self.present, self.until) = (dvb::event_section(CUE, self.version, &message)?, at + self.window);
        }
        self.repeat_at = Some(now + REPEAT).filter(|&at| at <= self.until);
        Ok(vec![self.present.clone()])
    }

    fn add_cue(&mut self, at: i64, message: &[u8]) {
        add_to(&mut self.queue, at, message.into());
    }
}

/// The XML by which an HbbTV page listens for the events of the stream with this tag.
pub(super) fn event_names(tag: u8) -> String {
    format!(
        r#"<?xml version="1.0" encoding="UTF-8"?>
<dsmcc xmlns="urn:dvb:mis:dsmcc:2009">
  <dsmcc_object component_tag="{tag}">
    <stream_event stream_event_id="{CUE}" stream_event_name="cue"/>
    <stream_event stream_event_id="{PREFETCH}" stream_event_name="prefetch"/>
  </dsmcc_object>
</dsmcc>
"#
    )
}
