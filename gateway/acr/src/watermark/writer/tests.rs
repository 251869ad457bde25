use proptest::collection::vec;
use proptest::prelude::*;

use super::*;
use crate::watermark::block::{Block, is_long};
use crate::watermark::{Reader, SYMBOLS};

const PREFETCH: &[u8] = &[b'p'; 120];

fn millis(millis: i64) -> SignedDuration {
    SignedDuration::from_millis(millis)
}

/// Whole milliseconds, as a watermark states them.
fn times(rate: i64, seconds: i64) -> Vec<SignedDuration> {
    (0..rate * seconds).map(|frame| millis(frame * 1000 / rate)).collect()
}

fn event(id: usize, time: i64, data: &[u8]) -> DynamicEvent {
    let (scheme, value, time) = ("urn:test".into(), String::new(), millis(time));
    DynamicEvent { scheme, value, time, duration: None, id: id as u32, data: data.to_vec() }
}

/// Each cue is a time and a size.
fn spec(system: System, cues: &[(i64, usize)]) -> WatermarkSpec {
    WatermarkSpec {
        system,
        content_id: "10.5240/7791-8534-2C23-9030-8610-5".parse().ok(),
        vp1_server: Some(705),
        uri: "https://example.vp1.tv/a/path/that/is/too/long/for/even/one/frame/of/2x".parse().ok(),
        cues: cues.iter().enumerate().map(|(id, &(time, size))| event(id, time, &vec![id as u8; size])).collect(),
        prefetch: Some(event(1000, 0, PREFETCH)),
    }
}

/// The messages in these frames, each with the frame that completes it.
fn watch(plan: &Plan, frames: impl Iterator<Item = usize>) -> Vec<(usize, Message)> {
    let (mut reader, mut line, mut seen) = (Reader::default(), [0; SYMBOLS], Vec::new());
    for frame in frames {
        plan.paint(frame, &mut line);
        seen.extend(reader.read(&line).into_iter().map(|message| (frame, message)));
    }
    seen
}

fn arrivals(seen: &[(usize, Message)], data: &[u8]) -> Vec<usize> {
    let holds = |message: &Message| matches!(message, Message::Event(event) if event.data == data);
    seen.iter().filter(|(_, message)| holds(message)).map(|&(frame, _)| frame).collect()
}

#[test]
fn the_prefetch_comes_first_and_again_for_those_who_join_late() {
    let spec = spec(System::X1, &[(2500, 130), (20_000, 130)]);
    let plan = Plan::new(&spec, &times(25, 21)).unwrap();
    let seen = watch(&plan, 0..525);
    assert!(arrivals(&seen, PREFETCH)[0] < arrivals(&seen, &spec.cues[0].data)[0]);

    let seen = watch(&plan, 203..203 + 6 * 25);
    assert!(!arrivals(&seen, PREFETCH).is_empty());
    assert!(
        seen.iter().any(|(_, message)| matches!(message, Message::Content(content) if content.id == spec.content_id))
    );
    assert!(seen.iter().any(|(_, message)| Some(message) == spec.uri.clone().map(Message::Uri).as_ref()));
}

#[test]
fn a_cue_outlives_the_loss_of_any_one_frame() {
    let spec = spec(System::X1, &[(4000, 130)]);
    let plan = Plan::new(&spec, &times(25, 5)).unwrap();
    for lost in 0..=100 {
        let seen = watch(&plan, (0..=100).filter(|&frame| frame != lost));
        assert_eq!(arrivals(&seen, &spec.cues[0].data).len(), 1, "without frame {lost}");
    }
}

#[test]
fn a_crowd_starts_as_early_as_it_must() {
    let spec = spec(System::X1, &[(18_000, 130); 25]);
    let plan = Plan::new(&spec, &times(25, 19)).unwrap();
    let seen = watch(&plan, 0..=450);
    assert!(plan.late().is_empty() && spec.cues.iter().all(|cue| arrivals(&seen, &cue.data).len() == 1));
}

