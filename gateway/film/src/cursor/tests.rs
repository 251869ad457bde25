use proptest::prelude::*;
use semcast_studio::Sheet;

use super::*;
use crate::sidecar::{edl, offset, wind};
use crate::{Chapter, Film, Segment, SegmentKind};

fn at(seconds: f64) -> SignedDuration {
    SignedDuration::from_secs_f64(seconds)
}

fn sheet(text: &str) -> Sheet {
    Sheet::parse(text.as_bytes(), None).unwrap()
}

/// 100 s, with an opening from 0, a break from 30 to 40, and credits from 80.
fn film() -> Film {
    Film {
        duration: Some(at(100.0)),
        chapters: vec![
            Chapter::new(at(0.0), "Opening"),
            Chapter::new(at(10.0), "Ship"),
            Chapter::new(at(80.0), "Credits"),
        ],
        edits: edl::parse(b"30 35 3\n35 40 0", None).value,
        sheet: sheet("time,event\n20,bang\n50,boom\nlive,never"),
        ..Film::default()
    }
}

fn cursor(film: &Film, start: f64) -> Cursor {
    let mut cursor = Cursor::default();
    cursor.set_moments(Moments::of(film));
    cursor.seek(at(start));
    cursor
}

fn words(due: Vec<Due>) -> String {
    let seconds = |time: Option<SignedDuration>| time.map_or("?".into(), |time| time.as_secs().to_string());
    let word = |due: Due| match due.what {
        Happening::Chapter { name, number } => format!("{number}.{name}"),
        Happening::Part { part, remaining, .. } => format!("{}({})", part.name(), seconds(remaining)),
        Happening::BreakStart { remaining } => format!("break({})", seconds(remaining)),
        Happening::BreakEnd { lasted } => format!("end({})", lasted.as_secs()),
        Happening::Row(data) => data["event"].as_str().unwrap().into(),
        Happening::Wind(level) => level,
    };
    due.into_iter().map(word).collect::<Vec<_>>().join(" ")
}

fn play(cursor: &mut Cursor, to: f64) -> String {
    words(cursor.advance(at(to), true))
}

fn seek(cursor: &mut Cursor, to: f64) -> String {
    cursor.seek(at(to));
    play(cursor, to)
}

#[test]
fn a_film_played_whole_gives_each_moment_in_order() {
    let expected = "1.Opening intro(10) 2.Ship bang break(10) end(10) boom 3.Credits credits(20)";
    assert_eq!(play(&mut cursor(&film(), 0.0), 100.0), expected);
}

#[test]
fn a_seek_skips_points_and_enters_and_leaves_states() {
    let cursor = &mut cursor(&film(), 12.0);
    assert_eq!([seek(cursor, 33.0), play(cursor, 35.0), seek(cursor, 31.0)], ["break(7)", "", ""]);
    assert_eq!([seek(cursor, 90.0), seek(cursor, 85.0), seek(cursor, 79.0)], ["end(2) credits(10)", "", ""]);
    assert_eq!(
        [play(cursor, 81.0), seek(cursor, 10.3), play(cursor, 20.0)],
        ["3.Credits credits(20)", "2.Ship", "bang"]
    );
    assert_eq!([play(cursor, 19.0), play(cursor, 21.0), seek(cursor, 20.2)], ["", "", ""]);
    assert_eq!([seek(cursor, 39.0), words(cursor.leave())], ["break(1)", "end(0)"]);
}

#[test]
fn a_seek_from_one_break_into_another_ends_the_first() {
    let cursor = &mut cursor(&Film { edits: edl::parse(b"10 20 3\n50 70 3", None).value, ..Film::default() }, 12.0);
    assert_eq!(
        [play(cursor, 15.0), seek(cursor, 60.0), seek(cursor, 11.0)],
        ["break(8)", "end(3) break(10)", "end(0) break(9)"]
    );
}

#[test]
fn a_picture_that_stands_after_a_seek_fires_no_point_until_it_moves() {
    let cursor = &mut cursor(&film(), 80.0);
    assert_eq!([words(cursor.advance(at(80.0), false)), play(cursor, 80.0)], ["credits(20)", "3.Credits"]);
}

