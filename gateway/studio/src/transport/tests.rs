use std::collections::HashMap;

use proptest::prelude::*;
use semcast_signal::ts::{NULL_PID, Packet, PacketWriter, Pat, Pmt, Stream};
use semcast_signal::{Demux, Follow, Signal, Stamp, When, id3};

use super::*;

const VIDEO: u16 = 0x100;
const FRAME: u64 = 3600;
const FRAMES: u64 = 100;

/// Four seconds at 25 Hz, whose clock runs half a second behind its pictures.
fn programme(start: u64, nulls: usize, lead: usize) -> Vec<u8> {
    with_clock(start, nulls, lead, |frame| start + frame * FRAME)
}

fn with_clock(start: u64, nulls: usize, lead: usize, pcr: impl Fn(u64) -> u64) -> Vec<u8> {
    let streams = vec![Stream { kind: 0x1B, pid: VIDEO, descriptors: Vec::new() }];
    let pmt = Pmt { service: 1, pcr_pid: VIDEO, descriptors: Vec::new(), streams };
    let mut writer = PacketWriter::default();
    for frame in 0..FRAMES {
        writer.section(Pat::PID, &Pat { stream_id: 1, services: vec![(1, 0x1000)] }.to_section(0).unwrap());
        writer.section(0x1000, &pmt.to_section(31).unwrap());
        writer.pcr(VIDEO, Stamp::new(pcr(frame)));
        let picture = [&[0, 0, 0, 1, 12][..], &vec![0xFF; lead], &[0x80, 0, 0, 1, 0x65, 0x88], &[7; 300]].concat();
        writer.picture(VIDEO, Stamp::new(start + 45_000 + frame * FRAME), &picture);
        (0..nulls).for_each(|_| writer.unit(NULL_PID, &[0xFF]));
    }
    writer.take()
}

fn plan(carrier: Carrier, millis: &[i64]) -> Plan {
    let cue =
        |(index, &at)| Planned { at: SignedDuration::from_millis(at), index, message: format!("cue {index}").into() };
    let cues = millis.iter().enumerate().map(cue).collect();
    Plan {
        carrier,
        cues,
        prefetch: Some(b"ahead".into()),
        window: SignedDuration::from_secs(2),
        service: None,
        app: None,
    }
}

fn triggers() -> Carrier {
    Carrier::Triggers(Triggers {
        locator: "tv.test/a-long-name".into(),
        dialect: Dialect::Application,
        version: 1,
        tables: None,
    })
}

fn mux(plan: Plan, input: &[u8], chunk: usize) -> Result<(Vec<u8>, Outcome), Error> {
    let (mut muxer, mut out) = (Muxer::new(plan), Vec::new());
    input.chunks(chunk).try_for_each(|chunk| muxer.push(chunk, &mut out))?;
    muxer.finish(&mut out).map(|outcome| (out, outcome))
}

/// Each message's text, with its time stamp or else the clock when it came.
fn messages(stream: &[u8]) -> Vec<(String, Stamp)> {
    let (mut demux, mut now, mut zero, mut found) =
        (Demux::new(semcast_signal::ts::Framing::Packets, Follow::All), Stamp::default(), 0, Vec::new());
    for signal in demux.push(stream).into_iter().chain(demux.finish()) {
        match signal {
            Signal::Pcr { pcr, .. } => now = pcr,
            Signal::NptReference { reference, .. } => zero = reference.stc.ticks().wrapping_sub(reference.npt.ticks()),
            Signal::Message(message, when) => {
                let text = String::from_utf8_lossy(message.embedded.first().unwrap_or(&message.bytes)).into();
                found.push((
                    text,
                    match when {
                        When::Pts(pts) => pts,
                        When::Npt(npt) => Stamp::new(zero.wrapping_add(npt.ticks())),
                        _ => now,
                    },
                ));
            }
            Signal::Fault(fault) => panic!("{fault}"),
            _ => {}
        }
    }
    found
}

fn packets(stream: &[u8]) -> impl Iterator<Item = Packet<'_>> {
    stream.as_chunks().0.iter().map(Packet)
}

fn assert_continuous(stream: &[u8]) {
    let (mut counters, mut clock) = (HashMap::new(), None);
    for packet in packets(stream).filter(|packet| packet.pid() != NULL_PID) {
        let step = u8::from(packet.payload().is_some());
        assert!(
            counters.insert(packet.pid(), packet.counter()).is_none_or(|last| (last + step) & 15 == packet.counter())
        );
        if let Some(pcr) = packet.pcr() {
            assert!(clock.replace(pcr).is_none_or(|last| (0..=9000).contains(&pcr.since(last))));
        }
    }
}

fn video(stream: &[u8]) -> Vec<u8> {
    packets(stream).filter(|packet| packet.pid() == VIDEO).filter_map(Packet::payload).flatten().copied().collect()
}

