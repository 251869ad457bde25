//! The tables of each segment, when to fetch them, and what has fired from them.

use std::collections::{BTreeSet, HashSet, VecDeque};

use backon::{BackoffBuilder, ExponentialBuilder};
use jiff::SignedDuration;
use semcast_signal::MediaTime;
use semcast_signal::atsc::{Activation, Amt, Dialect, EventRef, Tpt};

pub(super) const MAX_SEGMENTS: usize = 16;
const MAX_SPENT: usize = 1 << 16;
const NUMBERS_KEPT: SignedDuration = SignedDuration::from_mins(5);
const MAX_NUMBERS: usize = 4096;
/// An entry this short is a moment: its end only allows for a time base that comes late.
const MOMENT: SignedDuration = SignedDuration::from_secs(2);
const FIRST_RETRY: SignedDuration = SignedDuration::from_secs(1);
const LAST_RETRY: SignedDuration = SignedDuration::from_secs(60);

/// An event, and the media time at which it is to fire.
pub(super) type Key = (SignedDuration, EventRef);

#[derive(Debug, Default)]
pub(super) struct Segment {
    pub locator: String,
    pub tpt: Option<Tpt>,
    /// Of its last table, even one that has expired.
    pub dialect: Option<Dialect>,
    pub begin: SignedDuration,
    /// The clock when its tables last changed. What was over by then is not new.
    pub revised_at: Option<SignedDuration>,
    /// The clock's last reading, where recognition keeps it.
    pub played_to: SignedDuration,
    /// The viewer is back, so entries that have fired and are still in force bring their applications back.
    pub is_resuming: bool,
    /// The AMT's entries that have yet to be judged, latest first.
    pub activations: Vec<Activation>,
    /// Latest first too.
    all_activations: Vec<Activation>,
    /// Set by triggers.
    pub timed: BTreeSet<Key>,
    pub expires: Option<MediaTime>,
    pub fetch_at: Option<MediaTime>,
    pub is_fetching: bool,
    /// The version for which it was last fetched, so that a server which lags is not asked by every trigger.
    pub asked_for: Option<(u8, MediaTime)>,
    pub comes_by_air: bool,
    /// It was fetched ahead, and has not been on yet.
    pub is_coming: bool,
    /// The locator whose reply brought it. A service may keep that one locator for all its segments.
    pub brought_by: Option<String>,
    failures: u32,
    /// Of the activations that had one, and when each first came.
    numbers: VecDeque<(u64, MediaTime)>,
    /// Fired, or moved to another time.
    spent: HashSet<Key>,
    spent_order: VecDeque<Key>,
}

impl Segment {
    pub fn new(locator: &str) -> Self {
        Self { locator: locator.into(), ..Self::default() }
    }

    pub fn adopt(&mut self, tpt: Tpt, amt: Option<&Amt>, now: MediaTime, life: Option<SignedDuration>) {
        self.fetch_at = tpt.update_period.filter(|_| !self.comes_by_air).map(|period| now + period);
        // One that arrives expired is used until the next trigger has it fetched again.
        self.expires = life.map(|life| now + if life.is_positive() { life } else { LAST_RETRY });
        self.dialect = Some(tpt.dialect);
        (self.tpt, self.failures, self.begin) = (Some(tpt), 0, amt.map(|amt| amt.begin).unwrap_or_default());
        let entries = amt.iter().flat_map(|amt| &amt.activations);
        self.all_activations =
            entries.map(|entry| Activation { target: self.complete(entry.target), ..*entry }).rev().collect();
        self.all_activations.sort_by_key(|entry| std::cmp::Reverse(entry.start));
        self.rewind();
    }

    /// The clock has jumped, so every entry is judged again.
    pub fn rewind(&mut self) {
        self.activations.clone_from(&self.all_activations);
    }

    pub fn expire(&mut self) {
        (self.tpt, self.expires, self.timed, self.activations, self.all_activations) = Default::default();
    }

    pub fn want(&mut self, at: MediaTime) {
        if !self.is_fetching && !self.comes_by_air && (self.failures == 0 || self.fetch_at.is_none()) {
            self.fetch_at = Some(self.fetch_at.map_or(at, |planned| planned.min(at)));
        }
    }

    pub fn is_first_try(&self) -> bool {
        self.failures == 0
    }

    /// Whether a fetch for a version that a trigger named is planned or under way.
    pub fn is_about_to_change(&self, now: MediaTime) -> bool {
        self.is_first_try()
            && (self.is_fetching || self.asked_for.is_some_and(|(_, at)| self.fetch_at.is_some() && now <= at))
    }

    pub fn fail(&mut self, now: MediaTime) {
        let waits = ExponentialBuilder::new().with_min_delay(FIRST_RETRY.unsigned_abs()).with_max_times(6);
        let wait = waits.build().nth(self.failures as usize).and_then(|wait| wait.try_into().ok());
        self.fetch_at = Some(now + wait.unwrap_or(LAST_RETRY));
        self.failures += 1;
    }

