//! Decides which write counts when several gateways write an event of one source at the same moment.
//!
//! A gateway compares its event with those in the stream before it writes. The write may count only if the source has
//! had no other event since. An old NATS cluster does not enforce that, so each write says what it was compared with,
//! and every reader applies the rule to the stream's order. A gateway whose write lost compares again.

use std::collections::HashMap;
use std::fmt;
use std::str::FromStr;

/// What a gateway had read when it wrote.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Basis {
    /// The source's last event, or the last dropped message if that is later.
    last_event: u64,
    /// How far it had read the whole stream.
    read_through: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Counts,
    /// Another write came first. This one is no event, and leaves no gap.
    Lost,
    /// It may have lost to a message that the stream dropped before this gateway read it.
    Unknown,
}

#[derive(Default)]
pub(super) struct Conflicts {
    read_through: u64,
    /// The last message that the stream dropped before it was read here.
    missed_through: u64,
    by_key: HashMap<String, Writes>,
}

/// The writes of one source.
#[derive(Default)]
struct Writes {
    last: u64,
    last_event: u64,
    /// The furthest that any of their writers had read.
    read_through: Option<u64>,
}

impl Conflicts {
    /// The basis of a write that is made now.
    pub fn basis(&self, key: &str) -> Basis {
        let last_event = self.by_key.get(key).map_or(0, |writes| writes.last_event);
        Basis { last_event: last_event.max(self.missed_through), read_through: self.read_through }
    }

    /// The sequence of a source's last write, whether or not it counted; 0 for none.
    pub fn last_write(&self, key: &str) -> u64 {
        self.by_key.get(key).map_or(0, |writes| writes.last)
    }

    /// Notes that the stream has nothing more up to `sequence`. Tells whether that passes over any message.
    pub fn skip_to(&mut self, sequence: u64) -> bool {
        let has_missed = sequence > self.read_through;
        if has_missed {
            self.missed_through = sequence;
            self.read_through = sequence;
        }
        has_missed
    }

    /// Takes a message that competes with none, such as one that was sent through the API.
    pub fn pass(&mut self, sequence: u64) {
        self.read_through = sequence;
    }

    /// Takes a source's write. One without a basis is from an earlier release, and always counts.
    ///
    /// A write loses to any earlier one whose writer knew of the same last event. That depends on no other verdict, so
    /// a gateway that has missed the start of the stream is unsure only of writes that were under way at that point.
    pub fn judge(&mut self, key: &str, sequence: u64, basis: Option<Basis>) -> Verdict {
        let before = sequence.saturating_sub(1);
        let Basis { last_event, read_through } = basis.unwrap_or(Basis { last_event: sequence, read_through: before });
        let writes = self.by_key.entry(key.to_owned()).or_default();
        let verdict = if writes.read_through >= Some(last_event) {
            Verdict::Lost
        } else if read_through < self.missed_through {
            Verdict::Unknown
        } else {
            Verdict::Counts
        };
        writes.last = sequence;
        writes.read_through = writes.read_through.max(Some(read_through.min(before)));
        // The second test keeps a write with a wrong basis from making every later one lose.
        if verdict != Verdict::Lost || writes.read_through >= Some(writes.last_event) {
            writes.last_event = sequence;
        }
        self.read_through = sequence;
        verdict
    }
}

impl fmt::Display for Basis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.last_event, self.read_through)
    }
}

impl FromStr for Basis {
    type Err = std::num::ParseIntError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (last_event, read_through) = text.split_once('/').unwrap_or((text, ""));
        Ok(Self { last_event: last_event.parse()?, read_through: read_through.parse()? })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use tokio::time::Instant;

    use super::super::duplicates::{Author, Duplicates, Fingerprint};
    use super::*;

    const GATEWAYS: usize = 3;
    const KEY: &str = "tuner";

    /// A message in the stream: a gateway's write of an event, or with `None` another source's message.
    type Message = Option<Write>;

    #[derive(Clone, Copy, Debug)]
    struct Write {
        gateway: usize,
        /// Which of that gateway's events it is.
        index: usize,
        what: u64,
        basis: Basis,
    }

    #[derive(Clone, Copy, Debug)]
    enum Turn {
        Read(usize),
        /// Also while an earlier write is under way, as after a lost answer.
        Write(usize),
        /// The server stores one of the writes that are under way, and checks nothing.
        Store(usize),
        OtherSource,
    }

    #[derive(Default)]
    struct Gateway {
        conflicts: Conflicts,
        duplicates: Duplicates,
        verdicts: Vec<Verdict>,
        /// How many of the signal's events it has finished with.
        done: usize,
    }

    #[derive(Default)]
    struct Model {
        signal: Vec<u64>,
        gateways: [Gateway; GATEWAYS],
        under_way: Vec<Write>,
        stream: Vec<Message>,
    }

    fn fingerprint(what: u64) -> Fingerprint {
        if what < 2 { format!("{what}") } else { format!("{what}/0") }.parse().unwrap()
    }

    fn read(conflicts: &mut Conflicts, sequence: u64, message: Message) -> Verdict {
        let Some(write) = message else {
            conflicts.pass(sequence);
            return Verdict::Counts;
        };
        conflicts.judge(KEY, sequence, Some(write.basis.to_string().parse().unwrap()))
    }

