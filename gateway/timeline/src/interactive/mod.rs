//! Interactive programmes: triggers set a clock and point into tables, whose events drive applications.
//!
//! `now` is any clock that runs at the picture's pace. After each call, drain [`Engine::poll`], and call it again at
//! [`Engine::deadline`].

mod activate;
mod lifetimes;
mod playback;
mod segments;

use std::collections::VecDeque;
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use lifetimes::Owner;
pub use lifetimes::{App, Lifetimes, State};
pub use playback::Playback;
use segments::{Key, MAX_SEGMENTS, Segment};
use semcast_signal::atsc::{Dialect, Digits, EventRef, LiveTriggers, Tables, Trigger};
use semcast_signal::{MediaTime, Message};
use url::Url;

use crate::{Playhead, Precision, Schedule, Seek};

/// How long an activation waits for its table.
const TABLE_TIMEOUT: SignedDuration = SignedDuration::from_secs(30);
/// What was due this long before its table came still fires.
const FETCH_GRACE: SignedDuration = SignedDuration::from_secs(5);
/// On air, an activation without a time is a repeat this soon after itself.
const REPEATS_WITHIN: SignedDuration = SignedDuration::from_secs(10);
const MAX_PENDING: usize = 256;

#[derive(Debug)]
pub enum Effect {
    /// An application changed state.
    App(App),
    /// An event's data, or with a reason an event that could not be found.
    Message(Box<Message>, Option<Missing>),
    /// Get this locator's tables, and answer with [`Engine::handle_tables`].
    Fetch(String),
    /// Get a file ahead of its use.
    Prefetch(Url),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Missing {
    Event,
    Table,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arrival {
    /// From a signal or a live server, which both repeat themselves.
    OnAir,
    /// Through the API.
    Sent,
    /// For direct execution.
    Direct,
    /// From a recognition server, for the frame at this position. It lists every activation, so none moves another.
    Recognised(SignedDuration),
}

#[derive(Debug, Default)]
pub struct Engine {
    pub lifetimes: Lifetimes,
    capabilities: Vec<String>,
    random: u64,
    /// The present one first, and then by how lately they were named.
    segments: VecDeque<Segment>,
    has_segment: bool,
    base: Option<TimeBase>,
    /// Where recognition keeps the clock, the moment at which it stops.
    runs_until: Option<MediaTime>,
    /// Since when the clock has run without a jump.
    watched_since: MediaTime,
    pending: VecDeque<(Trigger, Arrival, MediaTime)>,
    last_untimed: VecDeque<(EventRef, MediaTime)>,
    /// Relative activations that came when there was no clock to put them on.
    relative: Schedule<EventRef>,
    last_relative: VecDeque<(EventRef, MediaTime)>,
    diffused: Schedule<(EventRef, Option<SignedDuration>)>,
    /// Each with how long after its moment it came.
    effects: VecDeque<(Effect, Duration)>,
}

/// The last position that was given. It is kept as written, since only its locator's table tells its radix.
#[derive(Debug)]
struct TimeBase {
    digits: Digits,
    at: MediaTime,
    rate: f64,
    locator: String,
}

impl Engine {
    /// `seed` decides this receiver's share of each spread and diffusion.
    pub fn new(capabilities: Vec<String>, seed: u64) -> Self {
        Self { capabilities, random: seed, ..Self::default() }
    }

    pub fn handle_trigger(&mut self, trigger: Trigger, arrival: Arrival, now: MediaTime) {
        self.advance(now);
        if arrival == Arrival::Direct {
            return self.execute_directly(trigger);
        }
        let before = self.playhead();
        let time = trigger.media_time.as_ref().and_then(|digits| digits.read(self.dialect()));
        let stays = self.present().is_some_and(|present| {
            present.brought_by.as_ref() == Some(&trigger.locator)
                && time.is_none_or(|time| Seek::of(time - present.begin, Precision::Reported) != Some(Seek::Back))
        });
        // A table that does not say how long it holds is fetched again when its segment comes back.
        let is_old =
            |segment: &Segment| segment.locator == trigger.locator && !segment.is_coming && segment.expires.is_none();
        let comes_back = !stays && self.segments.iter().skip(self.has_segment.into()).any(is_old);
        if !stays {
            self.enter_segment(&trigger.locator, now);
        }
        let (fetch_at, index) = (now + self.share(trigger.spread), self.segment_index(&trigger.locator));
        let segment = &mut self.segments[index];
        let is_asked =
            segment.asked_for.is_some_and(|(version, at)| Some(version) == trigger.version && now < at + FETCH_GRACE);
        let differs =
            segment.tpt.as_ref().is_some_and(|tpt| trigger.version.is_some() && trigger.version != tpt.version)
                && !is_asked;
        if (segment.tpt.is_none() && segment.fetch_at.is_none()) || differs || comes_back {
            segment.asked_for = trigger.version.map(|version| (version, fetch_at));
            segment.want(fetch_at);
        }
        let is_readable = |digits: &Digits| segment.dialect.is_none_or(|dialect| digits.read(dialect).is_some());
        // A live server knows the time on air, and recognition the time in the room.
        let may_set_clock = self.runs_until.is_none() || arrival != Arrival::OnAir;
        if let Some(digits) = trigger.media_time.clone().filter(|digits| may_set_clock && is_readable(digits)) {
            self.base = Some(TimeBase { digits, at: now, rate: 1.0, locator: trigger.locator.clone() });
            self.runs_until = None;
            if self.playhead().zip(before).is_none_or(|(after, before)| before.seek_to(after.start(), now).is_some()) {
                (self.watched_since, self.segments[0].revised_at) = (now, None);
                self.segments[0].rewind();
            }
        }
        if trigger.event.is_some() && trigger.number.is_none_or(|number| self.segments[index].is_new(number, now)) {
            if self.pending.len() == MAX_PENDING {
                self.pending.pop_front().inspect(|(oldest, ..)| self.pass_on(oldest, Missing::Table));
            }
            self.pending.push_back((trigger, arrival, now));
        }
    }

    /// The answer to a fetch; `None` if it failed. `today` places the tables' expiry.
    pub fn handle_tables(&mut self, locator: &str, tables: Option<Tables>, now: MediaTime, today: Timestamp) {
        self.advance(now);
        let Some(index) = self.segments.iter().position(|segment| segment.locator == locator) else { return };
        self.segments[index].is_fetching = false;
        match tables {
            Some(tables) => self.adopt(Some(index), tables, now, today),
            None => self.segments[index].fail(now),
        }
    }

    /// Tables that came in the broadcast, under their own ids. They are never fetched.
    pub fn handle_broadcast_tables(&mut self, tables: Tables, now: MediaTime, today: Timestamp) {
        self.advance(now);
        self.adopt(None, tables, now, today);
    }

    /// The channel has changed.
    pub fn retune(&mut self) {
        self.lifetimes.retune();
        (self.segments, self.has_segment, self.base, self.pending, self.last_untimed, self.diffused) =
            Default::default();
        self.runs_until = None;
        self.forget_relative();
    }

    /// The signal has been gone for long. Its applications end, but for those of the AITs that `is_kept`.
    pub fn lose_signal(&mut self, is_kept: impl Fn(&str) -> bool) {
        self.lifetimes.lose_signal(is_kept);
        self.has_segment = false;
        self.base = None;
        self.pending.clear();
        self.diffused = Schedule::default();
        self.forget_relative();
    }

    /// The viewer has sought in a recording, and its next time base will say where to.
    pub fn handle_seek(&mut self, seek: Seek) {
        self.base = None;
        self.pending.clear();
        self.last_untimed.clear();
        self.forget_relative();
        for segment in &mut self.segments {
            segment.timed.clear();
            if seek == Seek::Back {
                segment.replay_from(SignedDuration::MIN);
            }
        }
    }

    pub fn poll(&mut self, now: MediaTime) -> Option<Effect> {
        self.poll_with_lateness(now).map(|(effect, _)| effect)
    }

    /// Also gives how long ago the viewer saw its moment. That is zero for what is still in force.
    pub fn poll_with_lateness(&mut self, now: MediaTime) -> Option<(Effect, Duration)> {
        if self.effects.is_empty() {
            self.advance(now);
        }
        self.effects.pop_front()
    }

    pub fn deadline(&self, now: MediaTime) -> Option<MediaTime> {
        let times = self
            .present()
            .and_then(Segment::next_time)
            .into_iter()
            .chain(self.next_segment().map(|index| self.segments[index].begin));
        let on_clock = times.min().zip(self.playhead()).and_then(|(time, playhead)| {
            Some(now + playhead.time_until(MediaTime::default() + time, now)?.try_into().ok()?)
        });
        let tables = self.segments.iter().flat_map(|segment| [segment.fetch_at, segment.expires]);
        tables
            .chain([
                on_clock,
                self.relative.next_due(),
                self.diffused.next_due(),
                self.pending.front().map(|&(.., since)| since + TABLE_TIMEOUT),
            ])
            .flatten()
            .min()
    }

    /// The media clock. Another segment's time base counts only for one that says where on that clock it begins.
    pub fn clock(&self, now: MediaTime) -> Option<SignedDuration> {
        Some(self.playhead()?.position_at(now) - MediaTime::default())
    }

    fn playhead(&self) -> Option<Playhead> {
        let TimeBase { digits, at, rate, locator } = self.base.as_ref()?;
        let present = self.present()?;
        let dialect =
            self.segments.iter().find(|segment| segment.locator == *locator).and_then(|segment| segment.dialect);
        let position = MediaTime::default() + digits.read(dialect.unwrap_or_default())?;
        let playhead = Playhead::at(position, *at, *rate).until(self.runs_until.unwrap_or(MediaTime::MAX));
        (present.locator == *locator || present.begin.is_positive()).then_some(playhead)
    }

    /// The present segment's server of live triggers.
    pub fn live_triggers(&self) -> Option<&LiveTriggers> {
        let is_lost = self.runs_until.is_some() && self.base.is_none();
        self.present()?.tpt.as_ref()?.live.as_ref().filter(|_| !is_lost)
    }

    fn present(&self) -> Option<&Segment> {
        self.segments.front().filter(|_| self.has_segment)
    }

    fn dialect(&self) -> Dialect {
        self.present().and_then(|present| present.dialect).unwrap_or_default()
    }

    fn advance(&mut self, now: MediaTime) {
        for (index, segment) in self.segments.iter_mut().enumerate() {
            if segment.expires.is_some_and(|at| at <= now) {
                segment.expire();
                if index == 0 {
                    self.lifetimes.release(|app| matches!(app.owner, Owner::Segment(_)), "expired");
                }
            }
            // Only the present segment's tables are kept up; another's are fetched ahead once, or for a new version.
            let is_wanted =
                index == 0 || (segment.is_first_try() && (segment.tpt.is_none() || segment.asked_for.is_some()));
            if segment.fetch_at.take_if(|at| *at <= now).is_some() && is_wanted {
                segment.asked_for = segment.asked_for.filter(|_| index == 0);
                segment.is_fetching = true;
                self.effects.push_back((Effect::Fetch(segment.locator.clone()), Duration::ZERO));
            }
        }
        self.take_pending(now);
        loop {
            let (clock, next) = (self.clock(now), self.next_segment());
            let boundary = next.map(|index| self.segments[index].begin).filter(|&begin| Some(begin) <= clock);
            while let Some(((time, target), is_new)) = boundary.or(clock).and_then(|until| self.pop_due(until, now)) {
                let lateness = self.lateness((time, target), now);
                self.late_by(lateness, |engine| {
                    if is_new { engine.fire(target, Some(time), now) } else { engine.act(target, Some(time), false) }
                });
            }
            let Some(index) = next.filter(|_| boundary.is_some()) else { break };
            let watched_since = self.watched_since;
            self.enter_segment(&self.segments[index].locator.clone(), now);
            self.watched_since = watched_since;
        }
        while let Some((due, target)) = self.relative.next_due().zip(self.relative.pop_due(now)) {
            self.late_by((now - due).unsigned_abs(), |engine| engine.fire(target, None, now));
        }
        while let Some((due, (target, time))) = self.diffused.next_due().zip(self.diffused.pop_due(now)) {
            self.late_by((now - due).unsigned_abs(), |engine| engine.act(target, time, true));
        }
        self.flush_changes();
    }

    /// An activation from before the viewer joined was not held up by anything.
    fn lateness(&self, key @ (time, _): Key, now: MediaTime) -> Duration {
        let Some((playhead, segment)) = self.playhead().zip(self.present()) else { return Duration::ZERO };
        let position = MediaTime::default() + time;
        let was_watched = position >= playhead.position_at(self.watched_since);
        let lateness = playhead.time_since(position, now);
        let is_in_force = segment.end_of(key).is_some_and(|end| (end - time).unsigned_abs() >= lateness);
        if was_watched && !is_in_force { lateness } else { Duration::ZERO }
    }

    fn late_by(&mut self, lateness: Duration, act: impl FnOnce(&mut Self)) {
        self.flush_changes();
        let before = self.effects.len();
        act(self);
        self.flush_changes();
        self.effects.range_mut(before..).for_each(|(_, late)| *late = lateness);
    }

    fn pop_due(&mut self, until: SignedDuration, now: MediaTime) -> Option<(Key, bool)> {
        let joined = self.clock(self.watched_since)?.min(self.clock(now)?);
        self.segments.front_mut().filter(|_| self.has_segment)?.pop_due(until, joined, self.runs_until.is_some())
    }

    /// The segment that the clock runs into next, where one clock spans several.
    fn next_segment(&self) -> Option<usize> {
        let present = self.present().filter(|present| present.tpt.is_some())?;
        let later = self
            .segments
            .iter()
            .enumerate()
            .filter(|(_, segment)| segment.is_coming && segment.tpt.is_some() && segment.begin > present.begin);
        later.min_by_key(|(_, segment)| segment.begin).map(|(index, _)| index)
    }

    fn enter_segment(&mut self, locator: &str, now: MediaTime) {
        if self.present().is_some_and(|present| present.locator == locator) {
            return;
        }
        std::mem::take(&mut self.pending).iter().for_each(|(trigger, ..)| self.pass_on(trigger, Missing::Table));
        let index = self.segment_index(locator);
        let mut segment = self.segments.remove(index).unwrap_or_default();
        segment.rewind();
        (segment.is_coming, segment.is_resuming, segment.revised_at) = (false, true, None);
        segment.fetch_at = segment
            .tpt
            .as_ref()
            .and_then(|tpt| tpt.update_period)
            .filter(|_| !segment.comes_by_air)
            .map(|period| now + period);
        self.segments.push_front(segment);
        (self.has_segment, self.watched_since, self.diffused) = (true, now, Schedule::default());
        self.forget_relative();
        self.release_strangers("segment");
    }

    fn segment_index(&mut self, locator: &str) -> usize {
        self.segments.iter().position(|segment| segment.locator == locator).unwrap_or_else(|| {
            self.segments.truncate(MAX_SEGMENTS - 1);
            let index = self.segments.len().min(1);
            self.segments.insert(index, Segment::new(locator));
            index
        })
    }

    /// `asked` is the segment that the first TPT is for, whatever its id.
    fn adopt(&mut self, asked: Option<usize>, tables: Tables, now: MediaTime, today: Timestamp) {
        let asked = asked.map(|index| self.segments[index].locator.clone());
        for (number, tpt) in tables.tpts.into_iter().take(MAX_SEGMENTS / 2).enumerate() {
            let locator = asked.clone().filter(|_| number == 0).unwrap_or_else(|| tpt.id.clone());
            let amt = tables.amts.iter().find(|amt| amt.segment == tpt.id || (amt.segment.is_empty() && number == 0));
            let (index, life) =
                (self.segment_index(&locator), tpt.expires.map(|expires| today.duration_until(expires)));
            let usable = tpt.apps.iter().filter(|app| self.is_usable(&tpt, app));
            let content: Vec<_> = usable.flat_map(|app| app.content.iter().cloned()).take(MAX_PENDING).collect();
            if self.segments[index].tpt.as_ref().is_none_or(|old| old.version != tpt.version) {
                self.effects.extend(content.into_iter().map(|url| (Effect::Prefetch(url), Duration::ZERO)));
            }
            let is_present = index == 0 && self.has_segment;
            let segment = &mut self.segments[index];
            let is_update = segment.tpt.is_some();
            (segment.comes_by_air, segment.is_coming) =
                (asked.is_none(), !is_present && (segment.is_coming || !is_update));
            if number > 0 {
                segment.brought_by.clone_from(&asked);
            }
            segment.adopt(tpt, amt, now, life);
            if is_present {
                if is_update {
                    self.segments[0].revised_at = self.clock(now);
                } else {
                    self.watched_since = self.watched_since.max(now + -FETCH_GRACE);
                }
                self.release_strangers(if is_update { "table" } else { "segment" });
            }
        }
        if asked.is_none() || self.present().map(|present| &present.locator) == asked.as_ref() {
            for locator in tables.coming.iter().take(MAX_SEGMENTS / 4) {
                let index = self.segment_index(locator);
                let segment = &mut self.segments[index];
                if segment.tpt.is_none() {
                    segment.brought_by.clone_from(&asked);
                    segment.want(now);
                }
            }
        }
    }

    fn take_pending(&mut self, now: MediaTime) {
        while let Some((trigger, arrival, since)) = self.pending.pop_front() {
            let is_changing = |segment: &Segment| {
                segment.locator == trigger.locator
                    && segment.tpt.as_ref().is_some_and(|tpt| tpt.version != trigger.version)
                    && segment.is_about_to_change(now)
            };
            let awaits_version = trigger.version.is_some() && self.segments.iter().any(is_changing);
            let (dialect, segment) = (self.dialect(), &mut self.segments[0]);
            let is_overdue = now >= since + TABLE_TIMEOUT;
            if (segment.tpt.is_none() || awaits_version) && !is_overdue {
                return self.pending.push_front((trigger, arrival, since));
            }
            let Some(target) = trigger.event.map(|target| segment.complete(target)) else { continue };
            match trigger.event_time.as_ref().or(trigger.event_offset.as_ref()).map(|digits| digits.read(dialect)) {
                _ if segment.tpt.is_none() => self.pass_on(&trigger, Missing::Table),
                Some(Some(offset)) if trigger.event_time.is_none() => {
                    self.activate_relative(target, offset, arrival, since)
                }
                Some(Some(time)) if trigger.number.is_some() || matches!(arrival, Arrival::Recognised(_)) => {
                    segment.add((time, target))
                }
                Some(Some(time)) => segment.activate((time, target)),
                Some(None) => self.pass_on(&trigger, Missing::Event),
                None if arrival != Arrival::Sent && trigger.number.is_none() && self.is_repeat(target, since) => {}
                None => self.fire(target, None, now),
            }
        }
    }

    fn is_repeat(&mut self, target: EventRef, now: MediaTime) -> bool {
        let is_repeat = self.last_untimed.iter().any(|&(known, at)| known == target && now < at + REPEATS_WITHIN);
        self.last_untimed.retain(|&(known, _)| known != target);
        self.last_untimed.push_front((target, now));
        self.last_untimed.truncate(MAX_PENDING);
        is_repeat
    }

    /// A random part of `whole`.
    fn share(&mut self, whole: Option<SignedDuration>) -> SignedDuration {
        self.random = self.random.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        whole.unwrap_or_default().mul_f64((self.random >> 40) as f64 / f64::from(1 << 24))
    }

    fn flush_changes(&mut self) {
        self.effects.extend(self.lifetimes.changes.drain(..).map(|app| (Effect::App(app), Duration::ZERO)));
    }
}