    /// Fills in what the table leaves no doubt about, so that two spellings of an event are one.
    pub fn complete(&self, target: EventRef) -> EventRef {
        let apps = self.tpt.iter().flat_map(|tpt| &tpt.apps).filter(|app| target.app.is_none_or(|id| id == app.id));
        let mut found =
            apps.filter_map(|app| Some((app.id, app.events.iter().find(|event| event.id == target.event)?)));
        let (Some((app, event)), None) = (found.next(), found.next()) else { return target };
        let only_data = if let [(id, _)] = event.data[..] { id } else { None };
        EventRef { app: Some(app), data: target.data.or(only_data), ..target }
    }

    /// A new time moves the activation that waits, if there is one.
    pub fn activate(&mut self, key @ (time, target): Key) {
        let is_listed = self.entries_of(key).next().is_some();
        if self.spent.contains(&key) || self.timed.contains(&key) || self.timed.len() >= MAX_SPENT {
            return;
        }
        let listed = self.activations.iter().map(|entry| (entry.start, entry.target));
        let waiting =
            self.timed.iter().copied().chain(listed).filter(|other| other.1 == target && !self.spent.contains(other));
        if let Some(moved) = waiting.min_by_key(|(other, _)| (*other - time).abs()).filter(|_| !is_listed) {
            self.timed.remove(&moved);
            self.spend(moved);
        }
        self.timed.insert(key);
    }

    /// Notes an activation's number, and says whether it is not a repeat.
    pub fn is_new(&mut self, number: u64, now: MediaTime) -> bool {
        self.numbers.retain(|&(_, at)| now < at + NUMBERS_KEPT);
        let is_new = self.numbers.iter().all(|&(known, _)| known != number);
        if is_new {
            self.numbers.truncate(MAX_NUMBERS - 1);
            self.numbers.push_front((number, now));
        }
        is_new
    }

    /// Moves no other.
    pub fn add(&mut self, key: Key) {
        if !self.spent.contains(&key) && self.timed.len() < MAX_SPENT {
            self.timed.insert(key);
        }
    }

    /// The time of an activation of `target` that is listed, waits or has fired, within `slack` of `near`.
    pub fn known_time(&self, target: EventRef, near: SignedDuration, slack: SignedDuration) -> Option<SignedDuration> {
        let listed = self.all_activations.iter().map(|entry| (entry.start, entry.target));
        let mut known = listed.chain(self.timed.iter().chain(&self.spent_order).copied());
        known.find(|&(time, other)| other == target && (time - near).abs() <= slack).map(|(time, _)| time)
    }

    /// The viewer has gone back, so all may fire again but what has been in force throughout.
    pub fn replay_from(&mut self, position: SignedDuration) {
        let in_force =
            self.all_activations.iter().filter(|entry| entry.start < position && self.played_to <= entry.end);
        self.spent_order =
            in_force.map(|entry| (entry.start, entry.target)).filter(|key| self.spent.contains(key)).collect();
        self.spent = self.spent_order.iter().copied().collect();
        self.numbers.clear();
    }

    /// Says whether it had not been spent before.
    pub fn spend(&mut self, key: Key) -> bool {
        let is_new = self.spent.insert(key);
        self.spent_order.extend(is_new.then_some(key));
        if self.spent_order.len() > MAX_SPENT {
            self.spent_order.pop_front().inspect(|oldest| _ = self.spent.remove(oldest));
        }
        is_new
    }

    /// The next activation that is due at `clock`, for a viewer who has watched since `joined`, and whether it is new.
    /// Where `joined` `is_exact`, a moment before it was skipped, however lately.
    pub fn pop_due(&mut self, clock: SignedDuration, joined: SignedDuration, is_exact: bool) -> Option<(Key, bool)> {
        let joined = joined.max(self.revised_at.unwrap_or(SignedDuration::MIN));
        loop {
            let timed = self.timed.first().copied().filter(|(time, _)| *time <= clock);
            let (key, is_listed) =
                match (self.activations.pop_if(|entry| entry.start <= timed.map_or(clock, |(time, _)| time)), timed) {
                    (Some(entry), _) if entry.end < joined => continue,
                    (Some(entry), _) => ((entry.start, entry.target), true),
                    (None, Some(timed)) => (self.timed.take(&timed)?, false),
                    (None, None) => {
                        self.is_resuming = false;
                        return None;
                    }
                };
            if is_exact && key.0 < joined && self.entries_of(key).any(|entry| entry.end - entry.start <= MOMENT) {
                continue;
            }
            let is_new = self.spend(key);
            if is_new || (is_listed && self.is_resuming) {
                return Some((key, is_new));
            }
        }
    }

    /// Up to when the AMT keeps this activation in force.
    pub fn end_of(&self, key: Key) -> Option<SignedDuration> {
        self.entries_of(key).map(|entry| entry.end).max()
    }

    /// The AMT's entries with this time and target.
    fn entries_of(&self, (time, target): Key) -> impl Iterator<Item = &Activation> {
        let not_later = &self.all_activations[self.all_activations.partition_point(|entry| entry.start > time)..];
        not_later.iter().take_while(move |entry| entry.start == time).filter(move |entry| entry.target == target)
    }

    pub fn next_time(&self) -> Option<SignedDuration> {
        self.timed
            .first()
            .map(|(time, _)| *time)
            .into_iter()
            .chain(self.activations.last().map(|entry| entry.start))
            .min()
    }
}
