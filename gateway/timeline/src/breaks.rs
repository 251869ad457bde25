//! Makes one advertising break out of all the spans that signal it.

use jiff::SignedDuration;
use semcast_signal::{MediaTime, Span, SpanKind};

/// The next advert's span often opens a few frames after the last one's duration has run out.
const GRACE: SignedDuration = SignedDuration::from_millis(500);
/// A span with no duration, whose end was missed, does not last for ever.
const MAX_SPAN: SignedDuration = SignedDuration::from_hours(1);
const MAX_OPEN: usize = 256;

/// [`apply`](Self::apply) all that happens at one time, and then [`poll`](Self::poll), so that one span ending as
/// another opens is no change. Poll before that too, and whenever time has passed.
#[derive(Debug, Default)]
pub struct Breaks {
    open: Vec<Open>,
    /// When the present break began, and the last time at which a span closed.
    began: MediaTime,
    closed: MediaTime,
    is_announced: bool,
    has_news: bool,
    now: Option<MediaTime>,
}

#[derive(Clone, Copy, Debug)]
struct Open {
    kind: SpanKind,
    id: u32,
    since: MediaTime,
    duration: Option<SignedDuration>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Change {
    pub starts: bool,
    pub at: MediaTime,
    /// As announced at the start, and as it was at the end.
    pub duration: Option<SignedDuration>,
}

impl Open {
    fn end(&self) -> MediaTime {
        self.since + self.duration.unwrap_or(MAX_SPAN)
    }
}

impl Breaks {
    pub fn apply(&mut self, at: MediaTime, spans: &[Span]) {
        self.expire(at);
        self.has_news = true;
        if self.open.is_empty() && !self.is_announced {
            (self.began, self.closed) = (at, at);
        }
        for &span in spans {
            let before = self.open.len();
            match span {
                Span::Open { kind, id, duration } => {
                    // The same span signalled again keeps its first timing, unless that has run out.
                    self.open.retain(|open| (open.kind, open.id) != (kind, id) || open.end() > at);
                    if self.open.len() < MAX_OPEN && self.open.iter().all(|open| (open.kind, open.id) != (kind, id)) {
                        self.open.push(Open { kind, id, since: at, duration });
                    }
                }
                Span::Close { kind, id } => self.close(kind, id, at),
                Span::Cancel { id } => self.open.retain(|open| open.id != id),
                Span::Other { .. } => {}
            }
            if self.open.len() < before {
                self.closed = self.closed.max(at);
            }
        }
        // What only waited out its grace does not outlast an end that was signalled.
        if self.closed == at && self.open.iter().all(|open| open.end() <= at + GRACE && open.since < at) {
            self.open.clear();
        }
    }

    pub fn poll(&mut self, now: MediaTime) -> Option<Change> {
        if let Some(jump) = self.now.map(|last| now - last).filter(|&step| step < -MAX_SPAN / 60) {
            self.shift(jump);
        }
        self.now = Some(now);
        self.expire(now);
        self.has_news = false;
        let starts = !self.open.is_empty();
        if std::mem::replace(&mut self.is_announced, starts) == starts {
            return None;
        }
        let end = if starts { self.announced_end() } else { Some(self.closed) };
        Some(Change {
            starts,
            at: if starts { self.began } else { self.closed },
            duration: end.map(|end| end - self.began),
        })
    }

    /// The clock restarted `by` this far from where it was, and the break goes on on the new one.
    pub fn shift(&mut self, by: SignedDuration) {
        self.open.iter_mut().for_each(|open| open.since = open.since + by);
        self.began = self.began + by;
        self.closed = self.closed + by;
        self.now = self.now.map(|now| now + by);
    }

    /// Whether a break is on that only a later signal can end.
    pub fn is_open_ended(&self) -> bool {
        self.open.iter().any(|open| open.duration.is_none())
    }

    /// Whether all that was applied has been polled.
    pub fn is_settled(&self) -> bool {
        !self.has_news
    }

    /// When a poll will next find something, if nothing is applied.
    pub fn deadline(&self) -> Option<MediaTime> {
        self.open.iter().map(|open| open.end() + GRACE).max()
    }

    /// The input is over: ends a break whose end is known.
    pub fn finish(&mut self) -> Option<Change> {
        self.poll(self.announced_end().filter(|_| self.open.iter().all(|open| open.duration.is_some()))? + GRACE)
    }

    /// The viewer has jumped: what was open no longer holds, and the next poll says if that is a change.
    pub fn forget(&mut self) {
        (self.closed, self.now) = (self.now.unwrap_or(self.closed).max(self.began), None);
        self.open.clear();
    }

    fn announced_end(&self) -> Option<MediaTime> {
        self.open.iter().filter(|open| open.duration.is_some()).map(Open::end).max()
    }

    /// An end often has another id than its start. It is then not that of the advert which starts beside it.
    fn close(&mut self, kind: SpanKind, id: u32, at: MediaTime) {
        let is_splice = |kind| matches!(kind, SpanKind::Splice | SpanKind::Tag);
        let own = self.open.iter().position(|open| (open.kind, open.id) == (kind, id));
        match own.or_else(|| self.open.iter().position(|open| open.kind == kind && !is_splice(kind) && open.since < at))
        {
            Some(index) => drop(self.open.remove(index)),
            None => self.open.retain(|open| !(is_splice(kind) && is_splice(open.kind))),
        }
    }

    fn expire(&mut self, now: MediaTime) {
        for over in self.open.extract_if(.., |open| open.end() + GRACE <= now) {
            self.closed = self.closed.max(over.end());
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn at(second: i64) -> MediaTime {
        MediaTime::default() + SignedDuration::from_secs(second)
    }

    #[test]
    fn the_end_of_an_unseen_advert_does_not_close_the_next() {
        let (mut breaks, kind) = (Breaks::default(), SpanKind::Segment(0x30));
        breaks.apply(at(5), &[Span::Open { kind, id: 2, duration: None }, Span::Close { kind, id: 1 }]);
        assert_eq!(breaks.poll(at(5)), Some(Change { starts: true, at: at(5), duration: None }));
    }

    proptest! {
        #[test]
        fn breaks_are_the_union_of_their_spans(spans in prop::collection::vec((0..60i64, 1..15i64, any::<bool>()), 1..8)) {
            let (mut breaks, mut changes) = (Breaks::default(), Vec::new());
            for second in 0..80 {
                changes.extend(breaks.poll(at(second)));
                for (&(start, length, has_end_cue), id) in spans.iter().zip(0..) {
                    let (kind, duration) = (SpanKind::Segment(0x30), (!has_end_cue).then(|| SignedDuration::from_secs(length)));
                    if second == start {
                        breaks.apply(at(second), &[Span::Open { kind, id, duration }]);
                    } else if second == start + length && has_end_cue {
                        breaks.apply(at(second), &[Span::Close { kind, id }]);
                    }
                }
                changes.extend(breaks.poll(at(second)));
            }
            let inside = |second| spans.iter().any(|&(start, length, _)| (start..start + length).contains(&second));
            let edges = (0..80).filter(|&second| inside(second) != inside(second - 1)).map(|second| (inside(second), at(second)));
            prop_assert_eq!(changes.iter().map(|change| (change.starts, change.at)).collect::<Vec<_>>(), edges.collect::<Vec<_>>());
        }
    }
}
