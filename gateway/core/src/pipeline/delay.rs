//! Holds a source's events back, for a picture that is later than its signal.

use std::time::Duration;

use jiff::Timestamp;
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep_until};
use tokio_util::sync::CancellationToken;

use crate::journal::{Sink, Submission};

/// Past this many held events, the source is read more slowly.
const MAX_HELD: usize = 4096;

/// A sink that passes events on in order, each `delay` after it fired. They reach the journal only then, so no route
/// can show them sooner. What is still held at `stop` is dropped, since early is worse than never.
pub fn delayed(sink: Sink, mut delay: watch::Receiver<Duration>, stop: CancellationToken) -> Sink {
    let (inlet, mut held) = mpsc::channel::<Submission>(MAX_HELD);
    tokio::spawn(async move {
        while let Some(mut submission) = held.recv().await {
            loop {
                let due = submission.fired + *delay.borrow_and_update();
                if due <= Instant::now() {
                    break;
                }
                tokio::select! {
                    () = sleep_until(due) => submission.event.time = Timestamp::now(),
                    Ok(()) = delay.changed() => {}
                    () = stop.cancelled() => return,
                }
            }
            if sink.send(submission).await.is_err() {
                return;
            }
        }
    });
    inlet
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use semcast_signal::{Carrier, Message};

    use super::*;
    use crate::events;

    proptest! {
        #[test]
        fn each_event_is_late_by_the_delay_and_no_more(pauses in prop::collection::vec(0..900u64, 1..9), delay in 0..3000u64) {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build()?;
            runtime.block_on(async {
                let (delay, (sink, mut out)) = (Duration::from_millis(delay), mpsc::channel(1));
                let inlet = delayed(sink, watch::channel(delay).1, CancellationToken::new());
                let count = pauses.len();
                tokio::spawn(async move {
                    for pause in pauses {
                        tokio::time::sleep(Duration::from_millis(pause)).await;
                        let event = events::message("a", Message::new(Carrier::Api, vec![]), None);
                        inlet.send(Submission::new(event)).await.unwrap();
                    }
                });
                for _ in 0..count {
                    assert_eq!(out.recv().await.unwrap().fired.elapsed(), delay);
                }
            });
        }
    }
}
