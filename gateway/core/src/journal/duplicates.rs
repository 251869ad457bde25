//! Tells whether another gateway on the same source has given an event already.
//!
//! The same message may rightly come twice, so each event of another gateway answers for one of ours and no more.

use std::collections::{HashMap, VecDeque};
use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use semcast_sdk::kind;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use tokio::time::Instant;

use crate::events::{Draft, FILM_CARRIER};

/// How far one gateway may be behind another on a source.
const WINDOW: Duration = Duration::from_secs(30);
const MAX_REMEMBERED: usize = 65_536;

/// What two gateways' events of one happening have in common.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Fingerprint {
    what: u64,
    /// What it gives the state of, such as a service's programme. `None` for a message.
    state_of: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Author {
    ThisRun,
    EarlierRun,
    Other,
}

#[derive(Default)]
pub(super) struct Duplicates {
    /// Other gateways' events that have answered for none of ours, with their sequences.
    open: VecDeque<(Fingerprint, u64, Instant)>,
    /// Present states that this run has not yet come to itself. They do not age, for a gateway that joins late.
    states: HashMap<u64, (Fingerprint, u64)>,
}

impl Fingerprint {
    /// Leaves out what depends on the gateway: its clocks, its addresses, and whether its conversion worked.
    pub fn of(event: &Draft, private_data: &[u8]) -> Self {
        let data = || serde_json::from_str::<Value>(event.data.get()).unwrap_or_default();
        let digest = |parts: Value| digest(&json!([event.source, event.service, parts]).to_string());
        let state = |of: &str, what: &[&str]| {
            let data = data();
            let what: Vec<_> = what.iter().map(|name| &data[name]).collect();
            Self { what: digest(json!(what)), state_of: Some(digest(json!([event.kind, data[of]]))) }
        };
        let what = match (event.kind.as_str(), &event.signalid) {
            (kind::PROGRAMME, _) => return state("service_id", &["event_id", "title", "start", "duration"]),
            (kind::BREAK, _) => return state("", &["state"]),
            (kind::APP, _) => return state("app", &["state"]),
            (kind::SOURCE, _) => return state("", &["state", "reason"]),
            ("tv.content", _) => return state("", &["locator"]),
            (kind::PLAYBACK, _) => return state("", &["state", "title"]),
            (kind::SEM, None) if event.carrier.as_deref() == Some(FILM_CARRIER) => data(),
            (_, Some(signal_id)) => json!(signal_id),
            (kind::SEM, None) => json!([event.scheme, event.messageid, BASE64_STANDARD.encode(private_data)]),
            (kind::MESSAGE, None) => json!([event.scheme, event.messageid, data()["base64"]]),
            (other, None) => json!([other, data()]),
        };
        Self { what: digest(what), state_of: None }
    }
}

pub(super) fn digest(text: &str) -> u64 {
    let digest = Sha256::digest(text);
    u64::from_be_bytes(std::array::from_fn(|index| digest[index]))
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.what)?;
        self.state_of.map_or(Ok(()), |state_of| write!(f, "/{state_of}"))
    }
}

impl FromStr for Fingerprint {
    type Err = std::num::ParseIntError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (what, state_of) = text.split_once('/').map_or((text, None), |(what, state_of)| (what, Some(state_of)));
        Ok(Self { what: what.parse()?, state_of: state_of.map(str::parse).transpose()? })
    }
}

impl Duplicates {
    /// Takes each event of the journal, in order.
    pub fn note(&mut self, fingerprint: Fingerprint, sequence: u64, author: Author, at: Instant) {
        if author == Author::Other {
            self.open.push_back((fingerprint, sequence, at));
            self.open.drain(..self.open.len().saturating_sub(MAX_REMEMBERED));
        }
        if let Some(state_of) = fingerprint.state_of {
            self.states.remove(&state_of);
            if author != Author::ThisRun && self.states.len() < MAX_REMEMBERED {
                self.states.insert(state_of, (fingerprint, sequence));
            }
        }
    }

    /// Takes a change of state that no signal gave, such as the end of a break at a restart. What came before it no
    /// longer says how things stand.
    pub fn overrule(&mut self, event: &Draft) {
        if let Some(state_of) = Fingerprint::of(event, &[]).state_of {
            self.states.remove(&state_of);
            self.open.retain(|(other, ..)| other.state_of != Some(state_of));
        }
    }

