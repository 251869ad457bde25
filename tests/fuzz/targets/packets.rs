//! Bytes as they come: RTP, finding packets and sections again after damage, and joining them.
#![cfg_attr(fuzzing, no_main)]

use semcast_fuzz::{broadcast, seeds};
use semcast_signal::ts::{Framer, Framing, Piece};
use semcast_signal::{Follow, rtp};

semcast_fuzz::target!(run, starts);

fn run(bytes: &[u8]) {
    let bytes = rtp::payload(bytes).inspect(|payload| assert!(payload.len() <= bytes.len())).unwrap_or(bytes);
    broadcast::read(bytes, Framing::detect(bytes, true).unwrap_or(Framing::Packets), Follow::First);

    // A packet that was cut short has the next one inside it, so pieces may overlap.
    let mut last = None;
    Framer::default().push(bytes, true, |piece| {
        let (offset, length) = match piece {
            Piece::Whole { offset, bytes } => {
                assert!(last.replace(offset) < Some(offset), "packets are out of order");
                (offset, bytes.len() as u64)
            }
            Piece::Skipped { offset, length } => (offset, length),
        };
        assert!(offset + length <= bytes.len() as u64, "a piece lies outside the input");
    });
}

fn starts() -> Vec<Vec<u8>> {
    let mut all = [seeds::broadcasts(), seeds::ait_files(), seeds::captures(&[".sections.bin"])].concat();
    all.iter_mut().for_each(|stream| stream.truncate(3060));
    all.push([&[0x90, 33, 0, 1, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 1, 0, 0, 0, 0], &all[0][..1316]].concat());
    all.push(all[0].chunks(188).flat_map(|packet| [&[0; 4], packet].concat()).collect());
    all
}
