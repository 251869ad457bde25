//! `semcast check` on any file: every finding lies inside the file, and can be shown.
#![cfg_attr(fuzzing, no_main)]

use jiff::tz::TimeZone;
use semcast_fuzz::broadcast::sealed;
use semcast_fuzz::{TODAY, seeds};
use semcast_gateway::fuzzing::parse_message_body;
use semcast_sem::Reason;
use semcast_signal::ait;
use semcast_studio::check::definition::Source;
use semcast_studio::check::{self, Context, Kind, Spot};

semcast_fuzz::target!(run, starts);

fn run(bytes: &[u8]) {
    let is_section = bytes.len() > 4 && bytes[0] == ait::TABLE_ID && bytes[1] & 0x40 != 0;
    let file = if is_section { sealed(&bytes[..bytes.len() - 4]) } else { bytes.into() };
    let kind = Kind::of(&file, ["js", "json", "csv", "xml"][file.len() % 4]);
    let tpts = if kind == Kind::Tables { check::tpts_of(&file) } else { Vec::new() };
    let open_body =
        |body: &str| parse_message_body(body.as_bytes()).map(|one| one.bytes).map_err(|why| why.to_string());
    let context = Context { now: TODAY.to_zoned_datetime(TimeZone::UTC), encoding: None, tpts: &tpts, open_body };
    let checked = check::check(kind, &file, &context);

    let mut spots: Vec<_> = checked.findings.iter().map(|finding| finding.spot.clone()).collect();
    if kind == Kind::Definition {
        let source = Source::new(&checked.text);
        spots.extend((0..4).filter_map(|size| source.entry(size, size).or(source.entry(1, size))));
        spots.push(source.place_of(&Reason::ScriptError.because(checked.text.lines().last().unwrap_or_default())));
    }
    spots.sort_by_key(Spot::start);
    let mut excerpts = check::Excerpts::new(&checked.text, &file);
    for spot in spots {
        match &spot {
            Spot::Text(range) => assert!(checked.text.get(range.clone()).is_some(), "{spot:?}"),
            Spot::Bytes(range) => assert!(range.start <= file.len(), "{spot:?}"),
            Spot::Whole => {}
        }
        excerpts.of(&spot);
    }
}

fn starts() -> Vec<Vec<u8>> {
    let script = "var data_set = [{a: '[', b: `]`}, /* , */ [1, 2], \"c\"]; // d\nget_data = (EM) => data_set[EM.index];\n\
        at get_data (definition:2:5)";
    let lines = format!(
        "{}\n{{\"private_data\":{{\"is_transposable\":true,\"sEM_source_type\":\"internal\",\"sEM_source_url\":\"a\"}}}}",
        seeds::EM
    );
    [seeds::texts(&[script, &lines, seeds::EM, seeds::SHEET]), seeds::table_files(), seeds::ait_files()].concat()
}
