//! A cue's time.

use jiff::SignedDuration;

use super::numbers::{self, Notation};

const MAX_TIME: SignedDuration = SignedDuration::from_hours(48);
const FORMS: &str = "83.5, 1:23.5 or 00:01:23.500";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Unit {
    Seconds,
    Milliseconds,
}

impl Unit {
    pub fn named(name: &str) -> Option<Self> {
        match name {
            "" | "s" | "sec" | "secs" | "seconds" | "秒" => Some(Self::Seconds),
            "ms" | "milliseconds" => Some(Self::Milliseconds),
            _ => name.contains(":ss").then_some(Self::Seconds),
        }
    }
}

/// A time as a sheet has it, for a flag or a form.
pub fn parse_time(text: &str) -> Result<SignedDuration, String> {
    parse_cell(text, Unit::Seconds, Notation::Unknown)?.ok_or_else(|| format!("write a time as {FORMS}"))
}

/// `None` for `live`.
pub(super) fn parse_cell(cell: &str, unit: Unit, notation: Notation) -> Result<Option<SignedDuration>, String> {
    let text: String = cell.trim().chars().map(narrow).collect::<String>().to_lowercase();
    let shown: String = cell.chars().take(40).collect();
    let unreadable = || format!("{shown:?} is not a time such as {FORMS}");
    let time = match text.split(':').collect::<Vec<_>>()[..] {
        ["live"] => return Ok(None),
        [""] => return Err("the time is empty; write \"live\" for a cue that an operator sends".into()),
        _ if text.starts_with('-') && text.len() > 1 => return Err(format!("{shown} is before the first picture")),
        [_, .., last] if last.ends_with("am") || last.ends_with("pm") => {
            return Err(format!("{shown:?} is a time of day; give the column the format [h]:mm:ss.000"));
        }
        [_, _, last, ref frames @ ..] if frames.len() == 1 || last.contains(';') => {
            return Err(format!("{shown:?} counts frames, whose rate the sheet does not give; write it as {FORMS}"));
        }
        [number] => {
            let (number, unit) = match (number.strip_suffix("ms"), number.strip_suffix('s')) {
                (Some(number), _) => (number.trim_end(), Unit::Milliseconds),
                (None, Some(number)) => (number.trim_end(), Unit::Seconds),
                (None, None) => (number, unit),
            };
            let number = if number.starts_with(['.', ',']) { format!("0{number}") } else { number.into() };
            if !numbers::is_decimal(numbers::written_out(&number).as_ref().unwrap_or(&number)) {
                return Err(unreadable());
            }
            seconds(&notation.plain(&number)?).map(|time| if unit == Unit::Seconds { time } else { time / 1000 })
        }
        [minutes, seconds] => on_clock("0", minutes, seconds, u32::MAX),
        [hours, minutes, seconds] => on_clock(hours, minutes, seconds, 60),
        _ => None,
    };
    match time.ok_or_else(unreadable)? {
        time if time > MAX_TIME => Err(format!("{shown} is past the limit of {} hours", MAX_TIME.as_hours())),
        time => Ok(Some(time)),
    }
}

fn on_clock(hours: &str, minutes: &str, rest: &str, minutes_below: u32) -> Option<SignedDuration> {
    let whole = |part: &str| part.parse::<u32>().ok().filter(|_| numbers::is_digits(part));
    let (hours, minutes) = (whole(hours)?, whole(minutes).filter(|&minutes| minutes < minutes_below)?);
    let rest = seconds(&rest.replace(',', ".")).filter(|rest| rest.as_secs() < 60)?;
    Some(SignedDuration::from_mins(i64::from(hours) * 60 + i64::from(minutes)) + rest)
}

/// Exactly, to the nanosecond.
fn seconds(text: &str) -> Option<SignedDuration> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, "0"));
    if !numbers::is_digits(whole) || !numbers::is_digits(fraction) {
        return None;
    }
    Some(SignedDuration::new(
        whole.parse::<u32>().unwrap_or(u32::MAX).into(),
        format!("{fraction:0<9.9}").parse().ok()?,
    ))
}

/// A Japanese keyboard gives digits and marks in full width.
fn narrow(one: char) -> char {
    if ('！'..='～').contains(&one) { char::from((one as u32 - 0xFEE0) as u8) } else { one }
}
