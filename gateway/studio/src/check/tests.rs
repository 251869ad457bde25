//! The checks against the gateway's own readers, on good files that were damaged at random.

use jiff::Timestamp;
use jiff::tz::TimeZone;
use proptest::prelude::*;
use proptest::sample::Index;
use semcast_sem::{Em, Reason};
use semcast_signal::ait::{self, Tags};
use semcast_signal::atsc::Tables;
use semcast_signal::ts::{Section, crc};

use super::definition::Source;
use super::*;

const TABLES: &str = r#"<TPT majorProtocolVersion="1" id="a/b" tptVersion="1"><TDO appID="1" appName="クイズ"><URL>a.html</URL>
<Event eventID="2" action="exec"><Data dataID="3">UTE=</Data></Event></TDO></TPT>
<AMT segmentId="a/b"><Activation targetTDO="1" targetEvent="2" targetData="3" startTime="5"/></AMT>"#;
const AIT: &str = "<ApplicationList><Application><orgId>1</orgId><appId>2</appId><controlCode>AUTOSTART</controlCode>\
<URLBase>http://a/</URLBase></Application></ApplicationList>";
const EM: &str = r#"{"is_transposable": true, "sEM_source_type": "internal", "sEM_source_url": "http://a/花"}"#;

/// Its findings, each of which has to point into the file.
fn findings(kind: Kind, bytes: &[u8]) -> Vec<Finding> {
    let now = Timestamp::UNIX_EPOCH.to_zoned_datetime(TimeZone::UTC);
    let checked = check(kind, bytes, &Context { now, encoding: None, tpts: &[], open_body: |_| Ok(Vec::new()) });
    for finding in &checked.findings {
        match finding.spot.clone() {
            Spot::Whole => {}
            Spot::Text(range) => assert!(checked.text.get(range).is_some()),
            Spot::Bytes(range) => assert!(bytes.get(range).is_some()),
        }
    }
    checked.findings
}

fn has_error(kind: Kind, bytes: &[u8]) -> bool {
    findings(kind, bytes).iter().any(|finding| finding.severity == Severity::Error)
}

fn damaged(good: Vec<u8>) -> impl Strategy<Value = Vec<u8>> {
    let edit = (any::<Index>(), 0..3usize, prop::option::of(prop::sample::select(&b"<>/\"=& x9\n{}\xE3\x01"[..])));
    prop::collection::vec(edit, 1..3).prop_map(move |edits| {
        let mut bytes = good.clone();
        for (place, removed, inserted) in edits {
            let start = place.index(bytes.len() - removed);
            bytes.splice(start..start + removed, inserted);
        }
        bytes
    })
}

fn section() -> Vec<u8> {
    let own = [&[2, 14, 0, 3, 1, 9][..], b"http://a/", &[0, 0x15, 1, b'p']].concat();
    let body = [&[0xF0, 0, 0xF0, own.len() as u8 + 9, 0, 0, 0, 1, 0, 2, 1, 0xF0, own.len() as u8][..], &own].concat();
    Section::new(ait::TABLE_ID, 0x10, 0, &body).to_bytes().unwrap()
}

#[test]
fn good_files_are_told_apart_and_have_no_findings() {
    for (bytes, kind) in [
        (TABLES.as_bytes(), Kind::Tables),
        (AIT.as_bytes(), Kind::XmlAit),
        (&section(), Kind::BinaryAit),
        (EM.as_bytes(), Kind::Messages),
        (b"time,event,note\n1,goal,get_data", Kind::Sheet),
        (br#"{"time": 1, "event": "goal"}"#, Kind::Sheet),
        (b"<!-- old\nget_sEM = () => ({time: 1, event: 'a'})", Kind::Definition),
    ] {
        assert_eq!((Kind::of(bytes, "xml"), findings(kind, bytes)), (kind, Vec::new()));
    }
}

#[test]
fn an_entry_is_found_past_strings_and_comments() {
    let text = "var a = [1, 2], b = [ // [\n {x: '],\\''}, /* , */ [3, 4], f(5, 6),\n];";
    let entry = |entry| match Source::new(text).entry(entry, 3) {
        Some(Spot::Text(range)) => &text[range],
        _ => "",
    };
    assert_eq!([entry(0), entry(1), entry(2), entry(3)], ["{x: '],\\''}", "[3, 4]", "f(5, 6)", ""]);
}

proptest! {
    #[test]
    fn tables_that_lose_something_are_never_passed(bytes in damaged(TABLES.into())) {
        let read = Tables::parse(&bytes, None);
        if read.as_ref().is_ok_and(|tables| tables.faults.is_empty() && tables.tpts[0].apps.iter().any(|app| !app.events.is_empty())) {
            findings(Kind::Tables, &bytes);
        } else if read.is_ok_and(|tables| !tables.faults.is_empty()) {
            prop_assert!(has_error(Kind::Tables, &bytes), "{}", String::from_utf8_lossy(&bytes));
        } else {
            prop_assert!(!findings(Kind::Tables, &bytes).is_empty(), "{}", String::from_utf8_lossy(&bytes));
        }
    }

    #[test]
    fn an_ait_that_loses_its_application_is_never_passed(bytes in damaged(AIT.into())) {
        let is_read = ait::parse_file(&bytes, None, Tags::default()).is_ok_and(|read| read.len() == 1);
        prop_assert!(!findings(Kind::XmlAit, &bytes).is_empty() || is_read, "{}", String::from_utf8_lossy(&bytes));
    }

    #[test]
    fn a_section_that_is_refused_has_an_error(mut bytes in damaged(section()), is_mended: bool) {
        if is_mended {
            bytes.truncate(bytes.len() - 4);
            bytes.extend(crc(&bytes).to_be_bytes());
        }
        prop_assert!(has_error(Kind::BinaryAit, &bytes) || ait::parse_file(&bytes, None, Tags::default()).is_ok());
    }

    #[test]
    fn a_message_that_is_not_converted_is_never_passed(bytes in damaged(EM.into())) {
        match Em::parse(&bytes) {
            Err(_) => prop_assert!(has_error(Kind::Messages, &bytes)),
            Ok(Em::Plain) => prop_assert!(!findings(Kind::Messages, &bytes).is_empty()),
            Ok(_) => prop_assert!(findings(Kind::Messages, &bytes).iter().all(|finding| !finding.what.contains("JSON"))),
        }
    }

    #[test]
    fn any_script_and_position_give_a_place_in_the_script(text in "[\\[\\](){},'\"/*\\\\\r\n あa]{0,30}", line in 0..4usize, column in 0..9usize) {
        let source = Source::new(&text);
        let failure = Reason::ScriptError.because(format!("Error (line {line}, column {column})"));
        for spot in [source.thrown_at(&failure), source.entry(0, line)].into_iter().flatten() {
            prop_assert!(matches!(spot, Spot::Text(range) if text.get(range.clone()).is_some()), "{:?}", text);
        }
    }
}
