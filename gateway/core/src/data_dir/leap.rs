//! Moves a journal's sequences past all that a lost or later copy of it may have given out.

use jiff::Timestamp;
use rusqlite::Connection;
use semcast_io::secret;

use crate::journal::EARLIEST;

/// More sequences than a journal uses by counting and restarting.
const LEAST_LEAP: i64 = 1_000_000_000_000_000;
/// The start of 2200. A clock that reads more is wrong, and would leave few sequences.
const LATEST: Timestamp = Timestamp::constant(7_258_118_400, 0);

/// `used_elsewhere` is the highest sequence that another copy is known to have reserved. Listeners get a gap for all
/// that is skipped.
pub(super) fn apply(db: &Connection, used_elsewhere: i64) -> rusqlite::Result<()> {
    let used = reserved_through(db)?.max(used_elsewhere);
    let target = target(used, Timestamp::now(), u64::from_le_bytes(secret::random()));
    db.execute("UPDATE journal SET reserved_through = ?1, lost_through = ?1", [target]).map(drop)
}

pub(super) fn reserved_through(db: &Connection) -> rusqlite::Result<i64> {
    db.query_row("SELECT coalesce(max(reserved_through), 0) FROM journal", [], |row| row.get(0))
}

/// The time in nanoseconds stays ahead of any journal that leapt earlier: a start reserves a million sequences, and
/// takes more than a millisecond. Where the clock cannot be right, a random step keeps two leaps apart.
fn target(used: i64, now: Timestamp, random: u64) -> i64 {
    let by_clock = i64::try_from(now.as_nanosecond()).ok().filter(|_| (EARLIEST..LATEST).contains(&now));
    let step = LEAST_LEAP + (random % LEAST_LEAP.cast_unsigned()).cast_signed();
    by_clock.filter(|&time| time > used).unwrap_or(used.saturating_add(step))
}

#[cfg(test)]
mod tests {
    use jiff::SignedDuration;

    use super::*;

    #[test]
    fn a_second_leap_passes_the_restarts_since_the_first() {
        let first = target(1_000_000, EARLIEST, 0);
        let after_500_starts = first + 500 * 1_000_000;
        assert!(target(1_000_000, EARLIEST + SignedDuration::from_secs(1), 0) > after_500_starts);
    }

    #[test]
    fn with_a_wrong_clock_leaps_go_forward_and_differ() {
        let used = target(0, EARLIEST + SignedDuration::from_hours(1), 0);
        for clock in [Timestamp::UNIX_EPOCH, EARLIEST, LATEST, Timestamp::MAX] {
            let leaps = [0, u64::MAX].map(|random| target(used, clock, random) - used);
            assert!(leaps.iter().all(|leap| (LEAST_LEAP..2 * LEAST_LEAP).contains(leap)), "{clock}: {leaps:?}");
            assert_ne!(leaps[0], leaps[1]);
        }
    }
}