#[test]
fn an_edit_while_it_plays_fires_only_what_is_ahead() {
    let cursor = &mut cursor(&film(), 0.0);
    play(cursor, 32.0);
    cursor.set_moments(Moments::of(&Film { edits: Vec::new(), sheet: sheet("time,event\n25,old\n33,new"), ..film() }));
    assert_eq!(play(cursor, 34.0), "end(2) new");
}

#[test]
fn a_sheet_goes_before_a_server_and_a_server_before_chapters() {
    let segment = |part, start, end| Segment { kind: SegmentKind::Part(part), span: at(start)..at(end) };
    let segments = vec![segment(Part::Intro, 2.0, 7.0), segment(Part::Credits, 70.0, 99.0)];
    let film = Film { segments, edits: Vec::new(), sheet: sheet("time,event\n90,Credits"), ..film() };
    assert_eq!(play(&mut cursor(&film, 0.0), 100.0), "1.Opening intro(5) 2.Ship 3.Credits credits(?)");
    assert_eq!(play(&mut cursor(&film, 95.0), 100.0), "credits(?)");
}

#[test]
fn a_sheet_s_break_rows_give_breaks_in_each_spelling() {
    let rows = "time,event,duration,end,state\n1,break,2,,\n5,Break,,0:08,\n10,break,,,\n11,a,,,\n14,break,,,end\n20,break,,,\n25,b,,,";
    let mut film = Film { sheet: sheet(rows), is_sheet_played: true, ..Film::default() };
    assert_eq!(play(&mut cursor(&film, 0.0), 99.0), "break(2) end(2) break(3) end(3) break(4) end(4) break(5) end(5)");
    film.is_sheet_played = false;
    assert_eq!(play(&mut cursor(&film, 0.0), 4.0), "break(2) break end(2)");
}

#[test]
fn wind_holds_through_a_seek_and_rests_in_a_pause() {
    let film = Film { wind: wind::parse(b"0:05,LOW\n0:10,HIGH\n0:20,OFF").value, ..Film::default() };
    let cursor = &mut cursor(&film, 0.0);
    assert_eq!([play(cursor, 6.0), seek(cursor, 7.0), seek(cursor, 15.0)], ["LOW", "", "HIGH"]);
    assert_eq!(
        [words(cursor.set_paused(true)), words(cursor.set_paused(false)), play(cursor, 15.0)],
        ["OFF", "", "HIGH"]
    );
    assert_eq!(words(cursor.leave()), "OFF");
}

#[test]
fn an_offset_moves_the_files_beside_the_film_and_not_its_chapters() {
    let film = Film { offsets: offset::parse(b"-25\nbreaks -32").value, ..film() };
    assert_eq!(play(&mut cursor(&film, 0.0), 25.0), "1.Opening intro(10) break(8) end(8) 2.Ship boom");
}

proptest! {
    #[test]
    fn rows_fire_just_when_they_are_played_and_breaks_match_the_picture(
        steps in prop::collection::vec((any::<bool>(), 0..100u8), 1..30),
    ) {
        let (mut cursor, mut position, mut in_break) = (cursor(&film(), 0.6), 0.6, false);
        for (is_seek, whole) in steps {
            let to = f64::from(whole) + 0.6;
            if is_seek {
                cursor.seek(at(to));
            }
            let mut rows = 0;
            for due in cursor.advance(at(to), true) {
                match due.what {
                    Happening::Row(_) => rows += 1,
                    Happening::BreakStart { .. } => prop_assert!(!std::mem::replace(&mut in_break, true)),
                    Happening::BreakEnd { lasted } => prop_assert!(std::mem::take(&mut in_break) && !lasted.is_negative()),
                    _ => {}
                }
            }
            prop_assert_eq!(rows, [20.0, 50.0].iter().filter(|&&row| !is_seek && position < row && row <= to).count());
            position = if is_seek { to } else { f64::max(position, to) };
            prop_assert_eq!(in_break, (30.0..40.0).contains(&position));
        }
        prop_assert_eq!(cursor.leave().len(), usize::from(in_break));
    }
}
