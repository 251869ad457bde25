//! Holds a watermark's events, which come ahead of their time, until the picture reaches them.

use std::collections::VecDeque;

use semcast_timeline::{Precision, Seek};

use super::Sight;

/// Times that are stated at least this often are expected to keep coming.
const TRUST: f64 = 2.0;
/// Times have whole milliseconds, and pictures do not.
const ROUNDING: f64 = 0.002;
/// How long after the last picture began it is still on screen.
const LAST_PICTURE: f64 = 0.1;
const MAX_WAITING: usize = 1024;

/// Give it each presentation time, each event and each picture's input time, and drain [`poll`](Self::poll).
#[derive(Debug)]
pub struct Timed<T> {
    sight: Sight,
    /// The last presentation time, and the input time of its picture.
    last: Option<(f64, f64)>,
    is_regular: bool,
    /// By presentation time, with the input time of their arrival.
    waiting: VecDeque<(f64, f64, T)>,
    due: VecDeque<(f64, T)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Jump {
    Forward,
    Back,
}

impl<T> Timed<T> {
    pub fn new(sight: Sight) -> Self {
        Self { sight, last: None, is_regular: false, waiting: VecDeque::new(), due: VecDeque::new() }
    }

    /// The presentation time at an input time.
    pub fn time_at(&self, at: f64) -> Option<f64> {
        self.last.map(|(time, seen)| time + at - seen)
    }

    /// The picture at `at` has the presentation time `time`.
    pub fn see(&mut self, time: f64, at: f64) -> Option<Jump> {
        let mut jump = None;
        if let Some((before, seen)) = self.last {
            // A time that is behind the expected one, and not behind the last, follows a pause.
            let seek = Seek::of_seconds(time - (before + at - seen), Precision::Marked);
            if time < before {
                self.waiting.clear();
                jump = Some(Jump::Back);
            } else if seek == Some(Seek::Forward) {
                self.waiting.retain(|&(due, ..)| due + ROUNDING >= time);
                jump = Some(Jump::Forward);
            } else if seek.is_none() {
                self.is_regular = at - seen <= TRUST;
                self.release(time);
            }
        }
        self.last = Some((time, at));
        self.release(time);
        jump
    }

    /// Past the limit, the one that is furthest off is given back.
    pub fn add(&mut self, time: f64, at: f64, item: T) -> Option<T> {
        self.waiting.insert(self.waiting.partition_point(|&(other, ..)| other <= time), (time, at, item));
        (self.waiting.len() > MAX_WAITING).then(|| self.waiting.pop_back()).flatten().map(|(.., item)| item)
    }

    /// A picture that carries the watermark is on screen.
    pub fn advance(&mut self, now: f64) {
        match self.last {
            Some((time, _)) if self.is_regular && self.sight == Sight::Ahead => self.release(time),
            Some((time, seen)) if self.is_regular => self.release(time + (now - seen).min(TRUST)),
            Some((time, seen)) => self.release(time + now - seen),
            // With no timeline, an event's time means nothing.
            None => {
                while let Some((.., item)) = self.waiting.pop_front_if(|(_, since, _)| now - *since > TRUST) {
                    self.due.push_back((now, item));
                }
            }
        }
    }

    /// The last picture that carried the watermark was at `now`.
    pub fn end(&mut self, now: f64) {
        match self.last {
            Some((time, seen)) => self.release(time + (now - seen).min(TRUST) + LAST_PICTURE),
            None => self.due.extend(self.waiting.drain(..).map(|(.., item)| (now, item))),
        }
        (self.last, self.is_regular) = (None, false);
        self.waiting.clear();
    }

    /// An event, and the input time at which it fires.
    pub fn poll(&mut self) -> Option<(f64, T)> {
        self.due.pop_front()
    }

    fn release(&mut self, until: f64) {
        let Some((time, seen)) = self.last else { return };
        while let Some((due, since, item)) = self.waiting.pop_front_if(|(due, ..)| *due <= until + ROUNDING) {
            // One that came late belongs at its time, if that can still be had.
            let earliest = if self.sight == Sight::Ahead { (since - TRUST).max(0.0) } else { since };
            self.due.push_back(((seen + due - time).max(earliest), item));
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// Plays pictures of these numbers, 10 a second. Every fifth states its time, and each cue is sent 3 s ahead.
    fn play(sight: Sight, pictures: impl Iterator<Item = u32>, cues: &[u32]) -> Vec<(u32, u32)> {
        let (mut timed, mut last, mut now) = (Timed::new(sight), None, 0.0);
        for (index, picture) in pictures.enumerate() {
            now = index as f64 / 10.0;
            if last.replace(picture) != Some(picture) {
                if picture % 5 == 0 {
                    timed.see(f64::from(picture) / 10.0, now);
                }
                for &cue in cues.iter().filter(|&&cue| cue == picture + 30) {
                    timed.add(f64::from(cue) / 10.0, now, cue);
                }
            }
            timed.advance(now);
        }
        timed.end(now);
        std::iter::from_fn(|| timed.poll()).map(|(at, cue)| ((at * 10.0).round() as u32, cue)).collect()
    }

    proptest! {
        #[test]
        fn each_event_fires_once_on_its_picture(cues in prop::collection::btree_set(30..100u32, 0..9), is_live: bool) {
            let cues = Vec::from_iter(cues);
            let fired = play(if is_live { Sight::Live } else { Sight::Ahead }, 0..100, &cues);
            prop_assert_eq!(fired, cues.iter().map(|&cue| (cue, cue)).collect::<Vec<_>>());
        }

        #[test]
        fn a_seek_skips_events_that_were_already_sent(from in 40..60u32, length in 4..20u32) {
            let fired = play(Sight::Ahead, (0..from).chain(from + length..120), &Vec::from_iter(30..from + 30));
            let place = |cue| if cue < from { cue } else { cue - length };
            prop_assert!(fired.iter().all(|&(at, cue)| !(from..from + length).contains(&cue) && at == place(cue)));
            prop_assert!(fired.len() as u32 + length + 10 >= from);
        }

        #[test]
        fn a_pause_holds_events_back(pause in 30..200usize, is_live: bool) {
            let pictures = (0..50).chain(std::iter::repeat_n(50, pause)).chain(50..100);
            let fired = play(if is_live { Sight::Live } else { Sight::Ahead }, pictures, &[75]);
            prop_assert_eq!(fired, [(75 + pause as u32, 75)]);
        }
    }
}
