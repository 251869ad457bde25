//! The video watermark. The first byte of each part says what it is: a line of luma, a block or a message that is given
//! good CRCs, or the data of a cue for our own writer.
#![cfg_attr(fuzzing, no_main)]

use crc::{CRC_32_MPEG_2, Crc};
use jiff::SignedDuration;
use semcast_acr::watermark::{DynamicEvent, Message, Plan, Reader, SYMBOLS, System, WatermarkSpec};
use semcast_fuzz::{join, parts};

const LUMA: u8 = 0;
const BLOCK: u8 = 1;
const CUE: u8 = 0xFF;
/// What a 2X frame holds of a long-form message.
const FRAGMENT: usize = 49;
const FRAMES: i64 = 10;
static CRC: Crc<u32> = Crc::<u32>::new(&CRC_32_MPEG_2);

semcast_fuzz::target!(run, starts);

fn run(bytes: &[u8]) {
    let mut reader = Reader::default();
    for part in parts(bytes).into_iter().take(16) {
        let lines = match part {
            [LUMA, pixels @ ..] => vec![pixels.iter().map(|&pixel| u16::from(pixel) * 4).collect()],
            [BLOCK, id, body @ ..] => vec![line_of(*id, body)],
            [CUE, data @ ..] => return comes_back(data),
            [_, id, message @ ..] => lines_of(*id, &message[..message.len().min(600)]),
            _ => continue,
        };
        for message in lines.iter().flat_map(|line| reader.read(line)) {
            match message {
                Message::Uri(uri) => assert!(uri.to_string().parse::<semcast_acr::watermark::Uri>().is_ok(), "{uri}"),
                Message::Content(content) => _ = content.id.map(|id| id.to_string()),
                Message::Vp1 { code, .. } => _ = code.start(),
                _ => {}
            }
        }
    }
}

/// One block in a 2X line.
fn line_of(id: u8, body: &[u8]) -> Vec<u16> {
    let body = &body[..body.len().min(FRAGMENT + 3)];
    let block = [&[id, body.len() as u8 + 4], body].concat();
    let mut frame = [&[0xEB, 0x52], &block[..], &CRC.checksum(&block).to_be_bytes()].concat();
    frame.resize(System::X2.frame_size(), 0);
    frame
        .iter()
        .flat_map(|byte| [6, 4, 2, 0].map(|shift| [64, 356, 648, 940][usize::from(byte >> shift & 3)]))
        .collect()
}

fn lines_of(id: u8, message: &[u8]) -> Vec<Vec<u16>> {
    let mut bytes = message.to_vec();
    if bytes.len() > FRAGMENT {
        bytes.extend(CRC.checksum(&[&[id], message].concat()).to_be_bytes());
    }
    let last = (bytes.len().saturating_sub(1) / FRAGMENT) as u8;
    let line = |(fragment, number): (&[u8], u8)| {
        let head = if id < 0x80 { vec![number << 2 | last] } else { vec![0x0F, number, last] };
        line_of(id, &[&head, fragment].concat())
    };
    bytes.chunks(FRAGMENT).zip(0..).map(line).collect()
}

fn comes_back(data: &[u8]) {
    let (scheme, value, time) = ("urn:a".into(), String::new(), SignedDuration::from_millis(40 * (FRAMES - 1)));
    let cue = DynamicEvent { scheme, value, time, duration: None, id: 1, data: data.into() };
    let (Some(lines), mut reader) = (paint(System::X2, vec![cue.clone()], SYMBOLS), Reader::default()) else { return };
    assert!(lines.iter().flat_map(|line| reader.read(line)).any(|message| message == Message::Event(cue.clone())));
}

fn paint(system: System, cues: Vec<DynamicEvent>, width: usize) -> Option<Vec<Vec<u16>>> {
    let spec = WatermarkSpec { system, content_id: None, vp1_server: Some(705), uri: None, cues, prefetch: None };
    let times: Vec<_> = (0..FRAMES).map(|frame| SignedDuration::from_millis(40 * frame)).collect();
    let (plan, mut lines) = (Plan::new(&spec, &times).ok()?, vec![vec![0; width]; times.len()]);
    lines.iter_mut().enumerate().for_each(|(frame, line)| plan.paint(frame, line));
    Some(lines)
}

fn starts() -> Vec<Vec<u8>> {
    let luma =
        |line: &Vec<u16>| [LUMA].into_iter().chain(line.iter().map(|pixel| (pixel / 4) as u8)).collect::<Vec<_>>();
    let painted = |(system, width)| join(paint(system, Vec::new(), width).unwrap().iter().take(3).map(luma));
    let event = b"\x02\x81\x1F\x05urn:a\x011\0\0\x03\xE8\0\0\0\x09\xFC\0\0\0\0\x09\0\0\0\x01\x20abcdefghijklmnopqrstuvwxyzabcdef";
    let messages: [&[u8]; 6] = [
        b"\x02\x01\xFF\x81\x0C\x14\x78\x77\x91\x85\x34\x2C\x23\x90\x30\x86\x10\0\x01\xF0\x04\x01",
        b"\x02\x02\0\0\0\x09\xFC\x01",
        b"\x02\x03\x01\0\x01a\x01b",
        b"\x01\x02\x10\0\0\0\x09\xFC\x01",
        b"\xFFgoal",
        event,
    ];
    [(System::X1, 320), (System::X2, SYMBOLS)].map(painted).into_iter().chain(messages.map(Vec::from)).collect()
}
