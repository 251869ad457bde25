//! From lines to messages.

use std::collections::VecDeque;
use std::mem::discriminant;

use super::block::{self, Block, Joiner};
use super::line::{self, RUN_IN, Reading};
use super::message::{EXTENDED_VP1, Message, VP1};

/// How many bits of the run-in may be wrong; for a VP1 message without its CRC, of run-in, id and length together.
/// The BCH code alone would take one random packet in a million for a payload.
const MAX_WRONG_BITS: u32 = 2;
/// How many dynamic events are remembered, so that their repeats are dropped.
const RECENT_EVENTS: usize = 256;

/// Give it the top line of every frame, in order. After a seek or a change of input, start with a new one.
#[derive(Debug, Default)]
pub struct Reader {
    joiner: Joiner,
    /// The last message of each kind but events.
    latest: Vec<Message>,
    events: VecDeque<Message>,
    is_marked: bool,
}

impl Reader {
    /// The messages that this frame completes, without repeats. `line` is luma as 10-bit levels, of any width.
    pub fn read(&mut self, line: &[u16]) -> Vec<Message> {
        let mut readings = line::readings(line);
        readings.retain(|reading| wrong_bits(&reading.frame, &RUN_IN) <= MAX_WRONG_BITS);
        let guesses = readings.iter().flat_map(Reading::guesses);
        let blocks = guesses.map(|frame| Block::all_in(&frame[RUN_IN.len()..])).max_by_key(Vec::len);
        let blocks = blocks.unwrap_or_default();
        let mut messages = Vec::new();
        if !blocks.iter().any(|block| matches!(block.id, VP1 | EXTENDED_VP1)) {
            messages.extend(readings.iter().find_map(|reading| mended_vp1(&reading.frame)));
        }
        self.is_marked = !blocks.is_empty() || !messages.is_empty();
        messages.extend(blocks.into_iter().filter_map(|block| Message::parse(block.id, &self.joiner.push(block)?)));
        messages.retain(|message| self.is_new(message));
        messages
    }

    /// Whether the last frame held a watermark, even if that said nothing new.
    pub fn is_marked(&self) -> bool {
        self.is_marked
    }

    /// Compares what messages say. Their versions have only four bits, and start anew on another channel.
    fn is_new(&mut self, message: &Message) -> bool {
        if let Message::Event(_) = message {
            if self.events.contains(message) {
                return false;
            }
            self.events.truncate(RECENT_EVENTS - 1);
            self.events.push_front(message.clone());
            return true;
        }
        let Some(latest) = self.latest.iter_mut().find(|latest| is_same_kind(latest, message)) else {
            self.latest.push(message.clone());
            return true;
        };
        match (&*latest, message) {
            (before, now) if before == now => return false,
            (Message::Vp1 { code: before, .. }, Message::Vp1 { code, offset: None }) if before == code => return false,
            // What is played again has its events again.
            (Message::Time(before), Message::Time(now)) if now < before => self.events.clear(),
            _ => {}
        }
        *latest = message.clone();
        true
    }
}

fn is_same_kind(a: &Message, b: &Message) -> bool {
    match (a, b) {
        (Message::Uri(a), Message::Uri(b)) => a.kind == b.kind,
        _ => discriminant(a) == discriminant(b),
    }
}

/// A VP1 message comes first in its frame, and has a code of its own that can outlive a bad CRC.
fn mended_vp1(frame: &[u8]) -> Option<Message> {
    [(VP1, 20), (EXTENDED_VP1, 21)].into_iter().find_map(|(id, size)| {
        let start = [RUN_IN[0], RUN_IN[1], id, (block::overhead(id) - 2 + size) as u8];
        if wrong_bits(frame, &start) > MAX_WRONG_BITS {
            return None;
        }
        match Message::parse(id, &frame[start.len() + 1..])? {
            // Nothing but the CRC protects the offset.
            Message::Vp1 { code, .. } if id == EXTENDED_VP1 => Some(Message::Vp1 { code, offset: None }),
            message => Some(message),
        }
    })
}

fn wrong_bits(bytes: &[u8], expected: &[u8]) -> u32 {
    bytes.iter().zip(expected).map(|(byte, expected)| (byte ^ expected).count_ones()).sum()
}

