//! Writes a programme as a transport stream that has tables, a clock, event messages and captions, and nothing to see.

use jiff::tz::{TimeZone, offset};
use jiff::{SignedDuration, Timestamp};
use semcast_signal::Stamp;
use semcast_signal::arib::{EventMessage, EventSection, Listing, NptReference, TimeMode};
use semcast_signal::atsc::caption_unit;
use semcast_signal::ts::{PacketWriter, Pat, Pmt, Stream, TooLong};
use serde_json::Value;

const STREAM_ID: u16 = 1;
const SERVICE: u16 = 1024;
const PMT_PID: u16 = 0x1F0;
const PCR_PID: u16 = 0x1FF;
const VIDEO_PID: u16 = 0x100;
const DATA_PID: u16 = 0x140;
const STEPS_A_SECOND: u64 = 50;
/// Each message goes out this long before it is on screen, and is repeated until the next.
const LEAD_SECONDS: u64 = 1;
/// In ARIB's text coding: half-width letters from here on.
const LETTERS: [u8; 2] = [0x0E, 0x89];

pub struct Show {
    /// In ASCII.
    pub title: &'static str,
    pub genre: u8,
    pub seconds: u64,
    /// The second on screen, and the message's private data.
    pub cues: Vec<(u64, Value)>,
    /// The segment that time-base triggers in its captions name. It ends two seconds before the recording.
    pub locator: Option<String>,
}

pub fn write(show: &Show, event_id: u16) -> Result<Vec<u8>, TooLong> {
    let listing = Listing {
        service: SERVICE,
        event_id: Some(event_id),
        start: Some(Timestamp::now().to_zoned_datetime(TimeZone::fixed(offset(9))).datetime()),
        duration: Some(SignedDuration::from_secs(show.seconds.cast_signed())),
        language: Some(*b"jpn"),
        title: [&LETTERS, show.title.as_bytes()].concat(),
        genres: vec![show.genre],
        ..Listing::default()
    };
    let pat = Pat { stream_id: STREAM_ID, services: [(SERVICE, PMT_PID)].into_iter().collect() };
    let pmt = Pmt {
        service: SERVICE,
        pcr_pid: PCR_PID,
        descriptors: vec![],
        streams: vec![Stream::data(DATA_PID, 0x40), Stream { kind: 0x1B, pid: VIDEO_PID, descriptors: vec![] }],
    };
    let references = vec![NptReference::running(Stamp::new(0), Stamp::new(0))];
    let mut tables = [
        (Pat::PID, pat.to_section(0)?),
        (PMT_PID, pmt.to_section(0)?),
        (Listing::PID, listing.to_section(STREAM_ID, 0)?),
        (DATA_PID, EventSection { group: 0xFFF, references, ..EventSection::default() }.to_section(0)?),
    ];

    let mut writer = PacketWriter::default();
    for step in 0..=show.seconds * STEPS_A_SECOND {
        let (now, millis) = (Stamp::new(step * Stamp::HZ as u64 / STEPS_A_SECOND), step * 1000 / STEPS_A_SECOND);
        if step % (STEPS_A_SECOND / 2) == 0 {
            tables.iter().for_each(|(pid, section)| writer.section(*pid, section));
            let on_air = show.cues.iter().rposition(|(second, _)| *second <= step / STEPS_A_SECOND + LEAD_SECONDS);
            if let Some(number) = on_air {
                writer.section(DATA_PID, &cue_section(&show.cues[number], number as u8)?);
            }
        }
        if let Some(locator) = show.locator.as_ref().filter(|_| millis % 1000 == 0) {
            if millis / 1000 + 2 < show.seconds {
                // Each round is a segment of its own, so that its events fire again. The slice ends the picture.
                let captions = caption_unit(&format!("{locator}{event_id}?m={millis:x}")).unwrap_or_default();
                writer.picture(VIDEO_PID, now, &[&captions[..], &[0, 0, 1, 1]].concat());
            } else {
                let next = Listing {
                    event_id: Some(!event_id),
                    title: [&LETTERS[..], b"Closedown"].concat(),
                    ..listing.clone()
                };
                tables[2].1 = next.to_section(STREAM_ID, 1)?;
            }
        }
        writer.pcr(PCR_PID, now);
    }
    Ok(writer.take())
}

fn cue_section((second, private_data): &(u64, Value), version: u8) -> Result<Vec<u8>, TooLong> {
    let (time, private_data) = (TimeMode::Npt(Stamp::new(second * Stamp::HZ as u64)), private_data.to_string().into());
    let messages = vec![EventMessage { time, id: 1, version, private_data, ..EventMessage::default() }];
    EventSection { messages, ..EventSection::default() }.to_section(version)
}