fn cue_times() -> impl Strategy<Value = Vec<i64>> {
    prop::collection::vec(prop_oneof![0..=4000i64, Just(0), Just(1000)], 1..40).prop_map(|mut times| {
        times.sort_unstable();
        times
    })
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(48))]

    #[test]
    fn every_cue_comes_once_at_its_time(
        carrier in prop::sample::select(vec![Carrier::AribAtOnce, Carrier::AribNpt, Carrier::Dvb, Carrier::Id3]),
        times in cue_times(), start in prop_oneof![0..1u64 << 33, Just((1 << 33) - 100_000)], nulls in 0..20usize, chunk in 100..9000usize,
    ) {
        let input = programme(start, nulls, 3);
        let (output, outcome) = mux(plan(carrier, &times), &input, chunk).unwrap();
        prop_assert_eq!(outcome, Outcome { length: SignedDuration::from_secs(4), skipped: 0, chosen: None, had_cues: false });
        assert_continuous(&output);
        prop_assert_eq!(video(&output), video(&input));
        let found = messages(&output);
        prop_assert_eq!(&found[0].0, "ahead");
        let cues: Vec<_> = found.iter().filter(|(text, _)| text != "ahead").collect();
        prop_assert_eq!(cues.len(), times.len());
        for (index, ((text, stamp), at)) in cues.into_iter().zip(times).enumerate() {
            prop_assert_eq!(text, &format!("cue {index}"));
            prop_assert!((stamp.since(Stamp::new(start + 45_000)) - at * 90).abs() <= 1500, "{} is off", text);
        }
    }

    #[test]
    fn every_activation_comes_before_its_time_wherever_the_slice_starts(times in cue_times(), lead in 0..400usize) {
        let (output, _) = mux(plan(triggers(), &times), &programme(0, 0, lead), 5000).unwrap();
        assert_continuous(&output);
        let found = messages(&output);
        prop_assert_eq!(&found[0], &("tv.test/a-long-name?m=0&v=1".to_owned(), Stamp::new(45_000)));
        for (index, at) in times.into_iter().enumerate() {
            let wanted = format!("tv.test/a-long-name?e=1.{}&t={at}&v=1", index + 1);
            let first = found.iter().find(|(text, _)| *text == wanted);
            prop_assert!(first.is_some_and(|(_, pts)| pts.since(Stamp::new(45_000 + FRAME)) <= at * 90), "{}", wanted);
        }
    }

    #[test]
    fn damage_never_panics(carrier in prop::sample::select(vec![Carrier::AribNpt, Carrier::Id3, triggers()]), hits in prop::collection::vec((0..20_000usize, any::<u8>()), 0..200)) {
        let mut input = programme(0, 1, 3);
        hits.iter().for_each(|&(at, byte)| input[at / 20 * 188 % 90_000 + at % 20] = byte);
        if let Ok((output, _)) = mux(plan(carrier, &[0, 1000]), &input, 5000) {
            prop_assert!(output.len() % 188 == 0 && packets(&output).all(|packet| packet.0[0] == 0x47));
        }
    }
}

#[test]
fn null_packets_give_way_and_the_clock_stays_true_to_its_place() {
    let input = programme(0, 95, 3);
    let (output, _) = mux(plan(Carrier::AribAtOnce, &[130, 1017, 2000]), &input, 5000).unwrap();
    assert_eq!(output.len(), input.len());
    let packet_time = FRAME as usize * FRAMES as usize / (input.len() / 188);
    let offsets = packets(&output)
        .enumerate()
        .filter_map(|(place, packet)| Some(packet.pcr()?.ticks() as i64 - (place * packet_time) as i64));
    assert!(offsets.skip(3).all(|offset| offset == -2 * packet_time as i64));
}

#[test]
fn time_runs_on_across_a_splice() {
    let input = [programme(900_000, 0, 3), programme(50, 0, 3)].concat();
    let (output, outcome) = mux(plan(Carrier::Id3, &[6000, 8001]), &input, 5000).unwrap();
    assert_eq!(outcome.length, SignedDuration::from_secs(8));
    let tag = packets(&output).filter_map(Packet::payload).find(|payload| payload.ends_with(b"cue 0")).unwrap();
    assert_eq!(semcast_signal::ts::pes::Header::parse(tag).unwrap().pts, Some(Stamp::new(50 + 45_000 + 180_000)));
}

