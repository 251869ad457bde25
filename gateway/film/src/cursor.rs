//! Says which of a film's moments are due as the picture moves.

use jiff::SignedDuration;
use serde_json::{Map, Value};

use crate::moments::{NEVER, What};
use crate::sidecar::wind::OFF;
use crate::{Moments, Part, Span};

/// A position is known to about this, so a row that close before it was not skipped.
const ROW_MARGIN: SignedDuration = SignedDuration::from_millis(50);
/// A skip to the next chapter lands on a key frame, which can be this far into it.
const CHAPTER_MARGIN: SignedDuration = SignedDuration::from_millis(500);

/// Call [`seek`](Self::seek) where the picture starts and at each jump, [`advance`](Self::advance) as it moves, and
/// [`leave`](Self::leave) at the end. Every break that it starts, it ends.
#[derive(Debug, Default)]
pub struct Cursor {
    moments: Moments,
    /// The first moment that has not been passed.
    next: usize,
    /// As far as it has come. `None` before the first seek.
    position: Option<SignedDuration>,
    /// Where the last seek landed, until the picture has moved on from there.
    landing: Option<SignedDuration>,
    /// Whether the states that hold at `position` have been told.
    is_settled: bool,
    /// Where the break that is on would have begun, had it been played with no seek.
    break_since: Option<SignedDuration>,
    /// A seek has left that break, even if it has landed in another.
    has_left_break: bool,
    /// The parts that were told last.
    parts: Vec<(Part, Span)>,
    wind: Wind,
}

