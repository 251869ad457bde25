//! Whole multiplexes: services, clocks, timed ID3, captions, and the tables on the PIDs that a PMT lists.
#![cfg_attr(fuzzing, no_main)]

use semcast_fuzz::{broadcast, seeds};
use semcast_signal::Follow;
use semcast_signal::ts::Framing;

semcast_fuzz::target!(run, starts);

fn run(records: &[u8]) {
    let follow = [Follow::All, Follow::First, Follow::All, Follow::Only(1)][records.len() % 4];
    broadcast::read(&broadcast::packets_of(records), Framing::Packets, follow);
}

fn starts() -> Vec<Vec<u8>> {
    seeds::broadcasts().iter().flat_map(|stream| seeds::multiplexes(stream)).collect()
}
