//! Follows by ear. It checks the place that it tracks, and searches only when in doubt or now and then.

use super::agreement::{Fit, Run};
use super::track::{Passage, Track};
use super::{Change, Loss, Place, Sight};

/// No question reaches further back.
pub const MAX_WINDOW: f64 = 6.0;
const CHECK_WINDOW: f64 = 2.0;
const SHORTEST_SEARCH: f64 = 1.5;
/// Seconds of a programme's sound that it takes to tell where it is.
const TELLING: f64 = 1.0;
const SEARCH_EVERY: f64 = 0.5;
/// While all is well, and when nothing has been known for long.
const REVIEW_EVERY: f64 = 5.0;
const IDLE_SEARCH_EVERY: f64 = 1.0;
/// Seconds of unrelated sound that stop the clock. Where the programme is heard well, down to half of that is enough.
const DOUBT: f64 = 0.5;
const WEIGHT_OF_DOUBT: f64 = 0.1;
const LOST_AFTER: f64 = 3.0;
/// Read ahead, a loss is dated back, so there is time to see whether it was only a soft passage.
const LOST_AFTER_AHEAD: f64 = MAX_WINDOW - 0.5;
const LOST_AFTER_SILENCE: f64 = 1.0;
/// How long after its next answer was due a live clock still runs.
const TRUST: f64 = 1.5;
/// A room rings on, so a passage is over a little before it is last heard.
const RINGING: f64 = 0.125;
/// A second place that agrees this well beside the best leaves the question open.
const RIVAL: f64 = 0.85;
/// A place has to agree this many times better than the tracked one to replace it.
const OUSTS: f64 = 1.5;
/// Below this, unrelated sound would pass for the programme.
const LEAST_USUAL: f64 = 0.2;
/// Seconds over which the offset and the usual agreement are smoothed.
const SMOOTHING: f64 = 3.0;

/// What the follower wants to know about the sound between two input times.
#[derive(Clone, Debug, PartialEq)]
pub struct Question {
    pub from: f64,
    pub to: f64,
    /// The place of `from`, if the tracked programme has played on.
    pub expected: Option<Place>,
    pub search: bool,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Answer {
    /// The best fit at about the expected place, however poor.
    pub tracked: Option<Fit>,
    /// Every place that a search is sure of.
    pub found: Vec<Fit>,
    /// The window ends in silence.
    pub is_silent: bool,
}

/// Every `step` seconds of input, answer its [`question`](Self::question) and drain [`poll`](Self::poll).
#[derive(Debug)]
pub struct Follower {
    track: Track,
    step: f64,
    /// How well the tracked programme agrees in this room.
    usual: f64,
    is_in_doubt: bool,
    searched_at: f64,
    /// Sound before this has been accounted for.
    fresh_from: f64,
}

struct Candidate {
    passage: Passage,
    onset: f64,
    usual: f64,
    /// Over the whole window.
    mean: f64,
}

impl Follower {
    pub fn new(sight: Sight, step: f64) -> Self {
        Self { track: Track::new(sight), step, usual: 1.0, is_in_doubt: false, searched_at: 0.0, fresh_from: 0.0 }
    }

    /// `None` while there is nothing to ask.
    pub fn question(&self, now: f64) -> Option<Question> {
        let (fresh, since_search) = (now - self.fresh_from, now - self.searched_at);
        let (search, length) = match &self.track.held {
            Some(_) if !self.is_in_doubt && since_search >= REVIEW_EVERY => (true, MAX_WINDOW),
            Some(_) if !self.is_in_doubt => (false, CHECK_WINDOW.max(fresh)),
            Some(_) => (fresh >= SHORTEST_SEARCH && since_search >= SEARCH_EVERY, SHORTEST_SEARCH.max(fresh)),
            None => {
                let pause = if fresh > MAX_WINDOW { IDLE_SEARCH_EVERY } else { SEARCH_EVERY };
                (fresh >= SHORTEST_SEARCH && since_search >= pause).then_some((true, fresh))?
            }
        };
        let from = (now - length.min(MAX_WINDOW)).max(0.0);
        Some(Question { from, to: now, expected: self.track.held.as_ref().map(|held| held.place(from)), search })
    }

