//! Holds a source's events back, for a picture that is later than its signal.

use std::collections::{HashSet, VecDeque};
use std::time::Duration;

use jiff::Timestamp;
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep_until, timeout_at};
use tokio_util::sync::CancellationToken;

use super::Output;
use crate::clock::Moment;
use crate::events::{self, IN_TIME};
use crate::journal::Submission;

/// Past this many held events, the source is read more slowly.
const MAX_HELD: usize = 4096;
/// How long a change of state that is late waits to see whether a later change follows it.
const LOOK_AHEAD: Duration = Duration::from_millis(250);

/// An output that passes events on in order, each `delay` after its moment, and the task that does so. They reach the
/// journal only then, so no route can show them sooner. What is still held at `stop` is dropped, since early is worse
/// than never.
pub fn delayed(
    output: Output,
    mut delay: watch::Receiver<Duration>,
    stop: CancellationToken,
) -> (Output, impl Future<Output = ()>) {
    let (inlet, mut held) = mpsc::channel::<Submission>(MAX_HELD);
    let task = async move {
        let mut ahead = VecDeque::new();
        // When the delay was last changed while an event waited for it. Nothing was due before then.
        let mut waited_until: Option<Instant> = None;
        loop {
            let next = if ahead.is_empty() { held.recv().await } else { ahead.pop_front() };
            let Some(mut submission) = next else { return };
            let lateness = loop {
                let wanted = *delay.borrow_and_update();
                let age = age(&submission);
                if age >= wanted {
                    let waited = waited_until.filter(|&until| submission.fired.instant <= until);
                    break waited.map_or(age - wanted, |until| until.elapsed().min(age - wanted));
                }
                tokio::select! {
                    () = sleep_until(Instant::now() + (wanted - age)) => submission.event.time = Timestamp::now(),
                    Ok(()) = delay.changed() => waited_until = Some(Instant::now()),
                    () = stop.cancelled() => return,
                }
            };
            if lateness > IN_TIME && ahead.is_empty() && events::state_key(&submission.event).is_some() {
                ahead.push_back(submission);
                let until = Instant::now() + LOOK_AHEAD;
                while ahead.len() < MAX_HELD
                    && let Ok(Some(later)) = timeout_at(until, held.recv()).await
                {
                    ahead.push_back(later);
                }
                mark_replaced(&mut ahead, *delay.borrow());
                let Some(first) = ahead.pop_front() else { return };
                submission = first;
            }
            // The time that a definition took to come is part of the usual way, and makes no event stale.
            submission.late = if lateness > IN_TIME { lateness } else { submission.late.min(lateness) };
            submission.fired = Moment::now();
            if !output.publish(submission).await {
                return;
            }
        }
    };
    (Output::plain(inlet), task)
}

fn age(submission: &Submission) -> Duration {
    submission.late + submission.fired.elapsed()
}

/// Marks the late changes of state that a later one, which is due as well, has replaced.
fn mark_replaced(submissions: &mut VecDeque<Submission>, delay: Duration) {
    let mut changed_later = HashSet::new();
    for submission in submissions.iter_mut().rev() {
        if let Some((key, lateness)) = events::state_key(&submission.event).zip(age(submission).checked_sub(delay))
            && !changed_later.insert(key)
        {
            events::mark_if_late(&mut submission.event, lateness);
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use semcast_signal::{Carrier, Message};

    use super::*;
    use crate::events::Draft;
    use crate::pipeline::OpenStates;
    use crate::pipeline::testing::{advertising_break, on_virtual_clock};

    fn start(delay: Duration) -> (Output, mpsc::Receiver<Submission>) {
        let (sink, out) = mpsc::channel(1);
        let output = Output::to_journal(sink, OpenStates::default());
        let (inlet, task) = delayed(output, watch::channel(delay).1, CancellationToken::new());
        tokio::spawn(task);
        (inlet, out)
    }

    fn message() -> Draft {
        events::message("a", Message::new(Carrier::Api, vec![]), None)
    }

    /// Gives the `late` of each, in whole seconds.
    async fn marks(delay: u64, events: Vec<(Draft, u64)>) -> Vec<Option<u64>> {
        let (inlet, mut out) = start(Duration::from_secs(delay));
        let mut marks = Vec::new();
        for (event, late) in events {
            inlet.publish(Submission { late: Duration::from_secs(late), ..Submission::new(event) }).await;
        }
        drop(inlet);
        while let Some(Submission { event, .. }) = out.recv().await {
            assert_eq!(event.replayed, event.late().is_some());
            marks.push(event.late().map(|late| late.as_secs()));
        }
        marks
    }

    #[tokio::test(start_paused = true)]
    async fn only_what_is_over_five_seconds_late_and_no_longer_in_force_is_marked() {
        let mut lasting = message();
        lasting.duration = Some("60.000".into());
        let events = vec![(lasting.clone(), 61), (lasting, 40), (message(), 6), (message(), 5)];
        assert_eq!(marks(0, events).await, [Some(61), None, Some(6), None]);
    }

    #[tokio::test(start_paused = true)]
    async fn an_outage_that_the_delay_covers_makes_nothing_late() {
        assert_eq!(marks(30, vec![(message(), 40), (message(), 20)]).await, [Some(10), None]);
    }

    #[tokio::test(start_paused = true)]
    async fn the_latest_change_of_a_state_is_never_marked() {
        let change = |starts, late| (advertising_break("a", None, starts), late);
        let events = vec![change(true, 40), (message(), 35), change(false, 30), change(true, 20), change(false, 10)];
        assert_eq!(marks(0, events).await, [Some(40), Some(35), Some(30), Some(20), None]);
    }

    proptest! {
        #[test]
        fn each_event_is_late_by_the_delay_and_no_more(pauses in prop::collection::vec(0..900u64, 1..9), delay in 0..9000u64) {
            on_virtual_clock(async {
                let delay = Duration::from_millis(delay);
                let (inlet, mut out) = start(delay);
                let mut due = Instant::now() + delay;
                let sent = pauses.clone();
                tokio::spawn(async move {
                    for pause in sent {
                        tokio::time::sleep(Duration::from_millis(pause)).await;
                        inlet.publish(Submission::new(message())).await;
                    }
                });
                for pause in pauses {
                    due += Duration::from_millis(pause);
                    assert!(!out.recv().await.unwrap().event.replayed);
                    assert_eq!(Instant::now(), due);
                }
            });
        }
    }
}
