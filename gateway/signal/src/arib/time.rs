//! Dates as a modified Julian day and binary-coded decimal digits, in the broadcaster's own zone.

use jiff::SignedDuration;
use jiff::civil::{Date, DateTime, Time, date};

use crate::Malformed;
use crate::bytes::{Reader, put_uint};
use crate::ts::crc;

pub const PID: u16 = 0x14;
pub(crate) const TDT: u8 = 0x70;
pub(crate) const TOT: u8 = 0x73;

const DAY_ZERO: Date = date(1858, 11, 17);
const UNDECIDED: u64 = (1 << 40) - 1;

/// Writes a time offset table.
pub fn tot_section(time: DateTime) -> Vec<u8> {
    let mut out = vec![TOT, 0x70, 11];
    put_uint(&mut out, encode_date_time(Some(time)), 5);
    out.extend([0xF0, 0]);
    out.extend(crc(&out).to_be_bytes());
    out
}

/// Reads the time of a TOT or TDT.
pub(crate) fn parse_section(section: &[u8]) -> Result<DateTime, Malformed> {
    let mut reader = Reader::new(section, "the time table");
    reader.take(3)?;
    date_time(reader.uint(5)?).ok_or(Malformed::Invalid("the time of day"))
}

/// Reads 40 bits. `None` for all ones, which mean "not decided", and for digits that make no time.
pub(crate) fn date_time(bits: u64) -> Option<DateTime> {
    // The 16-bit day count wraps in 2038; low values stand for days after that, not before 1948.
    let day = (bits >> 24 & 0xFFFF) as i64;
    let day = if day < 0x8000 { day + 0x1_0000 } else { day };
    let since_midnight = duration(bits & 0xFF_FFFF)?;
    DAY_ZERO.to_datetime(Time::midnight()).checked_add(SignedDuration::from_hours(24 * day) + since_midnight).ok()
}

pub(crate) fn encode_date_time(time: Option<DateTime>) -> u64 {
    time.map_or(UNDECIDED, |time| {
        let day = time.date().duration_since(DAY_ZERO).as_hours() / 24;
        (day as u64 & 0xFFFF) << 24 | encode_duration(Some(time.time().duration_since(Time::midnight())))
    })
}

/// Reads hours, minutes and seconds from 24 bits.
pub(crate) fn duration(bits: u64) -> Option<SignedDuration> {
    let digits = decimal(bits, 6)?;
    let (hours, minutes, seconds) = (digits / 10_000, digits / 100 % 100, digits % 100);
    (minutes < 60 && seconds <= 60).then(|| SignedDuration::from_secs(hours * 3600 + minutes * 60 + seconds))
}

pub(crate) fn encode_duration(duration: Option<SignedDuration>) -> u64 {
    duration.map_or(0xFF_FFFF, |duration| {
        let seconds = duration.as_secs();
        encode_decimal(seconds / 3600 * 10_000 + seconds / 60 % 60 * 100 + seconds % 60, 6)
    })
}

/// Reads hours, minutes, seconds and milliseconds from 36 bits.
pub(crate) fn fine_duration(bits: u64) -> Option<SignedDuration> {
    Some(duration(bits >> 12)? + SignedDuration::from_millis(decimal(bits, 3)?))
}

pub(crate) fn encode_fine_duration(duration: SignedDuration) -> u64 {
    encode_duration(Some(duration)) << 12 | encode_decimal(duration.subsec_millis().into(), 3)
}

fn decimal(bits: u64, digits: u32) -> Option<i64> {
    (0..digits).rev().try_fold(0, |value, place| {
        let digit = (bits >> (4 * place) & 0xF) as i64;
        (digit < 10).then_some(value * 10 + digit)
    })
}

fn encode_decimal(value: i64, digits: u32) -> u64 {
    (0..digits).map(|place| ((value / 10_i64.pow(place) % 10) as u64 & 0xF) << (4 * place)).sum()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn known_dates() {
        assert_eq!(date_time(0xE6_4019_0000), Some(date(2020, 4, 5).at(19, 0, 0, 0)));
        assert_eq!(date_time(0xFF_FF23_5959), Some(date(2038, 4, 22).at(23, 59, 59, 0)));
        assert_eq!(date_time(0), Some(date(2038, 4, 23).at(0, 0, 0, 0)));
        assert_eq!(date_time(UNDECIDED), None);
        assert_eq!(date_time(0xE6_4019_6000), None);
        assert_eq!(fine_duration(0xF0_1020_3456), Some(SignedDuration::from_millis(3_723_456)));
    }

    proptest! {
        #[test]
        fn a_time_reads_back(seconds in 0..100 * 365 * 86_400_i64) {
            let time = date(1990, 1, 1).at(0, 0, 0, 0) + SignedDuration::from_secs(seconds);
            prop_assert_eq!(parse_section(&tot_section(time)), Ok(time));
        }
    }
}
