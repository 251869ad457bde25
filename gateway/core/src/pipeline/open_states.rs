//! What listeners were told is on, and have yet to hear the end of.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use semcast_io::locked;
use semcast_sdk::data::{App, AppState, Content, Playback, PlaybackState};
use semcast_sdk::kind;
use serde::de::DeserializeOwned;

use crate::events::{self, Draft};

/// One source's break, applications, content, playback and wind, as far as they have reached the journal. Clones share them.
#[derive(Clone, Default)]
pub struct OpenStates(Arc<Mutex<BTreeMap<String, Draft>>>);

impl OpenStates {
    /// Takes each event in order, and says whether it is a change of state.
    pub fn note(&self, event: &Draft) -> bool {
        let Some(key) = events::state_key(event) else { return false };
        if events::is_on(event) == Some(true) {
            locked(&self.0).insert(key, event.clone());
        } else {
            locked(&self.0).remove(&key);
        }
        true
    }

    pub fn is_empty(&self) -> bool {
        locked(&self.0).is_empty()
    }

    pub fn apps(&self) -> Vec<App> {
        locked(&self.0).values().filter(|event| event.kind == kind::APP).filter_map(data).collect()
    }

    /// The events that end them all. `cause` is the one that applications are given.
    pub fn take_endings(&self, cause: &str) -> Vec<Draft> {
        let ending = |event: Draft| {
            let source = event.decoded_source_name();
            Some(match &*event.kind {
                kind::BREAK => events::break_end(&event),
                kind::APP => events::application(
                    &source,
                    App { state: AppState::Released, cause: cause.into(), ..data(&event)? },
                ),
                kind::PLAYBACK => {
                    let mut last: Playback = data(&event)?;
                    last.state = PlaybackState::Stopped;
                    last.position = None;
                    events::playback(&source, &last)
                }
                kind::SEM => events::wind_end(&source),
                _ => events::content(&source, &Content { cause: "ended".into(), ..Content::default() }),
            })
        };
        std::mem::take(&mut *locked(&self.0)).into_values().filter_map(ending).collect()
    }
}

fn data<T: DeserializeOwned>(event: &Draft) -> Option<T> {
    serde_json::from_str(event.data.get()).ok()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::pipeline::testing::{advertising_break, application};

    proptest! {
        #[test]
        fn each_state_that_is_on_gets_one_end(changes in prop::collection::vec((0..7u16, any::<bool>()), 0..30)) {
            let states = OpenStates::default();
            let mut last = BTreeMap::new();
            for (which, is_on) in changes {
                let content = Content { locator: is_on.then(|| "a/b".into()), ..Content::default() };
                let event = match which {
                    0 | 1 => advertising_break("居間", Some(which), is_on),
                    2 | 3 => application("居間", &which.to_string(), is_on),
                    4 => {
                        let mut playback = Playback::default();
                        playback.state = if is_on { PlaybackState::Paused } else { PlaybackState::Stopped };
                        events::playback("居間", &playback)
                    }
                    5 => {
                        let what = semcast_film::Happening::Wind(if is_on { "LOW" } else { "OFF" }.into());
                        events::moment("居間", semcast_film::Due { at: Default::default(), what })
                    }
                    _ => events::content("居間", &content),
                };
                prop_assert!(states.note(&event));
                last.insert(events::state_key(&event), is_on);
            }
            let endings = states.take_endings("removed");
            let ended: Vec<_> = endings.iter().map(events::state_key).collect();
            prop_assert_eq!(ended, last.into_iter().filter_map(|(key, is_on)| is_on.then_some(key)).collect::<Vec<_>>());
            endings.iter().for_each(|ending| _ = states.note(ending));
            prop_assert!(states.is_empty());
        }
    }
}
