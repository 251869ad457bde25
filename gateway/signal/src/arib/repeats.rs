//! Tells new event messages from the repeats that a broadcast sends again and again.

use std::collections::HashMap;

use super::{EventMessage, EventSection, TimeMode};
use crate::Identity;
use crate::ts::Section;

/// Message groups remembered at once. A service uses two on each of a dozen streams at most.
const MAX_GROUPS: usize = 256;

/// A data stream as applications know it, which stays the same when a PMT moves it to another PID.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum StreamName {
    Component {
        service: u16,
        tag: u8,
    },
    Pid(u16),
    /// Bare sections say nothing of their stream.
    Unknown,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Novelty {
    New,
    /// Seen before, but with another time.
    Retimed,
    Repeat,
}

#[derive(Debug, Default)]
pub(crate) struct Repeats {
    groups: HashMap<(StreamName, u16), Group>,
    sections_seen: u64,
}

#[derive(Debug, Default)]
struct Group {
    data_event_id: u8,
    last_seen: u64,
    /// The version of each section number, and its messages.
    sections: HashMap<u8, (u8, Vec<Seen>)>,
    /// For each message id, the messages that had it in the last section that did.
    latest: HashMap<u8, Vec<Seen>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Seen {
    id: u8,
    version: u8,
    content: Identity,
    time: TimeMode,
}

impl Seen {
    fn of(message: &EventMessage) -> Self {
        let content = Identity::of(&[&[message.id, message.version], &message.private_data]);
        Self { id: message.id, version: message.version, content, time: message.time }
    }
}

impl Repeats {
    /// Judges each message of a section, in order. The flag is set when the section changed under the same
    /// version, which is the sender's fault.
    pub fn judge(&mut self, stream: StreamName, section: &Section<'_>, events: &EventSection) -> (Vec<Novelty>, bool) {
        let group = self.group(stream, events);
        let messages: Vec<Seen> = events.messages.iter().map(Seen::of).collect();
        let before = group.sections.insert(section.number, (section.version, messages.clone()));
        let same_version = before.as_ref().is_some_and(|(version, _)| *version == section.version);
        let before = before.map(|(_, messages)| messages).unwrap_or_default();
        if same_version && before == messages {
            return (vec![Novelty::Repeat; messages.len()], false);
        }

        let verdicts = messages.iter().enumerate().map(|(index, message)| {
            let mut known =
                messages[..index].iter().chain(&before).chain(group.latest.get(&message.id).into_iter().flatten());
            // Under an unchanged section version, some receivers take nothing and others take a new id or message
            // version. Only what both would drop is dropped.
            if same_version && known.clone().any(|seen| (seen.id, seen.version) == (message.id, message.version)) {
                return Novelty::Repeat;
            }
            match known.find(|seen| seen.content == message.content) {
                None => Novelty::New,
                Some(seen) if seen.time != message.time => Novelty::Retimed,
                Some(_) => Novelty::Repeat,
            }
        });
        let verdicts = verdicts.collect();

        for message in &messages {
            group.latest.remove(&message.id);
        }
        for message in messages {
            group.latest.entry(message.id).or_default().push(message);
        }
        (verdicts, same_version)
    }

    fn group(&mut self, stream: StreamName, events: &EventSection) -> &mut Group {
        let key = (stream, events.group);
        if self.groups.len() >= MAX_GROUPS && !self.groups.contains_key(&key) {
            let oldest = self.groups.values().map(|group| group.last_seen).min();
            self.groups.retain(|_, group| Some(group.last_seen) != oldest);
        }
        let group = self.groups.entry(key).or_default();
        if group.data_event_id != events.data_event_id {
            *group = Group { data_event_id: events.data_event_id, ..Group::default() };
        }
        self.sections_seen += 1;
        group.last_seen = self.sections_seen;
        group
    }
}

#[cfg(test)]
mod tests {
    use Novelty::{New, Repeat, Retimed};
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::Stamp;

    fn message(id: u8, version: u8, data: &str) -> EventMessage {
        EventMessage { id, version, private_data: data.into(), ..Default::default() }
    }

    fn judge(repeats: &mut Repeats, data_event_id: u8, version: u8, messages: &[EventMessage]) -> Vec<Novelty> {
        let events = EventSection { data_event_id, messages: messages.to_vec(), ..Default::default() };
        repeats.judge(StreamName::Unknown, &Section::new(0x3D, 0, version, &[]), &events).0
    }

    #[test]
    fn an_old_message_in_a_new_section_is_a_repeat() {
        let repeats = &mut Repeats::default();
        let (first, second) = (message(0, 1, "a"), message(0, 2, "b"));
        assert_eq!(judge(repeats, 0, 31, std::slice::from_ref(&first)), [New]);
        assert_eq!(judge(repeats, 0, 0, &[first.clone(), second.clone()]), [Repeat, New]);
        assert_eq!(judge(repeats, 0, 1, &[first, second, message(0, 3, "b")]), [Repeat, Repeat, New]);
    }

    #[test]
    fn a_new_payload_needs_a_new_version_of_section_or_message() {
        let repeats = &mut Repeats::default();
        assert_eq!(judge(repeats, 0, 1, &[message(1, 1, "a")]), [New]);
        assert_eq!(judge(repeats, 0, 1, &[message(1, 1, "b")]), [Repeat]);
        assert_eq!(judge(repeats, 0, 2, &[message(1, 1, "c")]), [New]);
        assert_eq!(judge(repeats, 0, 2, &[message(1, 2, "d")]), [New]);
    }

    #[test]
    fn a_new_data_event_forgets_the_last() {
        let repeats = &mut Repeats::default();
        for data_event_id in [3, 4, 3] {
            assert_eq!(judge(repeats, data_event_id, 1, &[message(1, 1, "a")]), [New]);
        }
    }

    #[test]
    fn a_new_time_alone_moves_a_message() {
        let repeats = &mut Repeats::default();
        let at = |ticks| [EventMessage { time: TimeMode::Npt(Stamp::new(ticks)), ..message(1, 1, "a") }];
        assert_eq!(judge(repeats, 0, 1, &at(10)), [New]);
        assert_eq!(judge(repeats, 0, 2, &at(20)), [Retimed]);
    }

    #[test]
    fn memory_is_bounded() {
        let mut repeats = Repeats::default();
        for group in 0..0x1000 {
            repeats.judge(
                StreamName::Unknown,
                &Section::new(0x3D, 0, 0, &[]),
                &EventSection { group, ..Default::default() },
            );
        }
        assert_eq!(repeats.groups.len(), MAX_GROUPS);
    }

    proptest! {
        #[test]
        fn each_message_is_new_once_however_often_it_is_sent(plan in vec((0..3u8, 1..4usize, any::<bool>()), 1..300)) {
            let (mut repeats, mut previous) = (Repeats::default(), None);
            for (count, (id, copies, carries_previous)) in plan.into_iter().enumerate() {
                let fresh = message(id, count as u8, &count.to_string());
                let section: Vec<_> = previous.replace(fresh.clone()).filter(|_| carries_previous).into_iter().chain([fresh]).collect();
                let verdicts: Vec<_> = (0..copies).flat_map(|_| judge(&mut repeats, 0, count as u8 % 32, &section)).collect();
                prop_assert_eq!(verdicts[section.len() - 1], New);
                prop_assert_eq!(verdicts.iter().filter(|&&verdict| verdict != Repeat).count(), 1);
            }
        }
    }
}
