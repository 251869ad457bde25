//! Shares out the frames of a programme among its messages.
//!
//! First come the messages with a rhythm: VP1, presentation time, content id and URI. Cues take the room that those
//! leave. What is still free goes to a second copy of each cue, to the prefetch, and to more presentation times.

mod layout;

use std::ops::Range;

use jiff::SignedDuration;

use self::layout::{Encoded, Layout};
use super::{Content, ContentId, DynamicEvent, Message, System, Uri, Vp1};

/// How late a cue may be whole, where too few frames come before it. A receiver fires such a cue on arrival.
pub const MAX_LATE: SignedDuration = SignedDuration::from_secs(2);
/// How far ahead a cue starts, unless a crowd of them has to start earlier.
const LEAD: SignedDuration = SignedDuration::from_secs(3);
const TIME_EVERY: SignedDuration = SignedDuration::from_millis(500);
const LABELS_EVERY: SignedDuration = SignedDuration::from_secs(2);
const PREFETCH_EVERY: SignedDuration = SignedDuration::from_secs(5);
/// The standard's least time for which a VP1 message is repeated.
const VP1_LASTS: SignedDuration = SignedDuration::from_micros(166_600);
/// An interval that has no frame this near its start goes without VP1, which would set a clock wrong.
const VP1_WITHIN: SignedDuration = SignedDuration::from_millis(50);
/// However low the frame rate, so many frames lie between two turns of a message that has a rhythm.
const LEAST_PAUSE: usize = 4;

/// What a watermark is to say. Times count from the first picture.
#[derive(Clone, Debug)]
pub struct WatermarkSpec {
    pub system: System,
    pub content_id: Option<ContentId>,
    /// In the small domain.
    pub vp1_server: Option<u32>,
    pub uri: Option<Uri>,
    pub cues: Vec<DynamicEvent>,
    /// Sent again and again until the last cue, each time with the next id, and due as soon as it is whole.
    pub prefetch: Option<DynamicEvent>,
}

/// Why a programme does not fit. A `cue` is an index into [`WatermarkSpec::cues`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unfit {
    #[error("the URI is too long for a watermark")]
    LongUri,
    #[error("a message is too long for a watermark")]
    LongEvent,
    #[error("the video ends before the watermark has carried this cue")]
    Ended { cue: usize },
    #[error("too few frames come before this cue, so the watermark would carry it {:.1} s late", .0.by.as_secs_f64())]
    Crowded(Late),
}

/// A cue that is whole only after its time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Late {
    pub cue: usize,
    pub by: SignedDuration,
}

/// The bytes of every frame.
#[derive(Debug)]
pub struct Plan {
    system: System,
    frames: Vec<u8>,
    late: Vec<Late>,
}

impl Plan {
    /// `times` holds the presentation time of each frame, in rising order.
    pub fn new(spec: &WatermarkSpec, times: &[SignedDuration]) -> Result<Self, Unfit> {
        let mut planner = Planner { layout: Layout::new(spec.system, times), times };
        if let Some(server) = spec.vp1_server {
            planner.add_vp1(server);
        }
        planner.add_times();
        let content = spec.content_id.clone().map(|id| Content { id: Some(id), ..Content::default() });
        for label in content.map(Message::Content).into_iter().chain(spec.uri.clone().map(Message::Uri)) {
            planner.add_label(&label)?;
        }
        let late = planner.add_events(&spec.cues, spec.prefetch.clone())?;
        for frame in 0..times.len() {
            planner.layout.place_time(frame);
        }
        Ok(Self { system: spec.system, frames: planner.layout.into_bytes(), late })
    }

    pub fn late(&self) -> &[Late] {
        &self.late
    }

    /// Fills the top line of a frame, which has at least 240 pixels. The second line is to be the same.
    pub fn paint(&self, frame: usize, line: &mut [u16]) {
        self.system.paint(self.frames.chunks(self.system.frame_size()).nth(frame).unwrap_or_default(), line);
    }
}

struct Planner<'a> {
    layout: Layout<'a>,
    times: &'a [SignedDuration],
}

/// A cue on its way into the frames.
struct Due {
    cue: usize,
    time: SignedDuration,
    message: Encoded,
    /// The last frame at which it can start, so that it and all later cues are whole in time.
    last_start: usize,
}

