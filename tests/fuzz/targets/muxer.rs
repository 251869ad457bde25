//! Adding cues to a transport stream. The first byte picks the plan, and records follow.
#![cfg_attr(fuzzing, no_main)]

use semcast_fuzz::{broadcast, chunks, seeds};
use semcast_signal::ts::PACKET_SIZE;
use semcast_signal::{Stamp, id3};
use semcast_studio::stream::Shifts;
use semcast_studio::transport::{Muxer, Tagger, first_picture};

semcast_fuzz::target!(run, starts);

fn run(bytes: &[u8]) {
    let [choice, records @ ..] = bytes else { return };
    let input = broadcast::packets_of(records);
    let (mut muxer, mut out) = (Muxer::new(seeds::plan(*choice)), Vec::new());
    let (start, rest) = input.split_at(input.len() / 2);
    _ = (chunks(start).try_for_each(|chunk| muxer.push(chunk, &mut out)))
        .and_then(|()| muxer.add_live(b"live", "tv.example/show?e=1.3".parse().ok().as_ref()))
        .and_then(|_| muxer.push(rest, &mut out))
        .and_then(|()| muxer.finish(&mut out));
    assert_packets(&out);

    let tag = (first_picture(&input).unwrap_or(Stamp::new(0)), id3::tag_of(seeds::EM.as_bytes()));
    if let Ok(out) = Tagger::default().add_tags(&input, &[tag]) {
        assert_packets(&out);
        Shifts::default().replace_packets(0, &input, &out);
    }
}

fn assert_packets(out: &[u8]) {
    assert!(out.chunks(PACKET_SIZE).all(|packet| packet.len() == PACKET_SIZE && packet[0] == 0x47));
}

fn starts() -> Vec<Vec<u8>> {
    let own = seeds::programmes().into_iter().flat_map(|programme| vec![programme; 5]);
    let firsts = own.chain(seeds::broadcasts()).filter_map(|stream| seeds::multiplexes(&stream).into_iter().next());
    firsts.zip(0..).map(|(records, choice)| [vec![choice], records].concat()).collect()
}