#[cfg(test)]
mod tests {
    use jiff::SignedDuration;
    use proptest::collection::{btree_set, vec};
    use proptest::prelude::*;

    use super::super::{Content, DynamicEvent, System, Vp1};
    use super::*;

    fn frame_of(message: &Message) -> Vec<u8> {
        let (id, bytes) = message.to_bytes().unwrap();
        [RUN_IN.to_vec(), Block::split(id, 0, &bytes, &[bytes.len()])[0].to_bytes()].concat()
    }

    fn line_of(system: System, frame: &[u8]) -> Vec<u16> {
        let mut line = vec![0; 720];
        system.paint(frame, &mut line);
        line
    }

    #[test]
    fn repeats_are_dropped_and_changes_are_not() {
        let content = |id: &str| Message::Content(Content { id: id.parse().ok(), ..Content::default() });
        let time = |seconds| Message::Time(SignedDuration::from_secs(seconds));
        let event = |id| {
            let (scheme, value, time) = ("s".into(), String::new(), SignedDuration::from_secs(9));
            Message::Event(DynamicEvent { scheme, value, time, duration: None, id, data: vec![1] })
        };
        let mut reader = Reader::default();
        let sent = [
            (content("1"), true),
            (time(5), true),
            (time(5), false),
            (content("1"), false),
            (content("2"), true),
            (content("1"), true),
            (event(1), true),
            (event(2), true),
            (time(6), true),
            (event(1), false),
            (time(4), true),
            (event(1), true),
        ];
        for (step, (message, is_new)) in sent.into_iter().enumerate() {
            let read = reader.read(&line_of(System::X2, &frame_of(&message)));
            assert_eq!(read, Vec::from_iter(is_new.then_some(message)), "step {step}");
            assert!(reader.is_marked());
        }
    }

    proptest! {
        #[test]
        fn vp1_outlives_a_bad_crc(
            payload in 0..1u64 << 50, is_extended: bool, in_start in 0..32usize, in_packet in btree_set(0..127usize, 6..=13),
        ) {
            let code = Vp1::from_payload(payload);
            let mut frame = frame_of(&Message::Vp1 { code, offset: Some(SignedDuration::from_secs(is_extended.into())) });
            let packet = (frame.len() - 20) * 8;
            for bit in in_packet.into_iter().map(|bit| packet + bit).chain([in_start]) {
                frame[bit / 8] ^= 0x80 >> (bit % 8);
            }
            let offset = (!is_extended).then_some(SignedDuration::ZERO);
            prop_assert_eq!(Reader::default().read(&line_of(System::X1, &frame)), [Message::Vp1 { code, offset }]);
        }

        #[test]
        fn symbols_just_past_a_slice_are_mended(is_2x: bool, spoilt in btree_set(16..60usize, 1..=5)) {
            let (system, time) = (if is_2x { System::X2 } else { System::X1 }, Message::Time(SignedDuration::from_secs(77)));
            let mut line = line_of(system, &frame_of(&time));
            for pixel in spoilt.into_iter().flat_map(|symbol| symbol * 3..symbol * 3 + 3) {
                let step = if is_2x { 160 } else { 210 };
                line[pixel] = if line[pixel] < 100 { line[pixel] + step } else { line[pixel] - step };
            }
            prop_assert_eq!(Reader::default().read(&line), [time]);
        }

        #[test]
        fn noise_gives_nothing(line in vec(any::<u16>(), 0..1000), flat in 0..1024u16) {
            let mut reader = Reader::default();
            for line in [line, vec![flat; 1920]] {
                prop_assert!(reader.read(&line).is_empty() && !reader.is_marked());
            }
        }

        #[test]
        fn noise_after_a_good_start_gives_nothing(
            start in prop_oneof![Just([0xEB, 0x52, 4, 25]), Just([0xEB, 0x52, 7, 26])],
            rest in prop_oneof![8 => vec(any::<u8>(), 26), 1 => Just(vec![0; 26]), 1 => Just(vec![0xFF; 26])],
        ) {
            prop_assert!(Reader::default().read(&line_of(System::X1, &[&start[..], &rest].concat())).is_empty());
        }
    }
}