#[test]
fn tags_join_a_stream_of_tags_that_is_there_and_counters_run_on_across_segments() {
    let (whole, mut first, mut second) = (programme(0, 0, 3), Tagger::default(), Tagger::default());
    let mut output = Vec::new();
    for (number, segment) in whole.chunks(whole.len() / 4).enumerate() {
        let tag = |text: &str| [(first_picture(segment).unwrap(), id3::tag_of(format!("{text} {number}").as_bytes()))];
        output.extend(second.add_tags(&first.add_tags(segment, &tag("old")).unwrap(), &tag("new")).unwrap());
    }
    assert_continuous(&output);
    assert_eq!(packets(&output).map(Packet::pid).collect::<std::collections::HashSet<_>>().len(), 4);
    assert_eq!(messages(&output)[2..4], [("old 1".into(), Stamp::new(135_000)), ("new 1".into(), Stamp::new(135_000))]);
}

/// The clock when the only cue comes.
fn arrival(input: &[u8], millis: i64) -> u64 {
    let (output, _) = mux(plan(Carrier::Dvb, &[millis]), input, 5000).unwrap();
    let before = packets(&output).take_while(|packet| memchr::memmem::find(packet.0, b"cue 0").is_none());
    before.filter_map(Packet::pcr).last().unwrap().ticks()
}

#[test]
fn a_cue_stays_on_its_picture_when_a_splice_changes_how_far_the_clock_runs_behind() {
    let second = with_clock(5_000_000, 0, 3, |frame| 5_000_000 - 60_000 + frame * FRAME);
    let stamp = arrival(&[programme(0, 0, 3), second].concat(), 6010);
    assert!(stamp.abs_diff(5_000_000 + 45_000 + 2010 * 90) <= 750, "{stamp}");
}

#[test]
fn one_damaged_clock_reference_moves_no_later_cue() {
    for (place, wrong) in [(0, 1 << 31), (10, 1 << 31), (10, (1 << 33) - 700_000)] {
        let input = with_clock(900_000, 0, 3, |frame| 900_000 + frame * FRAME + u64::from(frame == place) * wrong);
        assert!(arrival(&input, 3010).abs_diff(945_000 + 3010 * 90) <= 750, "{place} {wrong}");
    }
}

#[test]
fn a_picture_that_is_shown_hours_after_it_is_decoded_does_not_lengthen_the_programme() {
    let mut writer = PacketWriter::default();
    let stamps = [[0x35, 0, 1, 0, 1], [0x11, 0, 0x19, 0x5C, 0x11]];
    writer.unit(VIDEO, &[&[0, 0, 1, 0xE0, 0, 0, 0x80, 0xC0, 10], stamps.as_flattened()].concat());
    let (_, outcome) = mux(plan(Carrier::Id3, &[1000]), &[programme(0, 0, 3), writer.take()].concat(), 5000).unwrap();
    assert_eq!(outcome.length, SignedDuration::from_millis(4040));
}

#[test]
fn a_clock_that_has_nothing_to_do_with_the_pictures_is_refused() {
    let input = with_clock(1 << 30, 0, 3, |frame| frame * FRAME);
    assert_eq!(mux(plan(Carrier::Dvb, &[1000]), &input, 5000).unwrap_err(), Error::NoClock(1));
}

#[test]
fn the_cues_go_to_the_first_service_whose_pictures_are_there() {
    let services = [(1, 0x1FC8, 0x1B, 0x201), (2, 0x20, 0x0F, 0x202), (3, 0x21, 0x1B, 0x203), (4, 0x22, 0x1B, 0x204)];
    let pat = Pat { stream_id: 1, services: services.iter().map(|&(id, pid, ..)| (id, pid)).collect() };
    let mut writer = PacketWriter::default();
    for frame in 0..FRAMES {
        writer.section(Pat::PID, &pat.to_section(0).unwrap());
        // The sound is there long before any other service, and the third has only its table.
        for &(service, pmt_pid, kind, pid) in services.iter().filter(|(id, ..)| *id <= 2 || frame > 20) {
            let streams = vec![Stream { kind, pid, descriptors: Vec::new() }];
            let pmt = Pmt { service, pcr_pid: pid, descriptors: Vec::new(), streams };
            writer.section(pmt_pid, &pmt.to_section(0).unwrap());
            if service != 3 {
                writer.pcr(pid, Stamp::new(frame * FRAME));
                writer.picture(pid, Stamp::new(45_000 + frame * FRAME), &[7; 9]);
            }
        }
    }
    let input = writer.take();
    for chunk in [188, input.len()] {
        assert_eq!(mux(plan(Carrier::Dvb, &[0]), &input, chunk).unwrap().1.chosen, Some(4));
    }
}

#[test]
fn a_second_set_of_triggers_is_refused() {
    let (once, _) = mux(plan(triggers(), &[1000]), &programme(0, 0, 3), 5000).unwrap();
    assert_eq!(mux(plan(triggers(), &[2000]), &once, 5000).unwrap_err(), Error::HasTriggers);
    assert!(mux(plan(Carrier::Id3, &[2000]), &once, 5000).unwrap().1.had_cues);
}