    impl Model {
        /// Plays the turns, and then lets each gateway finish alone.
        fn play(signal: &[u64], turns: &[Turn]) -> Self {
            let mut model = Self { signal: signal.to_vec(), ..Self::default() };
            turns.iter().for_each(|&turn| model.take(turn));
            while !model.under_way.is_empty() {
                model.take(Turn::Store(0));
            }
            for gateway in (0..GATEWAYS).chain(0..GATEWAYS) {
                for _ in 0..=signal.len() {
                    while model.gateways[gateway].verdicts.len() < model.stream.len() {
                        model.take(Turn::Read(gateway));
                    }
                    model.take(Turn::Write(gateway));
                    model.take(Turn::Store(0));
                }
            }
            model
        }

        fn take(&mut self, turn: Turn) {
            match turn {
                Turn::OtherSource => self.stream.push(None),
                Turn::Store(_) if self.under_way.is_empty() => {}
                Turn::Store(pick) => self.stream.push(Some(self.under_way.remove(pick % self.under_way.len()))),
                Turn::Write(number) => {
                    let gateway = &mut self.gateways[number];
                    let Some(&what) = self.signal.get(gateway.done) else { return };
                    if gateway.duplicates.claim(fingerprint(what), Instant::now()) {
                        gateway.done += 1;
                    } else {
                        let basis = gateway.conflicts.basis(KEY);
                        self.under_way.push(Write { gateway: number, index: gateway.done, what, basis });
                    }
                }
                Turn::Read(number) => {
                    let gateway = &mut self.gateways[number];
                    let Some(&message) = self.stream.get(gateway.verdicts.len()) else { return };
                    let sequence = gateway.verdicts.len() as u64 + 1;
                    let verdict = read(&mut gateway.conflicts, sequence, message);
                    gateway.verdicts.push(verdict);
                    let Some(write) = message.filter(|_| verdict == Verdict::Counts) else { return };
                    let author = if write.gateway == number { Author::ThisRun } else { Author::Other };
                    gateway.duplicates.note(fingerprint(write.what), sequence, author, Instant::now());
                    if author == Author::ThisRun && write.index == gateway.done {
                        gateway.done += 1;
                    }
                }
            }
        }
    }

    fn signal() -> impl Strategy<Value = Vec<u64>> {
        prop::collection::vec(0..4u64, 0..20)
    }

    fn turns() -> impl Strategy<Value = Vec<Turn>> {
        let turn = prop_oneof![
            8 => (0..GATEWAYS).prop_map(Turn::Read),
            3 => (0..GATEWAYS).prop_map(Turn::Write),
            3 => (0..4usize).prop_map(Turn::Store),
            1 => Just(Turn::OtherSource),
        ];
        prop::collection::vec(turn, 0..300)
    }

    #[test]
    fn a_write_of_an_earlier_release_counts_and_beats_one_that_was_under_way() {
        let mut conflicts = Conflicts::default();
        let under_way = conflicts.basis(KEY);
        assert_eq!(conflicts.judge(KEY, 1, None), Verdict::Counts);
        assert_eq!(conflicts.judge(KEY, 2, Some(under_way)), Verdict::Lost);
        assert_eq!(conflicts.judge(KEY, 3, None), Verdict::Counts);
    }

    #[test]
    fn writes_of_different_sources_do_not_compete() {
        let mut conflicts = Conflicts::default();
        let bases = ["a", "b"].map(|key| Some(conflicts.basis(key)));
        assert_eq!(conflicts.judge("a", 1, bases[0]), Verdict::Counts);
        assert_eq!(conflicts.judge("b", 2, bases[1]), Verdict::Counts);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(244), ..ProptestConfig::default() })]

        #[test]
        fn racing_gateways_give_the_signal_once_and_in_order(signal in signal(), turns in turns()) {
            let model = Model::play(&signal, &turns);
            for gateway in &model.gateways {
                let counted = model.stream.iter().zip(&gateway.verdicts).filter(|(_, verdict)| **verdict == Verdict::Counts);
                let events: Vec<_> = counted.filter_map(|(message, _)| message.map(|write| write.what)).collect();
                prop_assert_eq!(&events, &signal);
                prop_assert_eq!(gateway.done, signal.len());
            }
        }

        #[test]
        fn a_gateway_that_misses_part_of_the_stream_agrees_with_the_others(
            signal in signal(),
            turns in turns(),
            read_first in prop_oneof![Just(0), 0..20usize],
            missed in 0..40usize,
        ) {
            let model = Model::play(&signal, &turns);
            let missed_through = (read_first + missed) as u64;
            let mut late = Conflicts::default();
            for (sequence, (&message, &agreed)) in (1..).zip(model.stream.iter().zip(&model.gateways[0].verdicts)) {
                if (read_first as u64 + 1..=missed_through).contains(&sequence) {
                    continue;
                }
                late.skip_to(sequence - 1);
                let verdict = read(&mut late, sequence, message);
                let was_under_way = message.is_some_and(|write| write.basis.read_through < missed_through);
                prop_assert!(verdict == agreed || (verdict == Verdict::Unknown && was_under_way));
            }
        }

        #[test]
        fn a_write_with_no_rival_counts_whatever_came_before(
            bases in prop::collection::vec(prop::option::of((0..30u64, 0..30u64)), 0..20),
            missed_through in 0..10u64,
        ) {
            let mut conflicts = Conflicts::default();
            conflicts.skip_to(missed_through);
            for (sequence, basis) in (missed_through + 1..).zip(&bases) {
                conflicts.judge(KEY, sequence, basis.map(|(last_event, read_through)| Basis { last_event, read_through }));
            }
            let basis = conflicts.basis(KEY);
            prop_assert_eq!(conflicts.judge(KEY, missed_through + bases.len() as u64 + 1, Some(basis)), Verdict::Counts);
        }
    }
}
