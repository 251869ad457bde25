//! Which triggers go with a frame, so that a receiver which asks every few seconds misses no activation.

use jiff::{SignedDuration, Timestamp};
use semcast_signal::atsc::{Dialect, Digits, EventRef};

use crate::cue::Cue;
use crate::programme::PublishedProgramme;
use crate::snapshot::Snapshot;

/// The longest that a receiver may leave between two requests.
const LONGEST_INTERVAL: SignedDuration = SignedDuration::from_secs(5);
/// That, and the time to make a fingerprint and to get the answer.
const NOTICE: SignedDuration = SignedDuration::from_secs(7);
/// Of each kind, the latest.
const MAX_ACTIVATIONS: usize = 100;

pub struct Frame<'a> {
    pub locator: &'a str,
    pub position: SignedDuration,
    pub is_relative: bool,
}

impl Frame<'_> {
    /// A time base, and then each activation that is near. `on_air` is where a live ingest was at a moment.
    pub fn triggers(
        &self,
        programme: Option<&PublishedProgramme>,
        snapshot: &Snapshot,
        now: Timestamp,
        on_air: impl Fn(Timestamp) -> Option<SignedDuration>,
    ) -> Vec<String> {
        let (locator, dialect) = (self.locator, programme.map(PublishedProgramme::dialect).unwrap_or_default());
        let time_base = format!("{locator}?m={}", Digits::write(self.position.max(SignedDuration::ZERO), dialect));
        let Some(programme) = programme else { return vec![time_base] };
        let (tables, version) = (programme.tables(), programme.version);
        let amt = tables.amts.iter().find(|amt| amt.segment.is_empty() || amt.segment == tables.tpts[0].id);
        let mut listed: Vec<_> =
            amt.iter().flat_map(|amt| &amt.activations).filter(|entry| self.is_near(entry.start, entry.end)).collect();
        listed.sort_by_key(|entry| entry.start);
        let listed = listed[listed.len().saturating_sub(MAX_ACTIVATIONS)..]
            .iter()
            .map(|entry| format!("{locator}?e={}&{}&v={version}", ids(entry.target), self.term(entry.start, dialect)));
        let live = |cue: &Cue| {
            // An ingest's clock goes before the operator's.
            let term = match on_air(cue.sent).or(cue.at.filter(|_| cue.number > programme.record.clock_set_after)) {
                Some(due) => self.has_live(due).then(|| format!("&{}", self.term(due, dialect)))?,
                None => (cue.sent.duration_until(now) <= LONGEST_INTERVAL).then(String::new)?,
            };
            let trigger = programme.trigger(cue, locator).filter(|_| cue.content.is_some())?;
            Some(trigger.split('&').filter(|term| !term.starts_with("t=")).collect::<Vec<_>>().join("&") + &term)
        };
        let live: Vec<_> = snapshot.cues_of(&programme.name).rev().filter_map(live).take(MAX_ACTIVATIONS).collect();
        [format!("{time_base}&v={version}")].into_iter().chain(listed).chain(live.into_iter().rev()).collect()
    }

    fn is_near(&self, start: SignedDuration, end: SignedDuration) -> bool {
        (start - NOTICE..=end).contains(&self.position)
    }

    /// A live cue is known only when it is due, so it stays for a whole interval after that. A receiver that is behind
    /// the air gets the usual notice.
    fn has_live(&self, due: SignedDuration) -> bool {
        self.is_near(due, due + LONGEST_INTERVAL)
    }

    /// Either form names the same moment in every answer, by which a receiver knows a repeat.
    fn term(&self, time: SignedDuration, dialect: Dialect) -> String {
        let time = SignedDuration::from_millis(time.as_millis().max(0) as i64);
        let (name, value) = if self.is_relative { ('d', time - self.position) } else { ('t', time) };
        format!("{name}={}", Digits::write(value, dialect))
    }
}

fn ids(EventRef { app, event, data }: EventRef) -> String {
    [app, Some(event), app.and(data)].iter().flatten().map(u16::to_string).collect::<Vec<_>>().join(".")
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn frames(gaps: &[i64]) -> impl Iterator<Item = Frame<'static>> {
        gaps.iter().scan(0, |sum, gap| {
            *sum += gap;
            Some(Frame { locator: "tv.test/a", position: SignedDuration::from_millis(*sum), is_relative: false })
        })
    }

    proptest! {
        #[test]
        fn a_listed_activation_is_given_in_time_and_never_after_its_end(start in 7000..30_000i64, length in 0..9000i64, gaps in prop::collection::vec(1000..=5000i64, 45)) {
            let [start, end, answered_in] = [start, start + length, 2000].map(SignedDuration::from_millis);
            let given: Vec<_> = frames(&gaps).filter(|frame| frame.is_near(start, end)).map(|frame| frame.position).collect();
            prop_assert!(given[0] + answered_in <= start && given[given.len() - 1] <= end);
        }

        #[test]
        fn a_live_one_is_never_missed_however_far_behind_the_receiver_is(due in 9000..30_000i64, behind in 0..9000i64, gaps in prop::collection::vec(1000..=5000i64, 45)) {
            let [due, behind] = [due, behind].map(SignedDuration::from_millis);
            let mut asked_since = frames(&gaps).filter(|frame| frame.position + behind >= due);
            let first = asked_since.find(|frame| frame.has_live(due)).unwrap();
            prop_assert!(first.position <= due.max(due - behind + LONGEST_INTERVAL));
        }
    }
}
