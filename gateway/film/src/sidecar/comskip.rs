//! Comskip's own list of advertising breaks.

use super::{Parsed, decode, frame_time, span};
use crate::Span;

const HEADER: &str = "FILE PROCESSING COMPLETE";

#[derive(Clone, Debug, Default, PartialEq)]
pub struct List {
    pub frame_rate: Option<f64>,
    pub breaks: Vec<Span>,
}

/// Whether a text file is such a list.
pub fn is_list(bytes: &[u8]) -> bool {
    is_header(decode(bytes).trim_start())
}

/// `frame_rate` is the film's, for an old list whose header gives none.
pub fn parse(bytes: &[u8], frame_rate: Option<f64>) -> Parsed<List> {
    Parsed::by_lines(bytes, |list: &mut List, line| {
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            ref words if is_header(line) => {
                let stated = words.iter().skip_while(|word| !word.eq_ignore_ascii_case("AT")).nth(1);
                let rate =
                    |hundredths: &&str| hundredths.parse::<u32>().ok().filter(|&rate| rate >= 100).map(exact_rate);
                list.frame_rate = stated.map_or(frame_rate, rate);
            }
            _ if line.bytes().all(|one| one == b'-') => {}
            [start, end] => {
                let rate = list.frame_rate.ok_or("the header gives no frame rate, and the film's is not known")?;
                list.breaks.push(span(frame_time(start, rate)?, frame_time(end, rate)?)?);
            }
            _ => return Err("write it as the first and the last frame of a break".into()),
        }
        Ok(())
    })
}

fn is_header(text: &str) -> bool {
    text.get(..HEADER.len()).is_some_and(|start| start.eq_ignore_ascii_case(HEADER))
}

/// The header cuts 23.976 to 2397, which would be off by two seconds at a film's end.
fn exact_rate(hundredths: u32) -> f64 {
    let stated = f64::from(hundredths) / 100.0;
    [24.0, 30.0, 60.0].map(|rate| rate / 1.001).into_iter().find(|rate| (rate - stated).abs() < 0.015).unwrap_or(stated)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::sidecar::testing::{any_editor, saved};

    #[test]
    fn a_rounded_rate_is_made_exact_and_a_missing_one_is_the_film_s() {
        let end =
            |text: &str, rate| parse(text.as_bytes(), rate).value.breaks.pop().map(|one| one.end.as_secs_f64().round());
        assert_eq!(end("FILE PROCESSING COMPLETE 200000 FRAMES AT  2397\n-----\n1\t172800", None), Some(7207.0));
        assert_eq!(end("FILE PROCESSING COMPLETE\n-----\n1 500", Some(25.0)), Some(20.0));
        assert_eq!(end("FILE PROCESSING COMPLETE\n-----\n1 500", None), None);
        assert!(!is_list(b"00:00:01.000,HIGH"));
    }

    proptest! {
        #[test]
        fn any_editor_gives_the_same(starts in prop::collection::vec(0..9000i64, 0..9), editor in any_editor()) {
            let rows: String = starts.iter().map(|start| format!("{}\t{}\n", start * 25, start * 25 + 750)).collect();
            let bytes = saved(&format!("FILE PROCESSING COMPLETE 9 FRAMES AT  2500\n-------\nbad\n{rows}"), editor);
            let parsed = parse(&bytes, None);
            prop_assert!(is_list(&bytes));
            prop_assert_eq!(parsed.value.breaks.iter().map(|one| one.end.as_secs() - 30).collect::<Vec<_>>(), starts);
            prop_assert_eq!(parsed.faults.iter().map(|fault| fault.line).collect::<Vec<_>>(), [3]);
        }
    }
}