    /// Whether the journal has a duplicate of what happened here `at`. That duplicate is then used up.
    pub fn claim(&mut self, fingerprint: Fingerprint, at: Instant) -> bool {
        while self.open.pop_front_if(|(.., told)| *told + WINDOW < at).is_some() {}
        let found = self.open.iter().position(|&(other, ..)| other == fingerprint);
        let recent = found.and_then(|index| self.open.remove(index)).map(|(_, sequence, _)| sequence);
        let is_present = |state_of: &u64| {
            let state = self.states.get(state_of);
            state.is_some_and(|&(other, sequence)| {
                other == fingerprint && recent.is_none_or(|recent| recent == sequence)
            })
        };
        let present = fingerprint.state_of.filter(is_present).and_then(|state_of| self.states.remove(&state_of));
        recent.is_some() || present.is_some()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use semcast_sem::Reason;
    use semcast_signal::{Carrier, Message};

    use super::*;
    use crate::events;

    fn fingerprint(what: u64) -> Fingerprint {
        Fingerprint { what, state_of: (what >= 2).then_some(0) }
    }

    #[test]
    fn a_late_gateway_repeats_no_present_state_but_gives_an_old_message_anew() {
        let (mut duplicates, start) = (Duplicates::default(), Instant::now());
        [0, 2].into_iter().for_each(|what| duplicates.note(fingerprint(what), what, Author::Other, start));
        let later = start + WINDOW * 2;
        assert_eq!([0, 3, 2, 2].map(|what| duplicates.claim(fingerprint(what), later)), [false, false, true, false]);
    }

    #[test]
    fn a_break_that_the_gateway_itself_has_ended_can_start_again() {
        let change = semcast_timeline::Change { starts: true, at: Default::default(), duration: None };
        let start = events::advertising_break("a", change, Carrier::Scte35, None);
        for author in [Author::EarlierRun, Author::Other] {
            let (mut duplicates, fingerprint) = (Duplicates::default(), Fingerprint::of(&start, &[]));
            duplicates.note(fingerprint, 1, author, Instant::now());
            duplicates.overrule(&events::break_end(&start));
            assert!(!duplicates.claim(fingerprint, Instant::now()));
        }
    }

    #[test]
    fn a_message_has_one_fingerprint_whether_or_not_it_was_converted() {
        let message = Message::new(Carrier::Trigger, b"em".to_vec());
        let failed = events::message("a", message.clone(), Some(Reason::ScriptTimeout.because("slow")));
        let mut converted = events::message("a", message.clone(), None);
        (converted.kind, converted.data) = (kind::SEM.into(), serde_json::value::to_raw_value(&1).unwrap());
        assert_eq!(Fingerprint::of(&failed, &[]), Fingerprint::of(&converted, b"em"));
        assert_ne!(Fingerprint::of(&failed, &[]), Fingerprint::of(&events::message("b", message, None), &[]));
    }

    proptest! {
        /// Three gateways read one signal, full of repeats, each at its own pace and not always to the end.
        #[test]
        fn the_journal_is_the_signal_as_far_as_the_furthest_gateway_came(
            signal in prop::collection::vec(0..4u64, 0..40),
            turns in prop::collection::vec(0..3usize, 0..120),
        ) {
            let (mut gateways, mut journal, now) = (<[(Duplicates, usize); 3]>::default(), Vec::new(), Instant::now());
            for turn in turns {
                let (duplicates, read) = &mut gateways[turn];
                let Some(&what) = signal.get(*read) else { continue };
                *read += 1;
                if !duplicates.claim(fingerprint(what), now) {
                    journal.push(what);
                    for (index, (duplicates, _)) in gateways.iter_mut().enumerate() {
                        let author = if index == turn { Author::ThisRun } else { Author::Other };
                        duplicates.note(fingerprint(what).to_string().parse()?, journal.len() as u64, author, now);
                    }
                }
            }
            prop_assert_eq!(&journal[..], &signal[..gateways.iter().map(|(_, read)| *read).max().unwrap()]);
        }
    }
}
