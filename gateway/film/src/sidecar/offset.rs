//! `NAME.offset`, by which an owner fits the files beside a film to their copy of it.

use jiff::SignedDuration;

use super::{Parsed, quoted, signed_time};

/// What is added to the times of each kind of file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Offsets {
    pub sheet: SignedDuration,
    pub breaks: SignedDuration,
    pub wind: SignedDuration,
}

pub fn parse(bytes: &[u8]) -> Parsed<Offsets> {
    const KINDS: [&str; 4] = ["", "sheet", "breaks", "wind"];
    let Parsed { value: [all, sheet, breaks, wind], faults } = Parsed::by_lines(bytes, |given: &mut [_; 4], line| {
        if line.starts_with('#') {
            return Ok(());
        }
        let (kind, rest) = line.split_at(line.find(|one: char| !one.is_alphabetic()).unwrap_or(line.len()));
        let index = KINDS.iter().position(|known| known.eq_ignore_ascii_case(kind));
        let index = index.ok_or_else(|| format!("{} is not sheet, breaks or wind", quoted(kind)))?;
        given[index] = Some(signed_time(rest.trim_start_matches([' ', '\t', '=', ':']))?);
        Ok(())
    });
    let or_all = |own: Option<SignedDuration>| own.or(all).unwrap_or_default();
    Parsed { value: Offsets { sheet: or_all(sheet), breaks: or_all(breaks), wind: or_all(wind) }, faults }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::sidecar::testing::{any_editor, saved};

    proptest! {
        #[test]
        fn a_line_for_one_kind_replaces_the_general_one(all in -90_000..90_000i64, wind in -9..9i64, editor in any_editor()) {
            let text = format!("# my copy\nWind = {wind} s\n{:+.3}\nlamp 3\n", all as f64 / 1000.0);
            let (parsed, all) = (parse(&saved(&text, editor)), SignedDuration::from_millis(all));
            prop_assert_eq!(parsed.value, Offsets { sheet: all, breaks: all, wind: SignedDuration::from_secs(wind) });
            prop_assert_eq!(parsed.faults.iter().map(|fault| fault.line).collect::<Vec<_>>(), [4]);
        }
    }
}
