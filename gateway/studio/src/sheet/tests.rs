use proptest::prelude::*;

use super::*;

fn read(text: &str) -> Vec<(Option<i128>, Value)> {
    let cues = Sheet::parse(text.as_bytes(), None).unwrap().cues;
    cues.into_iter().map(|cue| (cue.at.map(|at| at.as_millis()), cue.data.into())).collect()
}

fn fault(text: &str) -> String {
    Sheet::parse(text.as_bytes(), None).unwrap_err()[0].to_string()
}

#[test]
fn each_spelling_of_a_time_is_the_same_time() {
    for time in [
        "83.5",
        "83,5",
        "1:23.5",
        "00:01:23.500",
        "00:01:23,500",
        "83.5 s",
        "83500ms",
        "１：２３．５",
        "83,500",
        "8,35E+01",
    ] {
        assert_eq!(read(&format!("time;event\n{time};goal"))[0].0, Some(83_500), "{time}");
    }
    assert_eq!(
        read("Time (ms)\tEvent\n83500\tgoal\nLIVE\tfoul").iter().map(|cue| cue.0).collect::<Vec<_>>(),
        [Some(83_500), None]
    );
}

#[test]
fn a_column_has_one_type() {
    let cues = read("time,event,heat,title,code,on\n1,a,180,1984,007,TRUE\n2,b,\"1,200.5\",Jaws,12,false\n3,c,,,,");
    assert_eq!(cues[0].1, json!({"event": "a", "heat": 180, "title": "1984", "code": "007", "on": true}));
    assert_eq!(cues[1].1, json!({"event": "b", "heat": 1200.5, "title": "Jaws", "code": "12", "on": false}));
    assert_eq!(cues[2].1, json!({"event": "c"}));
    assert_eq!(
        read("time;event;n;phone\n1;a;1 200,5;555 123 456")[0].1,
        json!({"event": "a", "n": 1200.5, "phone": "555 123 456"})
    );
}

#[test]
fn what_is_ambiguous_or_wrong_is_placed() {
    for (text, expected) in [
        ("Cup\n\ntime,event\n1,a\n\n\"1,234\",b", "line 6, column 1: row 6, column A: 1,234 may be 1234 or 1.234"),
        ("event;time\na;2,5\nb;1.234", "line 3, column 3: row 3, column B: 1.234 may be 1234 or 1.234"),
        ("time,event,who\n83,5,goal", "line 2, column 1: row 2, column A: 83,5 may be one time"),
        (
            "event,time\n\"a\nb\",1\n得点,00:01:23:12",
            "line 4, column 4: row 3, column B: \"00:01:23:12\" counts frames",
        ),
        ("time,event\n12:01:23 AM,a", "line 2, column 1: row 2, column A: \"12:01:23 AM\" is a time of day"),
        ("time,event\n1:60,a", "line 2, column 1: row 2, column A: \"1:60\" is not a time"),
        ("time,event\n1,a,b", "line 2, column 5: row 2, column C: this cell has no header"),
        ("time,event\n1,\"a\n2,b", "line 2, column 3: row 2, column B: this cell starts with a quote"),
        ("time,event\n1,\"a\n2,\"b\"", "line 2, column 3: row 2, column B: this cell starts with a quote"),
        ("time, event, a, b\n1, x, \"y, z\"", "line 2, column 6: row 2, column C: this quoted cell is cut short"),
        ("[\n{\"time\": 1, \"event\": \"a\"}]", "line 1, column 1: this is a JSON array"),
        ("time,event,Who,who\n1,a", "line 1, column 16: row 1, column D: two columns are named"),
        ("time,what\n1,a", "line 1, column 10: row 1, column C: the header has no column named \"event\""),
        ("time (frames),event\n1,a", "line 1, column 1: row 1, column A: times are in seconds"),
        ("time,event\n49:00:00,a", "line 2, column 1: row 2, column A: 49:00:00 is past the limit"),
        ("time,event\n", "line 1, column 1: the sheet has no cues"),
        ("{\"time\": 1, \"event\": \"a\"}\n{\"event\": \"b\", \"time\": -2}", "line 2, column 16: -2 is before"),
        ("{\"time\": 1, \"event\": a}", "line 1, column 22: a line is one JSON object"),
    ] {
        assert!(fault(text).starts_with(expected), "{}", fault(text));
    }
}

#[test]
fn legacy_encodings_give_the_same_text() {
    for (encoding, name) in [(encoding_rs::SHIFT_JIS, "小川 花子"), (encoding_rs::WINDOWS_1252, "Müller")] {
        let text = format!("time,event,who\r\n1,goal,{name}\r\n");
        assert_eq!(Sheet::parse(&encoding.encode(&text).0, None).unwrap().cues[0].data["who"], name);
    }
    let chinese = encoding_rs::GBK.encode("time,event\n1,进球").0;
    assert!(Sheet::parse(&chinese, None).unwrap_err()[0].what.contains("--encoding says which"));
    let cyrillic = encoding_rs::WINDOWS_1251;
    assert_eq!(Sheet::parse(&cyrillic.encode("time,event\n1,гол").0, Some(cyrillic)).unwrap().cues[0].event(), "гол");
}

proptest! {
    #[test]
    fn however_it_is_saved_a_sheet_gives_its_rows(
        rows in prop::collection::vec((0..9_000_000i128, "[a-z][a-z,;\t\"\n小]{0,6}[a-z]"), 1..6),
        delimiter in "[,;\t]", ending in "\n|\r\n|\r", title in "|Cup, final; 2nd leg\n\n|sep=;\n|\\{Draft\\} Cup\n", is_upper: bool, is_wide: bool,
    ) {
        let header = ["time", "event", "note"].map(|name| if is_upper { name.to_uppercase() } else { name.into() });
        let lines = rows.iter().map(|(ms, note)| {
            format!("{}:{:02}.{:03}{delimiter}goal{delimiter}\"{}\"\n{delimiter}{delimiter}\n", ms / 60_000, ms / 1000 % 60, ms % 1000, note.replace('"', "\"\""))
        });
        let text = format!("\u{FEFF}{title}{}\n{}", header.join(&delimiter), lines.collect::<String>()).replace('\n', &ending);
        let bytes: Vec<u8> = if is_wide { text.encode_utf16().flat_map(u16::to_le_bytes).collect() } else { text.into() };
        let cues = Sheet::parse(&bytes, None).unwrap().cues;
        let read: Vec<_> = cues.iter().map(|cue| (cue.at.unwrap().as_millis(), cue.data["note"].as_str().unwrap().to_owned())).collect();
        prop_assert_eq!(read, rows);
    }

    #[test]
    fn a_fault_is_always_inside_the_text(body in "[0-9a:.,;\"\n -小]{0,40}") {
        let text = format!("time,event,n\n{body}");
        for fault in Sheet::parse(text.as_bytes(), None).err().unwrap_or_default() {
            let line = text.split('\n').nth(fault.line - 1);
            prop_assert!(line.is_some_and(|line| fault.column <= line.chars().count() + 1), "{}", fault);
        }
    }
}
