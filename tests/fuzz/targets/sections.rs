//! Bare sections with good CRCs. Each part of the input is one.
#![cfg_attr(fuzzing, no_main)]

use semcast_fuzz::broadcast::{self, records_of, sealed, section_in};
use semcast_fuzz::{parts, seeds};
use semcast_signal::Follow;
use semcast_signal::arib::EventSection;
use semcast_signal::ts::{Framing, Pat, Pmt, Section};

semcast_fuzz::target!(run, starts);

fn run(bytes: &[u8]) {
    let sections: Vec<_> = parts(bytes).into_iter().map(sealed).collect();
    broadcast::read(&sections.concat(), Framing::Sections, Follow::All);
    sections.iter().filter_map(|bytes| Section::parse(bytes).ok()).for_each(write_again);
}

/// What was read comes back the same through our writer.
fn write_again(section: Section<'_>) {
    match section.table_id {
        Pat::TABLE_ID => {
            let Ok(pat) = Pat::parse(&section) else { return };
            let Ok(bytes) = pat.to_section(0) else { return };
            assert_eq!(Pat::parse(&Section::parse(&bytes).unwrap()), Ok(pat));
        }
        Pmt::TABLE_ID => {
            let Ok(pmt) = Pmt::parse(&section) else { return };
            let Ok(bytes) = pmt.to_section(0) else { return };
            assert_eq!(Pmt::parse(&Section::parse(&bytes).unwrap()), Ok(pmt));
        }
        EventSection::TABLE_ID => {
            let (events, _) = EventSection::parse(&section);
            let Ok(bytes) = events.to_section(0) else { return };
            assert_eq!(EventSection::parse(&Section::parse(&bytes).unwrap()), (events, Vec::new()));
        }
        _ => {}
    }
}

fn starts() -> Vec<Vec<u8>> {
    let of_stream = |stream: &Vec<u8>| -> Vec<Vec<u8>> {
        records_of(stream).iter().filter_map(|record| section_in(record)).map(Vec::from).collect()
    };
    let of_file = |file: &Vec<u8>| {
        let (mut rest, mut sections) = (&file[..], Vec::new());
        while let [_, high, low, ..] = *rest
            && let Some(section) = rest.split_off(..3 + usize::from(u16::from_be_bytes([high & 0x0F, low])))
        {
            sections.push(section[..section.len().saturating_sub(4)].to_vec());
        }
        sections
    };
    let (streams, files) = (seeds::broadcasts(), seeds::captures(&[".section", ".sections", ".sections.bin"]));
    let all = streams.iter().map(of_stream).chain(files.iter().map(of_file));
    all.flat_map(|sections| seeds::pieces(&[], sections)).collect()
}
