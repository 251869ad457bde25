//! Numbers, with a decimal point or a decimal comma.

use serde_json::Value;

/// What a double holds exactly. A longer number is an id, and stays text.
const MAX_DIGITS: usize = 15;

/// Which mark a sheet uses for decimals. It decides only what `1,234` and `1.234` mean.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Notation {
    Point,
    Comma,
    Unknown,
}

impl Notation {
    pub fn of<'a>(cells: impl Iterator<Item = &'a String>, delimiter: u8) -> Self {
        let (mut has_point, mut has_comma) = (false, false);
        for cell in cells {
            let number = cell.rsplit(':').next().unwrap_or_default();
            let is_time = number.len() < cell.len() && number.split(['.', ',']).all(is_digits);
            let mark = if is_time { number.chars().find(|one| !one.is_ascii_digit()) } else { sure_mark(cell) };
            (has_point, has_comma) = (has_point || mark == Some('.'), has_comma || mark == Some(','));
        }
        match (has_point, has_comma) {
            (true, false) => Self::Point,
            (false, true) => Self::Comma,
            // Spreadsheets write semicolons where the comma is taken.
            (false, false) if delimiter == b';' => Self::Comma,
            _ => Self::Unknown,
        }
    }

    /// A number that [`is_number`], with a decimal point and no other marks.
    pub fn plain(self, number: &str) -> Result<String, String> {
        if let Some(written_out) = written_out(number) {
            return Ok(written_out);
        }
        let decimal = match (sure_mark(number), number.matches(['.', ',']).collect::<Vec<_>>().as_slice(), self) {
            (Some(mark), ..) => Some(mark),
            (None, ["."], Self::Point | Self::Unknown) => Some('.'),
            (None, [","], Self::Comma) => Some(','),
            (None, [","], Self::Point) | (None, [] | [_, _, ..], _) => None,
            (None, [mark], _) => {
                let (whole, decimal) = (number.replace(mark, ""), number.replace(mark, "."));
                return Err(format!("{number} may be {whole} or {decimal}; write {whole} or {decimal}0"));
            }
        };
        let kept = number.chars().filter(|&one| !matches!(one, '.' | ',') || Some(one) == decimal);
        Ok(kept.map(|one| if one == ',' { '.' } else { one }).collect())
    }

    pub fn value(self, number: &str) -> Result<Value, String> {
        let value: f64 = self.plain(number)?.parse().map_err(|_| format!("{number} is not a number"))?;
        Ok(if value.fract() == 0.0 { (value as i64).into() } else { value.into() })
    }
}

pub(super) fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Not with a leading zero, which a code such as 007 would lose.
pub(super) fn is_number(cell: &str) -> bool {
    let unsigned = cell.strip_prefix('-').unwrap_or(cell);
    let written_out = written_out(unsigned);
    let unsigned = written_out.as_deref().unwrap_or(unsigned);
    let has_leading_zero = matches!(unsigned.as_bytes(), [b'0', b'0'..=b'9', ..]);
    !has_leading_zero
        && unsigned.matches(|one: char| one.is_ascii_digit()).count() <= MAX_DIGITS
        && is_decimal(unsigned)
}

/// Digits, with a fraction or in groups of three, or both. Groups with points alone are more often an address.
pub(super) fn is_decimal(text: &str) -> bool {
    let Some(at) = text.rfind(['.', ',']) else { return is_digits(text) };
    let (whole, fraction, other) = (&text[..at], &text[at + 1..], if text[at..].starts_with('.') { ',' } else { '.' });
    (is_digits(fraction) && (is_digits(whole) || is_grouped(whole, other))) || is_grouped(text, ',')
}

/// `1.2E+03` or `1 200,5`, which spreadsheets write, in plain digits.
pub(super) fn written_out(number: &str) -> Option<String> {
    let unsigned = number.strip_prefix('-').unwrap_or(number);
    if let Some((mantissa, exponent)) = unsigned.split_once(['e', 'E']) {
        let is_scientific = is_decimal(mantissa) && exponent.starts_with(['+', '-']) && exponent.len() == 3;
        return number.replace(',', ".").parse::<f64>().ok().filter(|_| is_scientific).map(|value| value.to_string());
    }
    let whole = unsigned.split(['.', ',']).next().unwrap_or_default();
    let space = whole.chars().find(|one| matches!(one, ' ' | '\u{A0}' | '\u{202F}' | '\''))?;
    // More groups between ordinary spaces are a telephone number.
    let is_number = is_grouped(whole, space) && (space != ' ' || whole.len() <= 7);
    is_number.then(|| number.replace(space, "").replace(',', "."))
}

fn is_grouped(text: &str, mark: char) -> bool {
    text.split_once(mark).is_some_and(|(first, rest)| {
        let is_first = is_digits(first) && first.len() <= 3 && !first.starts_with('0');
        is_first && rest.split(mark).all(|group| group.len() == 3 && is_digits(group))
    })
}

/// The decimal mark of a number that can be read in only one way.
fn sure_mark(cell: &str) -> Option<char> {
    let unsigned = cell.strip_prefix('-').unwrap_or(cell);
    let mark = unsigned.chars().rfind(|one| matches!(one, '.' | ','))?;
    (is_decimal(unsigned) && !is_grouped(unsigned, mark)).then_some(mark)
}
