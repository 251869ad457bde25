//! The messages of one source, waiting on their services' clocks.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use semcast_signal::arib::NptReference;
use semcast_signal::{Identity, MediaTime, Stamp, When};

use crate::Schedule;
use crate::clock::{Placement, ServiceClock};
use crate::pcr::Step;

/// Messages of one source that may wait for their time.
pub const MAX_WAITING: usize = 1024;
/// The longest that a message waits, on the stream's clock.
pub const MAX_WAIT: SignedDuration = SignedDuration::from_hours(24);
/// The longest that it waits for the NPT reference or time of day that would place it.
pub const MAX_WAIT_FOR_REFERENCE: SignedDuration = SignedDuration::from_mins(5);

/// Decides when each message of a broadcast fires.
///
/// Tell it what the stream says, in order, and [`poll`](Self::poll) after each call. Every item comes out exactly
/// once, unless [`retune`](Self::retune) cancels it.
#[derive(Debug)]
pub struct Timeline<T> {
    services: BTreeMap<Option<u16>, Service<T>>,
    time_of_day: Option<Timestamp>,
    due: VecDeque<Due<T>>,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Due<T> {
    pub item: T,
    /// Its own time if it had one; otherwise its service's latest PCR.
    pub media_time: Option<MediaTime>,
    pub timing: Timing,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Timing {
    /// Its time has come.
    Reached,
    /// The stream never said when its time is, or said that it is beyond [`MAX_WAIT`].
    Unknown,
    /// [`MAX_WAITING`] messages were waiting already.
    NoRoom,
}

/// What a clock reference did to its service's clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ClockStep {
    /// The playing time since the last one, which is nothing across a jump.
    pub played: Duration,
    /// If another clock began: from the old one's last reading to the new one's.
    pub restarted_by: Option<SignedDuration>,
}

#[derive(Debug)]
struct Service<T> {
    clock: ServiceClock,
    waiting: Schedule<Waiting<T>>,
}

#[derive(Debug)]
struct Waiting<T> {
    item: T,
    identity: Option<Identity>,
    when: When,
    /// When it began to wait.
    since: Option<MediaTime>,
}

impl<T> Default for Timeline<T> {
    fn default() -> Self {
        Self { services: BTreeMap::new(), time_of_day: None, due: VecDeque::new() }
    }
}

impl<T> Timeline<T> {
    /// Gives the playing time since the service's last PCR, which is nothing across a jump.
    pub fn handle_pcr(&mut self, service: u16, pcr: Stamp, discontinuous: bool) -> Duration {
        self.step_clock(service, pcr, discontinuous).played
    }

    /// The same, and says whether the clock restarted.
    pub fn step_clock(&mut self, service: u16, pcr: Stamp, discontinuous: bool) -> ClockStep {
        let (service, due) = self.service(Some(service));
        let before = service.clock.pcr;
        let step = service.clock.handle_pcr(pcr, discontinuous);
        let after = service.clock.pcr;
        match step {
            Step::Restarted => service.revise(due, |waiting| {
                waiting.since = None;
                if let When::Pts(pts) = &mut waiting.when {
                    *pts = before.carry_over(*pts, &after);
                }
            }),
            Step::Ran(_) if !before.is_doubtful() => service.release(due),
            _ => service.revise(due, |_| {}),
        }
        let jump = after.now().zip(before.last_believed()).map(|(after, before)| after - before);
        ClockStep {
            played: if let Step::Ran(played) = step { played } else { Duration::ZERO },
            restarted_by: jump.filter(|_| step == Step::Restarted),
        }
    }

    pub fn handle_npt_reference(&mut self, service: Option<u16>, reference: NptReference) {
        let (service, due) = self.service(service);
        if service.clock.handle_npt_reference(reference) {
            service.revise(due, |_| {});
        }
    }

    pub fn handle_time_of_day(&mut self, now: Timestamp) {
        self.time_of_day = Some(now);
        for service in self.services.values_mut() {
            if service.clock.handle_time_of_day(now) {
                service.revise(&mut self.due, |_| {});
            }
        }
    }

    pub fn handle_programme_start(&mut self, service: u16, start: Option<Timestamp>) {
        let (service, due) = self.service(Some(service));
        service.clock.programme_start = start;
        service.revise(due, |_| {});
    }

    pub fn handle_message(&mut self, service: Option<u16>, identity: Option<Identity>, when: When, item: T) {
        let full = self.services.values().map(|service| service.waiting.len()).sum::<usize>() >= MAX_WAITING;
        let (service, due) = self.service(service);
        match place(&service.clock, Waiting { item, identity, when, since: None }) {
            Ok((_, Waiting { item, .. })) if full => {
                due.push_back(Due { item, media_time: None, timing: Timing::NoRoom })
            }
            Ok((time, waiting)) => service.waiting.add(time, waiting),
            Err(now) => due.push_back(now),
        }
    }

