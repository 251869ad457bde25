//! The files beside a film, and their names, through to what fires.
#![cfg_attr(fuzzing, no_main)]

use semcast_film::sidecar::{comskip, edl, offset, wind};
use semcast_film::{Chapter, Cursor, Film, Happening, MAX_TIME, Moments, name};
use semcast_fuzz::seeds;
use semcast_studio::Sheet;

semcast_fuzz::target!(run, starts);

fn run(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    let _ =
        (name::split(&text), name::Title::of_name(&text), name::is_generic(&text), name::has_id(&text, "tmdb", "348"));
    let _ = (comskip::is_list(bytes), wind::is_track(bytes), wind::unzip(std::io::Cursor::new(bytes)));
    assert!(comskip::parse(bytes, None).value.breaks.iter().all(|span| span.start <= span.end));
    let film = Film {
        chapters: vec![Chapter::new(Default::default(), &text)],
        edits: edl::parse(bytes, Some(25.0)).value,
        sheet: Sheet::parse_good_rows(bytes, None).0,
        wind: wind::parse(bytes).value,
        offsets: offset::parse(bytes).value,
        ..Film::default()
    };
    let (mut cursor, mut due) = (Cursor::default(), Vec::new());
    cursor.set_moments(Moments::of(&film));
    for start in [Default::default(), cursor.moments().end().abs().min(MAX_TIME) / 2] {
        cursor.seek(start);
        due.extend(cursor.advance(MAX_TIME, true));
    }
    let mut in_break = false;
    for one in due.into_iter().chain(cursor.leave()) {
        match one.what {
            Happening::BreakStart { .. } => assert!(!std::mem::replace(&mut in_break, true), "a break starts twice"),
            Happening::BreakEnd { lasted } => assert!(std::mem::take(&mut in_break) && !lasted.is_negative()),
            _ => {}
        }
    }
    assert!(!in_break, "a break never ends");
}

fn starts() -> Vec<Vec<u8>> {
    let mut all = seeds::texts(&[
        "5.3 7.1 0\n15 16.7 1\n1:00:02.5 1:00:03 3\n#250 #500 3\n255.3 2\n",
        "FILE PROCESSING COMPLETE 9000 FRAMES AT  2997\n-----\n1\t900\n",
        "# Offset: Other (00:00:02)\n# EnableOffset\n00:00:10.500,LOW\n00:00:11,MIST,HIGH\n",
        "-2.5\nwind 1\nbreaks=0:01\n",
        "time,event,duration,end,state\n1,break,2,,\n5,break,,0:08,\n9,break,,,end\n20,credits,5,,\n",
        "[Group] Dark (2017) - S01E02 {tmdb-348} 1080p.mkv.csv",
        "Chapter 12: End Credits",
    ]);
    all.push(seeds::utf_16("1 2 3\r\n"));
    all
}