/// `None` is a fan at rest.
#[derive(Debug, Default)]
struct Wind {
    level: Option<String>,
    told: Option<String>,
    is_paused: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Due {
    /// The position at which it happens.
    pub at: SignedDuration,
    pub what: Happening,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Happening {
    Chapter {
        name: String,
        number: usize,
    },
    /// `data` is the whole sEM, to which a sheet may have added.
    Part {
        part: Part,
        remaining: Option<SignedDuration>,
        data: Map<String, Value>,
    },
    BreakStart {
        remaining: Option<SignedDuration>,
    },
    BreakEnd {
        lasted: SignedDuration,
    },
    Row(Map<String, Value>),
    Wind(String),
}

impl Cursor {
    pub fn moments(&self) -> &Moments {
        &self.moments
    }

    /// Takes new moments for the same film. What has been passed does not fire again.
    pub fn set_moments(&mut self, moments: Moments) {
        self.moments = moments;
        self.is_settled = false;
        self.next = match (self.landing, self.position) {
            (Some(landing), _) => self.count_before(landing - CHAPTER_MARGIN),
            (None, Some(position)) => self.moments.0.partition_point(|(at, _)| *at <= position),
            (None, None) => 0,
        };
    }

    /// The picture has jumped to `to`, or starts there.
    pub fn seek(&mut self, to: SignedDuration) {
        let from = self.position.unwrap_or(to);
        self.parts.retain(|(_, span)| span.contains(&from) && span.contains(&to));
        let is_break_end =
            |(at, what): &(_, What)| *what == What::BreakEnd && from.min(to) < *at && *at <= from.max(to);
        self.has_left_break |= self.break_since.is_some() && self.moments.0.iter().any(is_break_end);
        self.break_since = self.break_since.map(|since| since + (to - from));
        self.next = self.count_before(to - CHAPTER_MARGIN);
        (self.position, self.landing, self.is_settled) = (Some(to), Some(to), false);
    }

    /// The picture has reached `position`. A step back is a correction, and nothing fires twice for it. While it stands
    /// where a seek has left it, only states are told.
    pub fn advance(&mut self, position: SignedDuration, is_moving: bool) -> Vec<Due> {
        let (Some(from), mut due) = (self.position, Vec::new()) else { return Vec::new() };
        if let Some(landing) = self.landing.take_if(|_| is_moving) {
            while let Some((at, what)) = self.pass(landing) {
                let margin = match what {
                    What::Chapter { .. } => CHAPTER_MARGIN,
                    What::Row(_) | What::Wind(_) | What::Part { .. } => ROW_MARGIN,
                    What::BreakStart { .. } | What::BreakEnd => continue,
                };
                if at + margin >= landing {
                    self.fire(at, what, &mut due);
                }
            }
        }
        if !std::mem::replace(&mut self.is_settled, true) {
            self.settle(from, &mut due);
        }
        if self.landing.is_none() {
            self.tell_wind(from, &mut due);
            while let Some((at, what)) = self.pass(position) {
                self.fire(at, what, &mut due);
            }
            self.position = Some(from.max(position));
        }
        due
    }

    /// When to advance next, while the picture moves.
    pub fn next_due(&self) -> Option<SignedDuration> {
        self.landing.or(self.moments.0.get(self.next).map(|(at, _)| *at)).filter(|_| self.position.is_some())
    }

    /// A pause stops the wind, and playing on brings it back.
    pub fn set_paused(&mut self, is_paused: bool) -> Vec<Due> {
        let mut due = Vec::new();
        self.wind.is_paused = is_paused;
        if is_paused {
            self.tell_wind(self.position.unwrap_or_default(), &mut due);
        }
        due
    }

    /// The film is over: its break ends, its wind stops, and its moments are forgotten.
    pub fn leave(&mut self) -> Vec<Due> {
        let mut due = Vec::new();
        self.fire(self.position.unwrap_or_default(), What::BreakEnd, &mut due);
        due.extend(self.set_paused(true));
        *self = Self::default();
        due
    }

    fn count_before(&self, time: SignedDuration) -> usize {
        self.moments.0.partition_point(|(at, _)| *at < time)
    }

    fn pass(&mut self, through: SignedDuration) -> Option<(SignedDuration, What)> {
        let moment = self.moments.0.get(self.next).filter(|(at, _)| *at <= through)?;
        self.next += 1;
        Some(moment.clone())
    }

    /// Enters the parts and the break that hold at `position`, and leaves a break that does not.
    fn settle(&mut self, position: SignedDuration, due: &mut Vec<Due>) {
        let (mut in_force, mut in_break, mut level) = (Vec::new(), What::BreakEnd, None);
        for (at, what) in self.moments.0.iter().take_while(|(at, _)| *at <= position) {
            match what {
                What::Part { part, end, .. } if span_of(*part, *at, *end).contains(&position) => {
                    in_force.push(what.clone())
                }
                What::BreakStart { end } if position < *end => in_break = what.clone(),
                What::Wind(told) => level = Some(told),
                _ => {}
            }
        }
        self.wind.level = level.filter(|level| *level != OFF).cloned();
        in_force.insert(if in_break == What::BreakEnd { 0 } else { in_force.len() }, in_break);
        if std::mem::take(&mut self.has_left_break) {
            in_force.insert(0, What::BreakEnd);
        }
        in_force.into_iter().for_each(|what| self.fire(position, what, due));
    }

    fn fire(&mut self, at: SignedDuration, what: What, due: &mut Vec<Due>) {
        let what = match what {
            What::Chapter { name, number } => Happening::Chapter { name, number },
            What::Row(data) => Happening::Row(data),
            What::Part { part, .. } if self.parts.iter().any(|(told, span)| *told == part && span.contains(&at)) => {
                return;
            }
            What::Part { part, end, data } => {
                // A seek back to anywhere in the part stays in it, also before the place where it was entered.
                let is_this = |(start, what): &&(_, What)| {
                    *start <= at && matches!(what, What::Part { part: own, .. } if *own == part)
                };
                let start = self.moments.0.iter().rfind(is_this).map_or(at, |(start, _)| *start);
                self.parts.retain(|(told, _)| *told != part);
                self.parts.push((part, span_of(part, start, end)));
                Happening::Part { part, remaining: end.map(|end| end - at), data }
            }
            What::BreakStart { .. } if self.break_since.is_some() => return,
            What::BreakStart { end } => {
                self.break_since = Some(at);
                Happening::BreakStart { remaining: (end != NEVER).then(|| end - at) }
            }
            What::BreakEnd => match self.break_since.take() {
                Some(since) => Happening::BreakEnd { lasted: at - since },
                None => return,
            },
            What::Wind(level) => {
                self.wind.level = Some(level.clone()).filter(|level| level != OFF);
                if self.wind.is_paused {
                    return;
                }
                self.wind.told.clone_from(&self.wind.level);
                Happening::Wind(level)
            }
        };
        due.push(Due { at, what });
    }

    fn tell_wind(&mut self, at: SignedDuration, due: &mut Vec<Due>) {
        let wanted = self.wind.level.clone().filter(|_| !self.wind.is_paused);
        if wanted != self.wind.told {
            due.push(Due { at, what: Happening::Wind(wanted.clone().unwrap_or_else(|| OFF.into())) });
            self.wind.told = wanted;
        }
    }
}

/// Credits with no stated end run to the film's. Any other such part is only a moment.
fn span_of(part: Part, start: SignedDuration, end: Option<SignedDuration>) -> Span {
    start..end.unwrap_or(if part == Part::Credits { NEVER } else { start })
}

#[cfg(test)]
mod tests;
