//! Edit decision lists, as MPlayer and Kodi read them and Comskip writes them.

use jiff::SignedDuration;

use super::{Parsed, frame_time, quoted, span, time};
use crate::Span;

/// A stretch that is no part of the programme.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Edit {
    pub span: Span,
    /// Kodi takes it out of the film's time. Comskip writes its breaks this way too.
    pub is_cut: bool,
}

/// Mutes and scene marks are checked and left out.
pub fn parse(bytes: &[u8], frame_rate: Option<f64>) -> Parsed<Vec<Edit>> {
    let place = |text: &str| -> Result<SignedDuration, String> {
        match (text.strip_prefix('#'), frame_rate) {
            (Some(frame), Some(rate)) => frame_time(frame, rate),
            (Some(_), None) => Err("it counts frames, and the film's frame rate is not known; write seconds".into()),
            (None, _) => time(text),
        }
    };
    Parsed::by_lines(bytes, |edits: &mut Vec<Edit>, line| {
        let is_remark = |field: &&str| {
            field.starts_with("//") || field.strip_prefix('#').is_some_and(|rest| !rest.starts_with(char::is_numeric))
        };
        match line.split_whitespace().take_while(|field| !is_remark(field)).collect::<Vec<_>>()[..] {
            [] => {}
            [at, "2"] => _ = place(at)?,
            [start, end, "1" | "2", ..] => _ = (place(start)?, place(end)?),
            [start, end, action @ ("0" | "3"), ..] => {
                edits.push(Edit { span: span(place(start)?, place(end)?)?, is_cut: action == "0" });
            }
            [_, _, action, ..] => return Err(format!("the action is 0, 1, 2 or 3, and not {}", quoted(action))),
            _ => return Err("write it as START END ACTION, such as 300.5 420 3".into()),
        }
        Ok(())
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::sidecar::testing::{any_editor, saved};

    fn millis(parsed: &Parsed<Vec<Edit>>) -> Vec<(i128, i128, bool)> {
        parsed.value.iter().map(|edit| (edit.span.start.as_millis(), edit.span.end.as_millis(), edit.is_cut)).collect()
    }

    #[test]
    fn all_three_kinds_of_time_are_read_and_a_bad_line_is_named() {
        let text = "## note\n5.3\t7,125\t0\n15 16.7 1\n255.3 2\n1:00:02.5 1:00:03 3 # late\n#250 #500 3\n9 8 3\nx 1 0\n1 2 7\n1 5";
        let parsed = parse(text.as_bytes(), Some(25.0));
        assert_eq!(millis(&parsed), [(5300, 7125, true), (3_602_500, 3_603_000, false), (10_000, 20_000, false)]);
        assert_eq!(parsed.faults.iter().map(|fault| fault.line).collect::<Vec<_>>(), [7, 8, 9, 10]);
        assert!(parse(b"#1 #2 3", None).faults[0].what.contains("frame rate"));
    }

    proptest! {
        #[test]
        fn any_editor_gives_the_same_and_a_bad_line_costs_only_itself(
            edits in prop::collection::vec((0..9_000_000i128, 0..90_000i128, any::<bool>()), 0..9),
            junk in "[a-z!]\\PC{0,20}",
            editor in any_editor(),
        ) {
            let edits: Vec<_> = edits.into_iter().map(|(start, length, is_cut)| (start, start + length, is_cut)).collect();
            let seconds = |millis: i128| format!("{}.{:03}", millis / 1000, millis % 1000);
            let line = |&(start, end, is_cut): &_| format!("{} {} {}\n", seconds(start), seconds(end), if is_cut { 0 } else { 3 });
            let parsed = parse(&saved(&(edits.iter().map(line).collect::<String>() + &junk), editor), None);
            prop_assert_eq!(millis(&parsed), &edits[..]);
            prop_assert_eq!(parsed.faults.iter().map(|fault| fault.line).collect::<Vec<_>>(), [edits.len() + 1]);
        }
    }
}