impl Planner<'_> {
    fn add_vp1(&mut self, server: u32) {
        let mut frame = 0;
        while let Some(&time) = self.times.get(frame) {
            let interval = ((time + VP1_WITHIN).as_millis() / Vp1::INTERVAL.as_millis()) as u32;
            let code = Vp1 { is_large_domain: false, server, interval, query: false };
            let near = frame..self.frames_until(code.start() + VP1_WITHIN);
            if let Some(first) = near.min_by_key(|&frame| (self.times[frame] - code.start()).abs()) {
                for frame in first..self.frame_from(self.times[first] + VP1_LASTS) {
                    Message::Vp1 { code, offset: None }.to_bytes().and_then(|vp1| self.add(vp1, frame..=frame));
                }
            }
            frame = self.frame_from(code.start() + Vp1::INTERVAL - VP1_WITHIN).max(frame + 1);
        }
    }

    fn add_times(&mut self) {
        let mut from = 0;
        while let Some(frame) = (from..self.times.len()).find(|&frame| self.layout.place_time(frame)) {
            from = self.next_turn(frame..frame + 1, TIME_EVERY);
        }
    }

    fn add_label(&mut self, label: &Message) -> Result<(), Unfit> {
        let label = label.to_bytes().filter(|label| self.layout.can_hold(label)).ok_or(Unfit::LongUri)?;
        let mut from = 0;
        while let Some(span) = self.add(label.clone(), from..self.times.len()) {
            from = self.next_turn(span, LABELS_EVERY);
        }
        Ok(())
    }

    fn add_events(&mut self, cues: &[DynamicEvent], mut prefetch: Option<DynamicEvent>) -> Result<Vec<Late>, Unfit> {
        let queue = self.queue(cues)?;
        let (Some(first), Some(last)) = (queue.first(), queue.last()) else { return Ok(Vec::new()) };
        let opening = self.add_prefetch(&mut prefetch, 0..first.last_start)?;

        let (mut late, mut ends) = (Vec::new(), Vec::new());
        for &Due { cue, time, ref message, last_start } in &queue {
            let start = self.frame_from(time - LEAD).min(last_start).max(ends.last().copied().unwrap_or(0));
            let end = self.add(message.clone(), start..self.times.len()).ok_or(Unfit::Ended { cue })?.end;
            match self.times[end - 1] - time {
                by if by > MAX_LATE => return Err(Unfit::Crowded(Late { cue, by })),
                by if by.is_positive() => late.push(Late { cue, by }),
                _ => {}
            }
            ends.push(end);
        }

        // As late as can be, for a viewer who has just tuned in or lost a frame of the first copy.
        for (due, end) in queue.iter().zip(ends) {
            let frames = end.max(self.frame_from(due.time - LEAD))..self.frames_until(due.time);
            self.add(due.message.clone(), frames.rev());
        }
        let mut from = opening.map_or(0, |span| self.next_turn(span, PREFETCH_EVERY));
        while let Some(span) = self.add_prefetch(&mut prefetch, from..self.frames_until(last.time))? {
            from = self.next_turn(span, PREFETCH_EVERY);
        }
        Ok(late)
    }

    /// The cues in the order of their times.
    fn queue(&self, cues: &[DynamicEvent]) -> Result<Vec<Due>, Unfit> {
        let video_end = match *self.times {
            [.., before, last] => last + (last - before),
            _ => SignedDuration::ZERO,
        };
        let mut queue = Vec::new();
        for (cue, event) in cues.iter().enumerate() {
            if event.time > video_end {
                return Err(Unfit::Ended { cue });
            }
            queue.push(Due { cue, time: event.time, message: encoded(event)?, last_start: 0 });
        }
        queue.sort_by_key(|due| due.time);
        let mut end = self.times.len();
        for due in queue.iter_mut().rev() {
            let frames = 0..end.min(self.frames_until(due.time));
            end = self.layout.find(&due.message, frames.rev()).map_or(0, |slots| slots.frames().start);
            due.last_start = end;
        }
        Ok(queue)
    }

    fn add_prefetch(
        &mut self,
        prefetch: &mut Option<DynamicEvent>,
        frames: Range<usize>,
    ) -> Result<Option<Range<usize>>, Unfit> {
        let Some(prefetch) = prefetch else { return Ok(None) };
        let Some(slots) = self.layout.find(&encoded(prefetch)?, frames) else { return Ok(None) };
        prefetch.time = self.times[slots.frames().end - 1];
        let span = self.layout.place(encoded(prefetch)?, slots);
        prefetch.id = prefetch.id.wrapping_add(1);
        Ok(Some(span))
    }

    fn add(&mut self, message: Encoded, frames: impl Iterator<Item = usize>) -> Option<Range<usize>> {
        let slots = self.layout.find(&message, frames)?;
        Some(self.layout.place(message, slots))
    }

    fn next_turn(&self, last_turn: Range<usize>, every: SignedDuration) -> usize {
        self.frame_from(self.times[last_turn.start] + every).max(last_turn.end + LEAST_PAUSE)
    }

    /// The first frame at or after a time.
    fn frame_from(&self, time: SignedDuration) -> usize {
        self.times.partition_point(|&frame| frame < time)
    }

    /// How many frames have been shown by a time.
    fn frames_until(&self, time: SignedDuration) -> usize {
        self.times.partition_point(|&frame| frame <= time)
    }
}

fn encoded(event: &DynamicEvent) -> Result<Encoded, Unfit> {
    Message::Event(event.clone()).to_bytes().ok_or(Unfit::LongEvent)
}

#[cfg(test)]
mod tests;
