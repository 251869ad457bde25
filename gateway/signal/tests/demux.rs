//! Whole streams through the demultiplexer. The event sections are made up; real tables are read by the
//! end-to-end tests.
#![allow(clippy::unwrap_used)]

use std::time::Duration;

use proptest::collection::vec;
use proptest::prelude::*;
use semcast_signal::arib::{EventMessage, EventSection, Listing};
use semcast_signal::ts::{Framing, PacketWriter, Pat, Pmt, Section, Stream};
use semcast_signal::{Demux, Follow, Message, Signal, Stamp};

#[derive(Default)]
struct Air(PacketWriter);

impl Air {
    fn pat(&mut self, stream_id: u16, services: &[u16]) -> &mut Self {
        let services = services.iter().map(|&service| (service, 0x1000 + service)).collect();
        self.send(Pat::PID, Pat { stream_id, services }.to_section(0).unwrap())
    }

    fn pmt(&mut self, service: u16, data_pid: u16) -> &mut Self {
        let pmt = Pmt { service, pcr_pid: 0x1FF, descriptors: vec![], streams: vec![Stream::data(data_pid, 0x40)] };
        self.send(0x1000 + service, pmt.to_section(0).unwrap())
    }

    fn message(&mut self, pid: u16, number: u8) -> &mut Self {
        let message = EventMessage { id: 1, version: number, private_data: vec![number; 200], ..Default::default() };
        self.send(pid, EventSection { messages: vec![message], ..Default::default() }.to_section(number).unwrap())
    }

    fn programme(&mut self, service: u16, event_id: u16, language: &[u8; 3], version: u8) -> &mut Self {
        let listing = Listing { service, event_id: Some(event_id), language: Some(*language), ..Default::default() };
        self.send(Listing::PID, listing.to_section(1, version).unwrap())
    }

    fn clock(&mut self, seconds: u64) -> &mut Self {
        self.0.pcr(0x1FF, Stamp::new(seconds * 90_000));
        self
    }

    fn send(&mut self, pid: u16, section: Vec<u8>) -> &mut Self {
        self.0.section(pid, &section);
        self
    }

    fn read(&mut self, follow: Follow) -> Vec<Signal> {
        read(&self.0.take(), follow)
    }
}

fn read(bytes: &[u8], follow: Follow) -> Vec<Signal> {
    let mut demux = Demux::new(Framing::Packets, follow);
    [demux.push(bytes), demux.finish()].concat()
}

fn messages(signals: &[Signal]) -> impl Iterator<Item = &Message> {
    signals.iter().filter_map(|signal| if let Signal::Message(message, _) = signal { Some(&**message) } else { None })
}

/// The service and number of each message.
fn heard(signals: &[Signal]) -> Vec<(Option<u16>, u8)> {
    messages(signals).map(|message| (message.service, message.bytes[0])).collect()
}

fn programmes(signals: &[Signal]) -> Vec<(u16, u16)> {
    let all = signals.iter().filter_map(|signal| if let Signal::Programme(one) = signal { Some(one) } else { None });
    all.map(|programme| (programme.service, programme.event_id.unwrap())).collect()
}

#[test]
fn siblings_that_share_a_pid_give_one_message() {
    for (follow, service) in [(Follow::All, 2), (Follow::First, 1), (Follow::Only(2), 2)] {
        let signals =
            Air::default().pat(1, &[1, 2]).pmt(2, 0x140).message(0x140, 1).pmt(1, 0x140).message(0x140, 1).read(follow);
        assert_eq!(heard(&signals), [(Some(service), 1)], "{follow:?}");
    }
}

#[test]
fn after_a_silence_a_message_is_new_only_if_the_broadcast_is() {
    for (clock, expected) in [(125, 0), (190, 0), (100, 1), (9000, 1)] {
        let (mut air, mut demux) = (Air::default(), Demux::new(Framing::Packets, Follow::First).live());
        air.pat(1, &[1]).pmt(1, 0x140).clock(100).message(0x140, 1).clock(120).clock(120).clock(120);
        assert_eq!(heard(&demux.push(&air.0.take())).len(), 1);
        demux.silence(Duration::from_secs(70));
        // The message comes before the clock that tells which broadcast it is of.
        air.message(0x140, 1).clock(clock).pat(1, &[1]).pmt(1, 0x140).message(0x140, 1);
        assert_eq!(heard(&[demux.push(&air.0.take()), demux.finish()].concat()).len(), expected, "{clock}");
    }
}

#[test]
fn another_services_messages_are_named_and_not_given() {
    let signals = Air::default().pat(1, &[1, 2]).pmt(1, 0x140).pmt(2, 0x240).message(0x240, 1).read(Follow::First);
    assert_eq!(signals, [Signal::Following(1), Signal::NotFollowed(2)]);
}