    pub fn answer(&mut self, question: &Question, answer: &Answer) {
        let now = question.to;
        if question.search {
            self.searched_at = now;
        }
        self.check(question, answer.tracked.as_ref());
        if let Some(Candidate { passage, onset, usual, .. }) = self.choose(question, answer) {
            (self.usual, self.is_in_doubt, self.fresh_from) = (usual.max(LEAST_USUAL), false, passage.good_until);
            self.track.find(passage, onset, now);
        }
        let patience = match self.track.sight {
            _ if answer.is_silent => LOST_AFTER_SILENCE,
            Sight::Live => LOST_AFTER,
            Sight::Ahead => LOST_AFTER_AHEAD.min(MAX_WINDOW - self.step),
        };
        if self.track.held.is_none() {
            self.track.wait(now, answer.is_silent, now - MAX_WINDOW);
        } else if self.is_in_doubt && now - self.fresh_from >= patience {
            self.track.lose(if answer.is_silent { Loss::Silence } else { Loss::Unrecognised }, now);
        } else {
            self.track.play(self.fresh_from - RINGING, now, if self.is_in_doubt { 0.0 } else { self.step + TRUST });
        }
    }

    /// A live input has stopped coming.
    pub fn stall(&mut self, now: f64) {
        self.track.stall(now);
    }

    /// The input is over.
    pub fn end(&mut self, now: f64) {
        if !self.is_in_doubt {
            self.track.play(now, now, 0.0);
        }
        self.track.end(now);
    }

    pub fn poll(&mut self) -> Option<Change> {
        self.track.changes.pop_front()
    }

    /// If it is sure that input time `at` was at `place`, the input time of its last word on that passage.
    pub fn vouches_for(&self, place: &Place, at: f64) -> Option<f64> {
        let other = Passage { locator: place.locator.clone(), offset: place.position - at, good_until: at };
        let held = self.track.held.as_ref().filter(|_| !self.is_in_doubt)?;
        held.is_continued_by(&other).then_some(self.track.last_told_at)
    }

    fn check(&mut self, &Question { from, to, .. }: &Question, fit: Option<&Fit>) {
        let Some(held) = &mut self.track.held else { return };
        let Some(fit) = fit else {
            // No answer is no evidence: the clock runs on for as long as it was trusted.
            self.is_in_doubt |= to - held.good_until > self.step + TRUST;
            return;
        };
        let Run { start, end, doubt } = fit.run_from((held.good_until - from).max(0.0), self.usual);
        if end > start {
            (held.good_until, self.fresh_from) = (from + end, from + end);
        }
        self.is_in_doubt =
            doubt > (WEIGHT_OF_DOUBT / self.usual).clamp(DOUBT / 2.0, DOUBT) || to - held.good_until > LOST_AFTER;
        // A window that is mostly silence says little about where it lies.
        let is_telling = fit.sounding(0.0, end) >= TELLING;
        if let Some(mean) = fit.mean(0.0, end).filter(|_| is_telling && end > start && !self.is_in_doubt) {
            let weight = (self.step / SMOOTHING).min(1.0);
            held.offset += weight * (fit.place.position - from - held.offset);
            self.usual = (self.usual + weight * (mean - self.usual)).max(LEAST_USUAL);
        }
    }

    fn choose(&self, &Question { from, to, .. }: &Question, answer: &Answer) -> Option<Candidate> {
        let candidate = |fit: &Fit| {
            let (run, usual) =
                fit.best_run().filter(|(run, _)| run.doubt <= DOUBT && fit.sounding(run.start, run.end) >= TELLING)?;
            let (locator, offset) = (fit.place.locator.clone(), fit.place.position - from);
            // A dip in the first slices is more likely noise than a start.
            let onset = if run.start < DOUBT && from == 0.0 { 0.0 } else { from + run.start };
            let passage = Passage { locator, offset, good_until: (from + run.end).min(to) };
            Some(Candidate { passage, onset, usual, mean: fit.mean(0.0, f64::MAX)? })
        };
        let mut candidates: Vec<_> = answer.found.iter().filter_map(candidate).collect();
        candidates.sort_by(|one, other| other.mean.total_cmp(&one.mean));
        let best = candidates.first()?.mean;
        if self.track.held.is_some() && !self.is_in_doubt {
            let tracked = answer.tracked.as_ref()?.mean(0.0, f64::MAX)?;
            // Part of the window may lie before the tracked passage began, so its usual agreement counts too.
            if best < OUSTS * tracked.max(self.usual) {
                return None;
            }
        }
        let known = self.track.held.as_ref().or(self.track.last.as_ref());
        let is_familiar = |one: &Candidate| {
            let fits =
                |known: &Passage| known.is_continued_by(&one.passage) || known.is_resumed_by(&one.passage, one.onset);
            known.is_some_and(fits) && one.mean * OUSTS > best
        };
        let is_rival =
            |one: &Candidate| one.mean > RIVAL * best && !one.passage.is_continued_by(&candidates[0].passage);
        let chosen = candidates.iter().position(is_familiar).or((!candidates.iter().any(is_rival)).then_some(0))?;
        Some(candidates.swap_remove(chosen))
    }
}
