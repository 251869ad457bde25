//! The messages of a DASH or HLS presentation, waiting for the picture.

use std::collections::HashMap;

use jiff::SignedDuration;
use semcast_signal::manifest::{MAX_EVENTS, Timed};
use semcast_signal::{Identity, MediaTime, Message, Span};

use crate::Schedule;
use crate::seen::{Seen, key};

/// How long before its time a message is prepared, which starts the fetch of its definition.
pub const LEAD: SignedDuration = SignedDuration::from_secs(30);

/// Each message fires once, in order of time, however often it is listed. `T` is what preparing one gives.
#[derive(Debug)]
pub struct Playout<T> {
    far: Schedule<Waiting<T>>,
    near: Schedule<Waiting<T>>,
    seen: Seen,
    /// What was over by this time is not delivered.
    joined_at: Option<MediaTime>,
    now: MediaTime,
}

#[derive(Debug)]
struct Waiting<T> {
    timed: Timed,
    /// By the manifest, and not in a segment.
    is_listed: bool,
    prepared: Option<T>,
}

#[derive(Debug)]
pub struct Fired<T> {
    /// `None` where the stream does not say.
    pub at: Option<MediaTime>,
    pub message: Message,
    pub prepared: Option<T>,
    /// It began before the viewer joined.
    pub is_from_before: bool,
}

impl<T> Default for Playout<T> {
    fn default() -> Self {
        Self {
            far: Schedule::default(),
            near: Schedule::default(),
            seen: Seen::default(),
            joined_at: None,
            now: MediaTime::MIN,
        }
    }
}

impl<T> Playout<T> {
    /// Starts over at `position`, as a viewer who tunes in or seeks there. Manifests are then to be listed again.
    pub fn join(&mut self, position: MediaTime) {
        self.seen.keep_in_force(self.now, position);
        (self.far, self.near, self.joined_at, self.now) =
            (Schedule::default(), Schedule::default(), Some(position), position);
    }

    /// Takes all that a manifest lists. What waits is brought up to date, and withdrawn if it is no longer listed
    /// though still beyond `edge`, the newest moment of the stream. Gives the number that found no room.
    pub fn list(&mut self, messages: Vec<Timed>, edge: MediaTime) -> usize {
        let listed: HashMap<_, _> = messages.iter().map(|timed| (key(timed), timed)).collect();
        for schedule in [&mut self.far, &mut self.near] {
            schedule.retain(|at, waiting| {
                let key = key(&waiting.timed);
                let stays = !waiting.is_listed || listed.get(&key).map_or(at <= edge, |&new| *new == waiting.timed);
                if !stays {
                    self.seen.remove(&key);
                }
                stays
            });
        }
        self.take(true, messages)
    }

    /// Takes a segment's messages. Gives the number that found no room.
    pub fn add(&mut self, messages: Vec<Timed>) -> usize {
        self.take(false, messages)
    }

    /// The next message that is due. `prepare` gets each that will be soon.
    pub fn poll(&mut self, now: MediaTime, mut prepare: impl FnMut(&Message) -> T) -> Option<Fired<T>> {
        self.now = now;
        // One at a time while they are due, so that a backlog is not all prepared at once.
        while let Some(next) = self
            .far
            .next_due()
            .filter(|&next| next <= now + LEAD && self.near.next_due().is_none_or(|near| near > now || next < near))
        {
            let mut waiting = self.far.pop_due(next)?;
            waiting.prepared = (!waiting.timed.message.is_silent).then(|| prepare(&waiting.timed.message));
            self.near.add(next, waiting);
        }
        let Waiting { timed: Timed { at, message, .. }, prepared, .. } = self.near.pop_due(now)?;
        // What a message says and when, so that a second goal with the same bytes is another message.
        let time = message.media_time.unwrap_or_default().to_string();
        let identity =
            message.identity.map(|identity| Identity::of(&[identity.to_string().as_bytes(), time.as_bytes()]));
        let is_from_before = at.is_some() && at < self.joined_at;
        Some(Fired { at, message: Message { identity, ..message }, prepared, is_from_before })
    }

    /// When a poll will next have something to do.
    pub fn deadline(&self) -> Option<MediaTime> {
        self.near.next_due().into_iter().chain(self.far.next_due().map(|next| next + -LEAD)).min()
    }

    /// The time of the next message.
    pub fn next_due(&self) -> Option<MediaTime> {
        self.near.next_due().into_iter().chain(self.far.next_due()).min()
    }

    /// Messages that wait or are remembered.
    pub fn held(&self) -> usize {
        self.far.len() + self.near.len() + self.seen.len()
    }

    fn take(&mut self, is_listed: bool, messages: Vec<Timed>) -> usize {
        let (mut refused, mut cancellations) = (0, HashMap::new());
        for mut timed in messages {
            let is_over = timed
                .at
                .zip(self.joined_at)
                .is_some_and(|(at, joined)| at < joined && timed.until.is_none_or(|until| until <= joined));
            let is_new = self.seen.insert(&timed, self.now);
            let at = timed.at.unwrap_or(MediaTime::MIN);
            // What is over, or was given before a seek, still counts towards whether a break is on.
            let counts_again = !is_new && self.joined_at == Some(self.now) && at < self.now;
            timed.message.is_silent |= is_over || !is_new;
            if !(is_new || counts_again) || (timed.message.is_silent && timed.message.spans.is_empty()) {
                continue;
            }
            if self.far.len() + self.near.len() >= 2 * MAX_EVENTS {
                self.seen.remove(&key(&timed));
                refused += 1;
                continue;
            }
            for span in &timed.message.spans {
                if let Span::Cancel { id } = *span {
                    cancellations.insert(id, (at, None));
                }
            }
            self.far.add(at, Waiting { timed, is_listed, prepared: None });
        }
        if !cancellations.is_empty() {
            for schedule in [&mut self.near, &mut self.far] {
                schedule.retain(|at, waiting| !is_cancelled(at, &waiting.timed.message, &mut cancellations));
            }
        }
        self.seen.sweep(self.now);
        refused
    }
}

/// A cancellation withdraws the next cue of its id, and not later ones that use the id again.
fn is_cancelled(
    at: MediaTime,
    message: &Message,
    cancellations: &mut HashMap<u32, (MediaTime, Option<MediaTime>)>,
) -> bool {
    message.spans.iter().filter_map(|span| span.cue_id()).any(|id| {
        cancellations.get_mut(&id).is_some_and(|(from, struck)| at >= *from && *struck.get_or_insert(at) == at)
    })
}