#[test]
fn a_stream_that_moves_to_another_pid_keeps_its_repeats() {
    let mut air = Air::default();
    air.pat(1, &[1])
        .pmt(1, 0x140)
        .message(0x140, 1)
        .pmt(1, 0x150)
        .message(0x150, 1)
        .message(0x140, 2)
        .message(0x150, 3);
    assert_eq!(heard(&air.read(Follow::First)), [(Some(1), 1), (Some(1), 3)]);
}

#[test]
fn a_change_of_channel_forgets_the_old_one() {
    let mut air = Air::default();
    air.pat(1, &[1]).pmt(1, 0x140).message(0x140, 1).pat(2, &[7]).pmt(7, 0x140).message(0x140, 1);
    let signals = air.read(Follow::First);
    assert_eq!(heard(&signals), [(Some(1), 1), (Some(7), 1)]);
    assert!(signals.contains(&Signal::Retuned));
}

#[test]
fn a_listed_service_that_never_comes_is_given_up() {
    let mut air = Air::default();
    air.pat(1, &[1, 2]).message(0x240, 1);
    for _ in 0..10 {
        air.pmt(2, 0x240);
    }
    let signals = Demux::new(Framing::Packets, Follow::First).push(&air.0.take());
    assert_eq!(heard(&signals), [(Some(2), 1)]);
}

#[test]
fn a_stream_without_tables_is_still_read() {
    assert_eq!(heard(&Air::default().message(0x140, 1).message(0x140, 1).read(Follow::First)), [(None, 1)]);
}

#[test]
fn a_programme_is_new_when_its_event_id_is() {
    let stream = |air: &mut Air| {
        air.programme(1, 10, b"jpn", 0).programme(2, 10, b"jpn", 0).pat(1, &[1, 2]);
        air.programme(1, 10, b"jpn", 1).programme(1, 11, b"jpn", 2).0.take()
    };
    let bytes = stream(&mut Air::default());
    assert_eq!(programmes(&read(&bytes, Follow::First)), [(1, 10), (1, 11)]);
    assert_eq!(programmes(&read(&bytes, Follow::All)), [(1, 10), (2, 10), (1, 11)]);
}

#[test]
fn dvb_programmes_are_not_misread_as_japanese() {
    let start = jiff::civil::date(2026, 6, 14).at(19, 0, 0, 0);
    let listing =
        Listing { start: Some(start), language: Some(*b"fre"), title: b"Caf\xC2e".into(), ..Default::default() };
    let signals = Air::default().send(Listing::PID, listing.to_section(1, 0).unwrap()).read(Follow::All);
    let [Signal::Programme(programme)] = &signals[..] else { panic!("{signals:?}") };
    assert_eq!((&*programme.title, programme.start.as_ref().unwrap().offset().seconds()), ("Café", 0));
}

#[test]
fn two_receivers_agree_on_identity_whenever_they_tune_in() {
    let early = Air::default().pat(1, &[1]).pmt(1, 0x140).message(0x140, 1).message(0x140, 2).read(Follow::First);
    let late = Air::default().message(0x140, 2).pat(1, &[1]).pmt(1, 0x140).read(Follow::First);
    let identities = |signals| messages(signals).map(|message| message.identity.unwrap()).collect::<Vec<_>>();
    assert_eq!(identities(&early)[1..], identities(&late));
    assert_ne!(identities(&early)[0], identities(&early)[1]);
}

proptest! {
    #[test]
    fn a_flipped_bit_costs_one_message_at_most(place in 5 * 188..42 * 188usize, bit in 0..8u8) {
        let mut air = Air::default();
        air.pat(1, &[1]).pmt(1, 0x140);
        for number in 0..20 {
            air.message(0x140, number);
        }
        let mut bytes = air.0.take();
        bytes[place] ^= 1 << bit;
        let signals = read(&bytes, Follow::First);
        let victim = ((place / 188 - 2) / 2) as u8;
        let others: Vec<_> = heard(&signals).into_iter().map(|(_, number)| number).filter(|&number| number != victim).collect();
        prop_assert_eq!(others, (0..20).filter(|&number| number != victim).collect::<Vec<_>>());
        prop_assert!(messages(&signals).all(|message| message.bytes == [message.bytes[0]; 200]));
    }

    #[test]
    fn nonsense_under_a_good_crc_ends_without_a_panic(
        sections in vec((prop::sample::select(&[0x00, 0x02, 0x3D, 0x42, 0x4E, 0x73, 0x7F][..]), 0..3u16,
            vec(prop_oneof![0..12u8, Just(0x40), Just(0x4D), Just(0xC3), any::<u8>()], 0..60)), 1..30),
    ) {
        let mut demux = Demux::new(Framing::Sections, Follow::First);
        let mut signals = Vec::new();
        for (table_id, extension, body) in sections {
            signals.extend(demux.push(&Section::new(table_id, extension, 0, &body).to_bytes().unwrap()));
        }
        signals.extend(demux.finish());
        prop_assert_eq!(messages(&signals).count() as u64, demux.summary().messages);
    }
}
