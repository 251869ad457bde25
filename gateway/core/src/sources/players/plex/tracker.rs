//! Follows one of Plex's sessions through its notifications and its list of sessions. It reads no clock.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use jiff::SignedDuration;
use semcast_sdk::ReportedState;
use tokio::time::Instant;

use super::super::choice::{CLIENT_TIMEOUT, Viewer};
use super::replies::{Notification, Session};
use crate::playback::{Item, Report};

/// A `stopped` can get lost, or come under another key, so the list is asked for as well.
const ASK_EVERY: Duration = Duration::from_secs(5);
/// A session may be announced just before it is listed.
const ASK_AGAIN: Duration = Duration::from_millis(500);

/// Give it each notification, and the list of sessions at [`ask_at`](Self::ask_at) or when a [`Step`] calls for it.
pub struct Tracker {
    followed: Option<Followed>,
    /// The session that was followed before, whose `stopped` may come after its successor has begun.
    replaced: Option<String>,
    /// The sessions that are listed and not followed, whose notifications call for no look at the list.
    others: HashSet<String>,
    /// The sessions whose clients have fallen silent or have stopped, and which the server still lists.
    gone: HashSet<String>,
    has_reconnected: bool,
    ask_at: Instant,
}

pub enum Step {
    Nothing,
    Report(Report),
    /// Only the list says whose session this is, and what it plays.
    Look(Notification),
}

struct Followed {
    key: String,
    device: [String; 2],
    item: Arc<Item>,
    state: ReportedState,
    /// The server repeats it until the client reports another.
    offset: Option<SignedDuration>,
    /// When the offset or the state was new.
    changed_at: Instant,
    heard_at: Instant,
}

impl Tracker {
    pub fn new(now: Instant) -> Self {
        Self {
            followed: None,
            replaced: None,
            others: HashSet::new(),
            gone: HashSet::new(),
            has_reconnected: false,
            ask_at: now,
        }
    }

    /// Notifications have been missed, so the next list is reported whatever it holds.
    pub fn reconnect(&mut self, now: Instant) {
        self.has_reconnected = true;
        self.ask_at = now;
        self.others.clear();
    }

    pub fn ask_at(&self) -> Instant {
        self.ask_at
    }

    /// `is_awaited` is whether the list lacked something that a notification has told of.
    pub fn ask_later(&mut self, is_awaited: bool, now: Instant) {
        self.ask_at = now + if is_awaited { ASK_AGAIN } else { ASK_EVERY };
    }

    /// The key of the session.
    pub fn followed(&self) -> Option<&str> {
        self.followed.as_ref().map(|followed| followed.key.as_str())
    }

    /// Takes what the library adds to the followed item.
    pub fn set_item(&mut self, item: Item) -> Arc<Item> {
        let item = Arc::new(item);
        if let Some(followed) = &mut self.followed {
            followed.item = item.clone();
        }
        item
    }

    pub fn notice(&mut self, told: Notification) -> Step {
        let is_stop = told.state == ReportedState::Stopped;
        let is_other = self.others.contains(&told.key);
        let is_new_key = !is_other && self.replaced.as_ref() != Some(&told.key);
        let is_own = |followed: &&mut Followed| {
            let is_its_client = told.client.as_ref() == Some(&followed.device[1]);
            (followed.key == told.key || (is_stop && is_new_key && is_its_client)) && told.is_about(&followed.item)
        };
        match self.followed.as_mut().filter(is_own) {
            Some(followed) if is_stop => {
                // It may be listed for a moment longer.
                self.gone.insert(followed.key.clone());
                self.replaced = self.followed.take().map(|followed| followed.key);
                self.ask_at = told.at + ASK_AGAIN;
                Step::Report(Report { at: told.at, ..Report::of(ReportedState::Stopped) })
            }
            Some(followed) => Step::Report(followed.update(told.state, told.offset, told.at)),
            None if is_other => Step::Nothing,
            None if is_stop => {
                self.ask_at = self.ask_at.min(told.at + ASK_AGAIN);
                Step::Nothing
            }
            None => {
                self.gone.remove(&told.key);
                Step::Look(told)
            }
        }
    }

