//! The cues, and the prefetches among them.

use jiff::SignedDuration;

/// A programme of many days gets them further apart instead.
const MAX_PREFETCHES: i32 = 10_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ScheduledEm<'a> {
    /// From 1, in order of time.
    pub id: u32,
    /// From the first picture.
    pub at: SignedDuration,
    /// A prefetch lasts until the next, so that whoever joins between two gets one. A cue is an instant.
    pub lasts: SignedDuration,
    pub em: &'a str,
}

impl ScheduledEm<'_> {
    pub fn is_cue(&self) -> bool {
        self.lasts.is_zero()
    }
}

/// A prefetch comes first of all, and again `every` so often while there are cues to come.
pub fn schedule<'a>(
    cues: &[(SignedDuration, &'a str)],
    prefetch: &'a str,
    every: SignedDuration,
) -> Vec<ScheduledEm<'a>> {
    let Some(last) = cues.iter().map(|&(at, _)| at).max() else { return Vec::new() };
    let every = every.max(last / MAX_PREFETCHES);
    let times = (0..=MAX_PREFETCHES).map(|count| every * count).take_while(|&at| at.is_zero() || at < last);
    let prefetches = times.map(|at| ScheduledEm { id: 0, at, lasts: every, em: prefetch });
    let cues = cues.iter().map(|&(at, em)| ScheduledEm { id: 0, at, lasts: SignedDuration::ZERO, em });
    let mut entries: Vec<_> = prefetches.chain(cues).collect();
    entries.sort_by_key(|entry| entry.at);
    entries.iter_mut().zip(1..).for_each(|(entry, id)| entry.id = id);
    entries
}

/// Shares entries out among parts that start at these times. The first also takes what is earlier.
pub fn share<'e, 'a>(
    mut entries: &'e [ScheduledEm<'a>],
    starts: impl IntoIterator<Item = SignedDuration>,
) -> Vec<&'e [ScheduledEm<'a>]> {
    let (mut starts, mut parts) = (starts.into_iter().peekable(), Vec::new());
    while starts.next().is_some() {
        let count = starts.peek().map_or(entries.len(), |&next| entries.partition_point(|entry| entry.at < next));
        parts.extend(entries.split_off(..count));
    }
    parts
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn a_prefetch_is_in_force_up_to_every_cue(seconds in prop::collection::vec(0..200i64, 1..9)) {
            let cues: Vec<_> = seconds.iter().map(|&at| (SignedDuration::from_secs(at), "cue")).collect();
            let entries = schedule(&cues, "prefetch", SignedDuration::from_secs(10));
            let mut covered = None;
            for entry in &entries {
                prop_assert!(covered.map_or(entry.at.is_zero() && !entry.is_cue(), |until| entry.at <= until));
                covered = covered.max(Some(entry.at + entry.lasts));
            }
            prop_assert_eq!(entries.iter().filter(|entry| entry.em == "cue").count(), cues.len());
            prop_assert!(entries.last().unwrap().is_cue());
        }
    }
}
