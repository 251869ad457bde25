//! Tells a stream's new messages from those that it lists again.

use std::collections::BTreeMap;

use jiff::SignedDuration;
use semcast_signal::manifest::{MAX_EVENTS, Timed};
use semcast_signal::{Carrier, Identity, MediaTime};

/// One box repeated in later segments may differ this much in time, by rounding.
const SAME_TIME: SignedDuration = SignedDuration::from_millis(5);
/// How long a message is remembered after it was last listed, in case a cache serves an older manifest.
const MEMORY: SignedDuration = SignedDuration::from_mins(10);
const MAX_REMEMBERED: usize = 3 * MAX_EVENTS;

/// What a message says, and its time unless that is part of what it says.
pub(crate) type Key = (Identity, Option<MediaTime>);

#[derive(Debug, Default)]
pub(crate) struct Seen {
    records: BTreeMap<Key, Record>,
    next_sweep: usize,
}

#[derive(Debug)]
struct Record {
    at: MediaTime,
    until: MediaTime,
    /// On its own timeline: the same id and bytes before this are a repeat.
    covers: Option<MediaTime>,
    listed: MediaTime,
}

pub(crate) fn key(timed: &Timed) -> Key {
    let message = &timed.message;
    let identity = message.identity.unwrap_or_else(|| Identity::of(&[&message.bytes]));
    (identity, message.media_time.filter(|_| !matches!(message.carrier, Carrier::DateRange | Carrier::Cue)))
}

impl Seen {
    /// Notes that it is listed at `now`, and says whether it is new.
    pub fn insert(&mut self, timed: &Timed, now: MediaTime) -> bool {
        let (key @ (identity, time), at) = (key(timed), timed.at.unwrap_or(now));
        let slack = if timed.message.carrier == Carrier::Emsg { SAME_TIME } else { SignedDuration::ZERO };
        let earlier = self.records.range_mut((identity, None)..=(identity, time.map(|time| time + slack))).next_back();
        // In HLS a time stamp comes round again after a discontinuity, but at another place in the playlist.
        let is_same = |known: &Key, record: &Record| {
            let ahead = time.zip(known.1).map(|(time, known)| time - known);
            time <= record.covers
                && ahead.is_none_or(|ahead| {
                    timed.at.is_none() || (at - record.at - ahead).abs() < SignedDuration::from_secs(1)
                })
        };
        if let Some((_, record)) = earlier.filter(|(known, record)| is_same(known, record)) {
            record.listed = now;
            return false;
        }
        let lasts = timed.message.duration.filter(|_| timed.message.id.is_some()).unwrap_or_default();
        let covers = time.map(|time| time + slack.max(lasts.saturating_sub(SAME_TIME)));
        // One with no time is in force wherever the viewer is.
        let (at, until) = timed.at.map_or((MediaTime::MIN, MediaTime::MAX), |at| (at, timed.until.unwrap_or(at)));
        self.records.insert(key, Record { at, until, covers, listed: now });
        true
    }

    pub fn remove(&mut self, key: &Key) {
        self.records.remove(key);
    }

    /// Call it between listings. It does its work only as often as the records have grown.
    pub fn sweep(&mut self, now: MediaTime) {
        if self.records.len() >= self.next_sweep {
            self.records.retain(|_, record| record.listed.max(record.at) + MEMORY > now);
            if self.records.len() > MAX_REMEMBERED {
                self.records.retain(|_, record| record.listed >= now);
            }
            self.next_sweep = self.records.len() + self.records.len() / 4 + 64;
        }
    }

    /// After a seek, only what fired and is in force both before and after it stays known.
    pub fn keep_in_force(&mut self, from: MediaTime, to: MediaTime) {
        self.records.retain(|_, record| record.at <= from.min(to) && from.max(to) < record.until);
    }

    pub fn len(&self) -> usize {
        self.records.len()
    }
}
