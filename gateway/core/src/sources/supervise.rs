//! Keeps a source playing, and ends what it had started when it stays away.

use std::convert::Infallible;
use std::time::Duration;

use semcast_io::input::Interruption;
use semcast_sdk::Backoff;
use semcast_sdk::data::{Source as State, SourceState};
use tokio::time::{Instant, sleep, timeout};

use super::context::{SourceContext, SourceParts};
use super::source::{AnySource, Retry};
use crate::cues::Command;
use crate::other_gateways::OtherGateways;

/// A source that is down for this long has lost its applications, its content and a break of unknown length.
pub const OUTAGE: Duration = Duration::from_secs(10);
const REDIAL: Backoff = Backoff::new(Duration::from_millis(500), Duration::from_secs(30));
/// A connection that lasted this long was good, and the back-off starts over.
const STEADY: Duration = Duration::from_secs(10);

/// Until its input is over for good.
pub async fn keep_playing(source: &mut dyn AnySource, context: &mut SourceContext) {
    let mut backoff = REDIAL;
    loop {
        let started = Instant::now();
        let played = source.play(context).await;
        let retry = if played.is_ok() { Retry::Never } else { source.retry() };
        if retry == Retry::Never {
            context.parts.breaks.close_all().await;
        }
        context.parts.health.down(played.err().unwrap_or_else(Interruption::ended)).await;
        if started.elapsed() >= STEADY {
            backoff.reset();
        }
        match retry {
            Retry::Never => return,
            Retry::WithBackoff => sleep(backoff.next_wait()).await,
            Retry::After(wait) => sleep(wait).await,
            // A source that fails at once must not keep the thread.
            Retry::AtOnce => sleep(Duration::from_millis(1)).await,
        }
    }
}

/// A short stall ends nothing, so that no lamp flickers for it.
pub async fn end_states_in_outages(parts: &SourceParts, others: &OtherGateways) -> Infallible {
    let name = parts.lane.source();
    let mut changes = parts.health.changes();
    let is = |state: &Option<State>, wanted| state.as_ref().is_some_and(|state| state.state == wanted);
    loop {
        if changes.wait_for(Option::is_some).await.is_ok_and(|state| is(&state, SourceState::Up)) {
            let _following = others.follow(name);
            let _ = changes.wait_for(|state| is(state, SourceState::Down)).await.map(drop);
        }
        let mut comes_back =
            std::pin::pin!(async { changes.wait_for(|state| is(state, SourceState::Up)).await.map(drop) });
        if timeout(OUTAGE, &mut comes_back).await.is_ok() {
            continue;
        }
        if !others.is_followed_elsewhere(name).await
            && parts.health.state().is_none_or(|now| now.state == SourceState::Down)
        {
            parts.breaks.close_open_ended().await;
            parts.content.stopped().await;
            parts.cues.send(Command::SignalLost).await;
        }
        let _ = comes_back.await;
    }
}
