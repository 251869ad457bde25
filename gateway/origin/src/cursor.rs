//! Which cues a request for live triggers gets, and when.
//!
//! A receiver that says which number it had last gets each cue once, and at once. Any other says only its media time,
//! so it gets a cue when that is due on its clock, and each reply overlaps the one before.

use jiff::{SignedDuration, Timestamp};

use super::cue::Cue;
use super::snapshot::Snapshot;

/// A cue that was due longer ago than this is no longer news, even to a receiver that missed it.
const CATCH_UP: SignedDuration = SignedDuration::from_mins(2);
/// A receiver that has no clock yet asks with a time near zero, and is not at the start of the programme.
const NO_CLOCK: SignedDuration = SignedDuration::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum After {
    /// It knows nothing of numbers.
    Unsaid,
    New,
    Number(u64),
}

pub struct Request {
    pub programme: String,
    pub after: After,
    pub media_time: Option<SignedDuration>,
    pub arrived: Timestamp,
    /// How far back a reply reaches without a number to go by.
    pub overlap: SignedDuration,
}

pub struct Cursor {
    pub after: u64,
    request: Request,
}

impl Cursor {
    pub fn new(request: Request, snapshot: &Snapshot) -> Self {
        let (known, reach) = match request.after {
            // A higher number is from an origin whose state is gone.
            After::Number(number) if number <= snapshot.latest() => (number, CATCH_UP),
            _ => (0, request.overlap),
        };
        let is_news =
            |cue: &&Cue| cue.is_of(&request.programme) && request.due(cue, snapshot) > request.arrived - reach;
        let after = snapshot.after(known).find(is_news).map_or(snapshot.latest(), |first| first.number - 1);
        Self { after, request }
    }

    /// The cues to send now, and when the next that is known will be due.
    pub fn take<'a>(&mut self, snapshot: &'a Snapshot, now: Timestamp) -> (Vec<&'a Cue>, Option<Timestamp>) {
        let mut taken = Vec::new();
        for cue in snapshot.after(self.after).filter(|cue| cue.is_of(&self.request.programme)) {
            let due = self.request.due(cue, snapshot);
            if self.request.after == After::Unsaid && due > now.max(cue.sent) {
                return (taken, Some(due));
            }
            self.after = cue.number;
            taken.push(cue);
        }
        (taken, None)
    }
}

impl Request {
    /// When this viewer's picture reaches the cue.
    fn due(&self, cue: &Cue, snapshot: &Snapshot) -> Timestamp {
        let is_on_clock = |_: &SignedDuration| {
            snapshot
                .programmes
                .get(&self.programme)
                .is_none_or(|programme| cue.number > programme.record.clock_set_after)
        };
        let ahead =
            self.media_time.filter(|&time| time >= NO_CLOCK).and_then(|time| Some(cue.at.filter(is_on_clock)? - time));
        // A receiver tells its time in whole milliseconds.
        let ahead = ahead.map(|ahead| SignedDuration::from_millis(ahead.as_millis() as i64));
        ahead.and_then(|ahead| self.arrived.checked_add(ahead).ok()).map_or(cue.sent, |due| due.max(cue.sent))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const OVERLAP: SignedDuration = SignedDuration::from_secs(2);

    fn at(millis: i64) -> Timestamp {
        Timestamp::UNIX_EPOCH + SignedDuration::from_millis(millis)
    }

    /// Each step is a wait, a cue of this programme or another, and perhaps a poll by a viewer who is `delay` behind.
    /// Gives the numbers sent, and those received with when.
    fn watch(steps: &[(i64, bool, bool)], is_numbered: bool, delay: i64) -> [Vec<(u64, i64)>; 2] {
        let (mut snapshot, mut now, mut sent, mut got) = (Snapshot::default(), 100_000, Vec::new(), Vec::new());
        let mut after = if is_numbered { After::New } else { After::Unsaid };
        let ending = std::iter::repeat_n((1000, false, true), delay as usize / 1000 + 1);
        for (wait, is_ours, polls) in [(0, false, true)].into_iter().chain(steps.iter().copied()).chain(ending) {
            now += wait;
            let (number, programme) = (snapshot.latest() + 1, Some(if is_ours { "a" } else { "b" }.into()));
            let time = SignedDuration::from_millis(now);
            snapshot.add(Cue { number, sent: at(now), at: Some(time), programme, ..Cue::default() }.into());
            sent.extend(is_ours.then_some((number, now)));
            if polls {
                let media_time = Some(SignedDuration::from_millis(now - delay));
                let request = Request { programme: "a".into(), after, media_time, arrived: at(now), overlap: OVERLAP };
                let mut cursor = Cursor::new(request, &snapshot);
                got.extend(cursor.take(&snapshot, at(now)).0.iter().map(|cue| (cue.number, now)));
                after = if is_numbered { After::Number(cursor.after) } else { after };
            }
        }
        [sent, got]
    }

    fn numbers(cues: &[(u64, i64)]) -> Vec<u64> {
        cues.iter().map(|(number, _)| *number).collect()
    }

    proptest! {
        #[test]
        fn with_numbers_each_cue_comes_once(steps in prop::collection::vec((0..4000i64, any::<bool>(), any::<bool>()), 0..25), delay in 0..9000i64) {
            let [sent, got] = watch(&steps, true, delay);
            prop_assert_eq!(numbers(&got), numbers(&sent));
        }

        #[test]
        fn without_them_none_is_lost_or_early(steps in prop::collection::vec((0..1999i64, any::<bool>(), Just(true)), 0..25), delay in 0..9000i64) {
            let [sent, got] = watch(&steps, false, delay);
            for (number, when) in sent {
                let times: Vec<_> = got.iter().filter(|(other, _)| *other == number).map(|(_, time)| time - when).collect();
                prop_assert!(!times.is_empty() && times.iter().all(|late| (delay..delay + 2000).contains(late)), "{times:?}");
            }
        }
    }

    #[test]
    fn old_news_is_not_caught_up_with() {
        let [sent, got] = watch(&[(0, true, false), (60_000, true, false), (61_000, true, true)], true, 0);
        assert_eq!(numbers(&got), numbers(&sent[1..]));
    }
}
