//! A definition's `expiration date`, in the spellings that people write.

use std::sync::LazyLock;

use jiff::civil::Date;
use jiff::tz::{Offset, TimeZone};
use jiff::{SignedDuration, Timestamp};
use regex_lite::{Captures, Regex};

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
/// Words that say nothing about the date; any start of one counts.
const FILLERS: [&str; 13] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday", "st", "nd", "rd", "of", "at", "z"];
const ZONES: [(&str, i32); 16] = [
    ("z", 0),
    ("ut", 0),
    ("utc", 0),
    ("gmt", 0),
    ("jst", 9),
    ("kst", 9),
    ("brt", -3),
    ("bst", 1),
    ("cet", 1),
    ("cest", 2),
    ("est", -5),
    ("edt", -4),
    ("cdt", -5),
    ("mdt", -6),
    ("pst", -8),
    ("pdt", -7),
];
/// Longer text is no date, and is not searched.
const MAX_LENGTH: usize = 128;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Expiry {
    pub at: Timestamp,
    /// Day and month could be swapped; `at` is the earlier reading.
    pub ambiguous: bool,
}

/// A time without a zone is in `local`. A date without a time lasts to the end of that day.
pub fn parse(written: &str, local: &TimeZone) -> Option<Expiry> {
    if written.len() > MAX_LENGTH {
        return None;
    }
    let text = normalise(written);
    if let Some(at) = since_epoch(&text) {
        return Some(Expiry { at, ambiguous: false });
    }
    let time = PATTERNS.time.captures(&text);
    let mut zone = time.as_ref().and_then(offset);
    let (date, ambiguous) = date(&PATTERNS.time.replace(&text, " "), &mut zone)?;
    let into_day = match &time {
        Some(time) => time_of_day(time)?,
        None => SignedDuration::from_hours(24),
    };
    // The usual way to write "never" lies past the last moment that can be held.
    if date.year() == Date::MAX.year() {
        return Some(Expiry { at: Timestamp::MAX, ambiguous: false });
    }
    let civil = date.at(0, 0, 0, 0).checked_add(into_day).ok()?;
    let zone = match zone {
        Some(seconds) => TimeZone::fixed(Offset::from_seconds(seconds).ok()?),
        None => zone_in_remark(written).unwrap_or_else(|| local.clone()),
    };
    Some(Expiry { at: zone.to_timestamp(civil).ok()?, ambiguous })
}

/// As in `(UTC)` or `[America/New_York]`.
fn zone_in_remark(written: &str) -> Option<TimeZone> {
    written.split(['(', ')', '[', ']', '（', '）']).skip(1).find_map(|remark| {
        match ZONES.iter().find(|(name, _)| name.eq_ignore_ascii_case(remark)) {
            Some(&(_, hours)) => Offset::from_seconds(hours * 3600).ok().map(TimeZone::fixed),
            None => TimeZone::get(remark).ok(),
        }
    })
}

struct Patterns {
    remark: Regex,
    reiwa: Regex,
    half_day: Regex,
    whole_hour: Regex,
    short_year: Regex,
    compact: Regex,
    time: Regex,
    token: Regex,
}

static PATTERNS: LazyLock<Patterns> = LazyLock::new(|| {
    let pattern = |text| Regex::new(text).expect("a constant pattern");
    Patterns {
        remark: pattern(r"\(.*?\)|\[.*?\]|[月火水木金土日]曜日?|まで"),
        reiwa: pattern(r"令和\s*(\d{1,2}|元)"),
        half_day: pattern(r"午([前後])\s*([\d:]+)"),
        whole_hour: pattern(r" (\d{1,2}) ?([ap]\.?m)"),
        short_year: pattern(r"(day, \d\d-[a-z]{3}-)(\d\d )"),
        compact: pattern(r"^(\d{4})(\d\d)(\d\d)(?:[t _]?(\d\d)(\d\d)(\d\d)?)?($|[^\d].*)"),
        time: pattern(
            r"(?x) (?<h>\d{1,2}) : (?<m>\d{1,2})? (?: : (?<s>\d{1,2})? (?:[.,]\d+)? )? \s* (?: (?<half>[ap])\.?m\.? )?
              \s* (?: (?:utc|gmt)? (?<sign>[+-]) (?<oh>\d\d?) :? (?<om>\d\d)? )?",
        ),
        token: pattern(r"\d+|[^\d\s,./\-]+"),
    }
});