    /// Moves a message that is still waiting. One that has fired stays fired.
    pub fn retime(&mut self, identity: Identity, when: When) {
        for service in self.services.values_mut() {
            service.revise(&mut self.due, |waiting| {
                if waiting.identity == Some(identity) {
                    waiting.when = when;
                }
            });
        }
    }

    /// Withdraws waiting messages.
    pub fn cancel(&mut self, service: Option<u16>, is_cancelled: impl Fn(&T) -> bool) {
        self.service(service).0.waiting.retain(|_, waiting| !is_cancelled(&waiting.item));
    }

    /// A service's latest PCR, unless it is in doubt.
    pub fn now(&self, service: Option<u16>) -> Option<MediaTime> {
        self.services.get(&service)?.clock.pcr.now()
    }

    /// Forgets the channel, and says how many waiting messages that cancelled.
    pub fn retune(&mut self) -> usize {
        self.time_of_day = None;
        std::mem::take(&mut self.services).values().map(|service| service.waiting.len()).sum()
    }

    pub fn poll(&mut self) -> Option<Due<T>> {
        self.due.pop_front()
    }

    /// The stream has ended. Gives all that still waits, each with how long after the end it is due, soonest first.
    pub fn finish(&mut self) -> Vec<(Duration, Due<T>)> {
        let mut left = Vec::new();
        for Service { clock, mut waiting } in std::mem::take(&mut self.services).into_values() {
            while let Some(Waiting { item, when, .. }) = waiting.pop_due(MediaTime::MAX) {
                let media_time = if let Placement::At(time) = clock.place(when) { Some(time) } else { None };
                let ahead = media_time.zip(clock.pcr.latest()).and_then(|(time, end)| (time - end).try_into().ok());
                let timing = if media_time.is_some() { Timing::Reached } else { Timing::Unknown };
                left.push((ahead.unwrap_or_default(), Due { item, media_time, timing }));
            }
        }
        left.sort_by_key(|(ahead, due)| (*ahead, due.media_time));
        left
    }

    fn service(&mut self, id: Option<u16>) -> (&mut Service<T>, &mut VecDeque<Due<T>>) {
        let service = self.services.entry(id).or_insert_with(|| {
            let mut clock = ServiceClock::default();
            if let Some(now) = self.time_of_day {
                clock.handle_time_of_day(now);
            }
            Service { clock, waiting: Schedule::default() }
        });
        (service, &mut self.due)
    }
}

impl<T> Service<T> {
    fn release(&mut self, due: &mut VecDeque<Due<T>>) {
        let Some(now) = self.clock.pcr.now() else { return };
        while let Some(waiting) = self.waiting.pop_due(now) {
            match place(&self.clock, waiting) {
                Ok((time, waiting)) => self.waiting.add(time, waiting),
                Err(now) => due.push_back(now),
            }
        }
    }

    /// Places every waiting message again, after `change` has seen it.
    fn revise(&mut self, due: &mut VecDeque<Due<T>>, mut change: impl FnMut(&mut Waiting<T>)) {
        let mut released = self.waiting.revise(|mut waiting| {
            change(&mut waiting);
            place(&self.clock, waiting)
        });
        released.sort_by_key(|due| due.media_time);
        due.extend(released);
    }
}

/// Gives the future time at which to look at a message again, or as `Err` the message, due now.
fn place<T>(clock: &ServiceClock, mut waiting: Waiting<T>) -> Result<(MediaTime, Waiting<T>), Due<T>> {
    let now = clock.pcr.now();
    waiting.since = waiting.since.or(now);
    let limit = |wait| waiting.since.map_or(MediaTime::MAX, |since| since + wait);
    let (time, timing) = match clock.place(waiting.when) {
        Placement::Reached => {
            return Err(Due { item: waiting.item, media_time: clock.pcr.latest(), timing: Timing::Reached });
        }
        Placement::At(time) if time <= limit(MAX_WAIT) => (time, Timing::Reached),
        Placement::At(_) => (limit(SignedDuration::ZERO), Timing::Unknown),
        Placement::Paused => (limit(MAX_WAIT), Timing::Unknown),
        Placement::Unknown => (limit(MAX_WAIT_FOR_REFERENCE), Timing::Unknown),
    };
    if now.is_some_and(|now| time <= now) {
        Err(Due { item: waiting.item, media_time: (timing == Timing::Reached).then_some(time), timing })
    } else {
        Ok((time, waiting))
    }
}
