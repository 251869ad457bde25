//! The last step of a source's events before the journal.

use super::OpenStates;
use crate::events::{self, IN_TIME};
use crate::journal::{Sink, Submission};

#[derive(Clone)]
pub struct Output {
    sink: Sink,
    /// `None` for one that only passes events on.
    states: Option<OpenStates>,
}

impl Output {
    /// One that marks what comes late, and notes in `states` what it has to end.
    pub fn to_journal(sink: Sink, states: OpenStates) -> Self {
        Self { sink, states: Some(states) }
    }

    pub fn plain(sink: Sink) -> Self {
        Self { sink, states: None }
    }

    /// Waits for room, and says whether the other end is still there. Dropping the future publishes nothing.
    pub async fn publish(&self, mut submission: Submission) -> bool {
        let Ok(room) = self.sink.reserve().await else { return false };
        if let Some(states) = &self.states {
            let held = submission.fired.elapsed();
            if held > IN_TIME {
                submission.late += held;
            }
            // As far as is known here, a change of state is the latest, and so in force.
            if !states.note(&submission.event) {
                events::mark_if_late(&mut submission.event, submission.late);
            }
        }
        room.send(submission);
        true
    }
}