    /// Takes the list. `told` is newer than what that says of its session. It gives `None` if nothing is new.
    pub fn choose(
        &mut self,
        sessions: &[Session],
        fits: impl Fn(&Viewer) -> bool,
        told: Option<Notification>,
        at: Instant,
    ) -> Option<Report> {
        let is_told = |session: &Session| {
            told.as_ref().is_some_and(|told| told.key == session.key && told.is_about(&session.item))
        };
        self.ask_later(told.is_some() && !sessions.iter().any(is_told), at);
        let has_reconnected = std::mem::take(&mut self.has_reconnected);
        let old = self.followed.take();
        let is_silent =
            |session: &&Session| old.as_ref().is_some_and(|old| old.is_silent(session, at)) && !is_told(session);
        self.gone.extend(sessions.iter().filter(is_silent).map(|session| session.key.clone()));
        self.gone.retain(|key| sessions.iter().any(|session| session.key == *key));
        let alive = || sessions.iter().filter(|session| !self.gone.contains(&session.key));
        let chosen = || alive().filter(|session| fits(&session.viewer) && session.state != ReportedState::Stopped);
        // The newest session of the device comes first, since its next episode may be listed beside the last.
        let same_device = chosen()
            .filter(|session| old.as_ref().is_some_and(|old| old.device == session.viewer.device))
            .max_by_key(|session| (is_told(session), old.as_ref().is_some_and(|old| old.key == session.key)));
        let session = same_device.or(chosen().min_by_key(|session| session.state == ReportedState::Paused));
        let key = session.map(|session| &session.key);
        self.others = alive().filter(|other| Some(&other.key) != key).map(|other| other.key.clone()).collect();
        if let Some(old) = old.as_ref().filter(|old| Some(&old.key) != key) {
            self.replaced = Some(old.key.clone());
        }
        let Some(session) = session else { return Some(Report { at, ..Report::of(ReportedState::Stopped) }) };
        let (state, offset, at) = match told.as_ref().filter(|_| is_told(session)) {
            Some(told) => (told.state, told.offset, told.at),
            None => (session.state, session.offset, at),
        };
        let Some(old) = old.filter(|old| old.plays(session)) else {
            return Some(self.followed.insert(Followed::new(session, at)).update(state, offset, at));
        };
        let followed = self.followed.insert(old);
        has_reconnected.then(|| {
            let report = followed.update(state, offset, at);
            // The playhead has stood since the connection broke, and the listed offset may be older than that.
            Report { position: followed.position_at(at), ..report }
        })
    }
}

impl Followed {
    fn new(session: &Session, at: Instant) -> Self {
        Self {
            key: session.key.clone(),
            device: session.viewer.device.clone(),
            item: session.item.clone().into(),
            state: session.state,
            offset: None,
            changed_at: at,
            heard_at: at,
        }
    }

    /// A live session keeps its keys from one programme to the next.
    fn plays(&self, session: &Session) -> bool {
        self.key == session.key && self.item.key == session.item.key && self.item.title == session.item.title
    }

    /// Whether the list still has it playing where it was when its client was last heard, long ago.
    fn is_silent(&self, session: &Session, now: Instant) -> bool {
        let is_unchanged = self.plays(session) && (session.offset.is_none() || session.offset == self.offset);
        let is_playing = self.state == ReportedState::Playing && session.state == ReportedState::Playing;
        is_unchanged && is_playing && now - self.heard_at >= CLIENT_TIMEOUT
    }

    fn position_at(&self, now: Instant) -> Option<SignedDuration> {
        let played = if self.state == ReportedState::Playing { now - self.changed_at } else { Duration::ZERO };
        self.offset?.checked_add(played.try_into().ok()?)
    }

    fn update(&mut self, state: ReportedState, offset: Option<SignedDuration>, at: Instant) -> Report {
        let position = offset.filter(|_| offset != self.offset);
        if position.is_some() || state != self.state {
            self.changed_at = at;
        }
        self.state = state;
        self.offset = offset.or(self.offset);
        self.heard_at = at;
        Report { item: Some(self.item.clone()), position, at, ..Report::of(state) }
    }
}

#[cfg(test)]
mod tests;