#[test]
fn what_does_not_fit_is_named() {
    let plan = |system, cues: &[(i64, usize)]| Plan::new(&spec(system, cues), &times(25, 8));
    assert!(matches!(plan(System::X1, &[(5000, 130), (0, 130)]).unwrap().late(), [Late { cue: 1, .. }]));
    assert!(matches!(plan(System::X1, &[(0, 130); 5]), Err(Unfit::Crowded(Late { by, .. })) if by > MAX_LATE));
    assert!(plan(System::X2, &[(0, 130); 5]).is_ok());
    assert!(plan(System::X1, &[(8000, 130)]).is_ok());
    assert_eq!(plan(System::X1, &[(5000, 130), (8001, 130)]).err(), Some(Unfit::Ended { cue: 1 }));
    assert_eq!(plan(System::X1, &[(5000, 256)]).err(), Some(Unfit::LongEvent));
    assert_eq!(Plan::new(&spec(System::X1, &[(0, 130)]), &[millis(0)]).err(), Some(Unfit::Ended { cue: 0 }));

    for (length, is_held) in [(75, true), (76, false)] {
        let uri = format!("https://a.vp1.tv/{}", "b".repeat(length)).parse().ok();
        let plan = Plan::new(&WatermarkSpec { uri, ..spec(System::X1, &[]) }, &times(25, 1));
        let has_uri = |plan| watch(&plan, 0..25).iter().any(|(_, message)| matches!(message, Message::Uri(_)));
        assert_eq!(plan.map(has_uri), if is_held { Ok(true) } else { Err(Unfit::LongUri) });
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(64))]

    #[test]
    fn every_cue_is_whole_by_its_time_or_is_reported(
        system in prop_oneof![Just(System::X1), Just(System::X2)],
        rate in prop_oneof![1..12i64, 12..61i64],
        cues in vec((prop_oneof![0..9000i64, 6000..6050i64], 1..=244usize), 0..8),
    ) {
        let (spec, times) = (spec(system, &cues), times(rate, 10));
        let Ok(plan) = Plan::new(&spec, &times) else {
            prop_assert!(rate < 30 || cues.iter().any(|&(time, _)| time < 4000));
            return Ok(());
        };
        let seen = watch(&plan, 0..times.len());
        let first_time = seen.iter().position(|(_, message)| matches!(message, Message::Time(_))).unwrap();
        for (cue, event) in spec.cues.iter().enumerate() {
            let copies: Vec<_> = (0..seen.len()).filter(|&index| seen[index].1 == Message::Event(event.clone())).collect();
            prop_assert!(copies.len() == 1 && copies[0] > first_time);
            let late = plan.late().iter().find(|late| late.cue == cue).map(|late| late.by);
            prop_assert_eq!(late, Some(times[seen[copies[0]].0] - event.time).filter(SignedDuration::is_positive));
        }
        let mut intervals = 0;
        for (frame, message) in seen {
            match message {
                Message::Time(time) => prop_assert_eq!(time, times[frame]),
                Message::Vp1 { code, .. } => {
                    prop_assert!((times[frame] - code.start()).abs() <= millis(500 / rate + 1).min(VP1_WITHIN));
                    intervals += 1;
                }
                _ => {}
            }
        }
        prop_assert!(intervals == 7 || rate < 12);
    }

    /// Another maker's reader may rely on these rules, though ours does not.
    #[test]
    fn the_rules_of_multiplexing_hold(
        system in prop_oneof![Just(System::X1), Just(System::X2)],
        rate in 24..61i64,
        cues in vec((4000..9000i64, 1..=244usize), 0..5),
    ) {
        let plan = Plan::new(&spec(system, &cues), &times(rate, 10)).unwrap();
        let (mut expected, mut latest) = ([None; 2], std::collections::HashMap::new());
        for frame in plan.frames.chunks(system.frame_size()) {
            for (place, block) in Block::all_in(&frame[2..]).into_iter().enumerate() {
                prop_assert!(block.id != 4 || place == 0);
                let next = &mut expected[usize::from(is_long(block.id))];
                prop_assert_eq!(*next, (block.fragment > 0).then_some((block.id, block.version, block.fragment)));
                *next = (block.fragment < block.last).then_some((block.id, block.version, block.fragment + 1));
                if block.last == 0 && let Some(before) = latest.insert(block.id, block.clone()) && !is_long(block.id) {
                    prop_assert_eq!(block.version, (before.version + u8::from(before.bytes != block.bytes)) % 16);
                }
            }
        }
    }
}