fn normalise(written: &str) -> String {
    let narrow = |character| match character {
        '！'..='～' => char::from_u32(character as u32 - 0xFEE0).unwrap_or(character),
        '\u{2010}'..='\u{2015}' | '−' => '-',
        _ if character.is_whitespace() => ' ',
        _ => character,
    };
    let text = written.chars().map(narrow).collect::<String>().to_lowercase();
    let text = PATTERNS.remark.replace_all(&text, " ");
    let text = PATTERNS.reiwa.replace(&text, |era: &Captures<'_>| (2018 + era[1].parse().unwrap_or(1)).to_string());
    let text = text.replace(['年', '月'], "-").replace(['日', '秒'], " ").replace(['時', '分'], ":");
    let text = PATTERNS
        .half_day
        .replace(&text, |time: &Captures<'_>| format!("{} {}m", &time[2], if &time[1] == "前" { 'a' } else { 'p' }));
    let text = PATTERNS.whole_hour.replace(&text, " $1:00$2");
    let text = PATTERNS.short_year.replace(&text, "${1}20$2");
    let text = text.trim();
    match PATTERNS.compact.captures(text) {
        Some(parts) => {
            let part = |index| parts.get(index).map_or("", |part| part.as_str());
            let time = if part(4).is_empty() { String::new() } else { format!("{}:{}:{}", part(4), part(5), part(6)) };
            format!("{}-{}-{} {time}{}", part(1), part(2), part(3), part(7))
        }
        None => text.into(),
    }
}

fn since_epoch(text: &str) -> Option<Timestamp> {
    let number = text.parse().ok()?;
    match text.len() {
        9 | 10 => Timestamp::from_second(number).ok(),
        13 => Timestamp::from_millisecond(number).ok(),
        _ => None,
    }
}

fn number(time: &Captures<'_>, name: &str) -> i32 {
    time.name(name).and_then(|digits| digits.as_str().parse().ok()).unwrap_or(0)
}

fn offset(time: &Captures<'_>) -> Option<i32> {
    let seconds = number(time, "oh") * 3600 + number(time, "om") * 60;
    time.name("sign").map(|sign| if sign.as_str() == "-" { -seconds } else { seconds })
}

fn time_of_day(time: &Captures<'_>) -> Option<SignedDuration> {
    let (minute, second) = (number(time, "m"), number(time, "s"));
    let hour = match (time.name("half").map(|half| half.as_str()), number(time, "h")) {
        (Some("a"), hour @ 0..=12) => hour % 12,
        (Some(_), hour @ 0..=12) => hour % 12 + 12,
        // Japanese schedules count a late night on past 24:00.
        (None, hour @ 0..=30) => hour,
        _ => return None,
    };
    (minute < 60 && second <= 60).then(|| SignedDuration::from_secs((hour * 3600 + minute * 60 + second).into()))
}

/// The date in what is left without the time, and whether it is ambiguous. A zone's name sets `zone`.
fn date(text: &str, zone: &mut Option<i32>) -> Option<(Date, bool)> {
    let (mut numbers, mut named_month) = (Vec::new(), None);
    for token in PATTERNS.token.find_iter(text).map(|token| token.as_str()) {
        if let Ok(number) = token.parse::<i16>() {
            numbers.push(number);
        } else if let Some(index) = MONTHS.iter().position(|month| token.len() >= 3 && month.starts_with(token)) {
            named_month = Some(index as i16 + 1);
        } else if let Some((_, hours)) = ZONES.iter().find(|(name, _)| *name == token) {
            zone.get_or_insert(hours * 3600);
        } else if !FILLERS.iter().any(|filler| filler.starts_with(token)) {
            return None;
        }
    }
    let date = |year, month: i16, day: i16| Date::new(year, month.try_into().ok()?, day.try_into().ok()?).ok();
    let certain = match (named_month, &numbers[..]) {
        (Some(month), &([year @ 1000..=9999, day] | [day, year @ 1000..=9999]))
        | (None, &[year @ 1000..=9999, month, day]) => date(year, month, day),
        (None, &[day, month, year @ 1000..=9999]) if text.contains('.') => date(year, month, day),
        (None, &[first, second, year @ 1000..=9999]) => match (date(year, first, second), date(year, second, first)) {
            (Some(one), Some(other)) => return Some((one.min(other), one != other)),
            (one, other) => one.or(other),
        },
        _ => None,
    };
    Some((certain?, false))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn in_tokyo(written: &str) -> Option<Expiry> {
        parse(written, &TimeZone::fixed(jiff::tz::offset(9)))
    }

    #[test]
    fn the_last_year_means_never() {
        for written in ["9999-12-31", "9999-12-31T23:59:59Z"] {
            assert_eq!(in_tokyo(written).unwrap().at, Timestamp::MAX);
        }
    }

    #[test]
    fn spellings_of_one_moment_agree() {
        let moment = Expiry { at: "2027-04-13T15:00:00Z".parse().unwrap(), ambiguous: false };
        for written in [
            "2027-04-14T00:00:00+09:00",
            "Tuesday, 13-Apr-27 15:00:00 GMT",
            "April 13, 2027 3pm UTC",
            "2027-04-13 15:00 (UTC)",
            "2027-04-13T15:00:00.000Z",
            "2027-04-13 10:00 -0500",
            "2027-04-14T00:00:00+09:00[Asia/Tokyo]",
            "2027-04-13",
            " 2027/4/13 ",
            "2027.04.14 0:00",
            "2027/04/13 24:00 JST",
            "2027/04/13 15:00:00 UTC",
            "2027年4月13日",
            "２０２７年４月１４日（水）　０時",
            "令和9年4月14日 午前0時00分",
            "20270413",
            "202704140000",
            "20270413T150000Z",
            "Tue, 13 Apr 2027 15:00:00 GMT",
            "Wed Apr 14 2027 00:00:00 GMT+0900 (Japan Standard Time)",
            "April 13th, 2027",
            "13 APRIL 2027 3:00 p.m. GMT",
            "13-Apr-2027",
            "13.04.2027",
            "4/13/2027",
            "13/04/2027",
            "4/14/2027 12:00:00 AM",
            "1807628400",
            "1807628400000",
        ] {
            assert_eq!(in_tokyo(written), Some(moment), "{written}");
        }
    }

    #[test]
    fn an_ambiguous_date_is_the_earlier_one() {
        assert_eq!(in_tokyo("05/04/2027"), in_tokyo("2027-04-05").map(|expiry| Expiry { ambiguous: true, ..expiry }));
    }

    #[test]
    fn what_is_no_date_is_refused() {
        for written in ["", "soon", "2027", "2027-02-30", "2027-04-13 31:00", "2027-04-13 9:00 XYZ", "1/2/3"] {
            assert_eq!(in_tokyo(written), None, "{written}");
        }
    }

    proptest! {
        #[test]
        fn what_a_library_prints_is_read_back(second in 0..4_000_000_000i64, quarters in -48..56i32) {
            let at = Timestamp::from_second(second).unwrap();
            let offset = Offset::from_seconds(quarters * 900).unwrap();
            let mail = jiff::fmt::rfc2822::to_string(&at.to_zoned_datetime(TimeZone::fixed(offset))).unwrap();
            for written in [at.display_with_offset(offset).to_string(), mail] {
                prop_assert_eq!(in_tokyo(&written).map(|expiry| expiry.at), Some(at), "{}", written);
            }
        }

        #[test]
        fn text_without_a_year_is_no_date(written in "([0-9]{1,2}[-/:年月 t+.]{1,2}){0,7}") {
            prop_assert_eq!(in_tokyo(&written), None);
        }
    }
}
