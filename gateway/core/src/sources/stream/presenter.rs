//! Fires a stream's messages as the picture reaches them.

use std::sync::Mutex;

use jiff::SignedDuration;
use semcast_io::locked;
use semcast_signal::{MediaTime, Message};
use semcast_timeline::Fired;
use tokio::sync::Notify;

use super::state::StreamState;
use crate::clock::sleep_for;
use crate::pipeline::Accepted;
use crate::sources::context::{Item, SourceContext};
use crate::sources::lag::Lag;

/// A player that has ended may report a position a frame or two short of the end.
const NEARLY: SignedDuration = SignedDuration::from_millis(100);

pub struct Presenter<'a> {
    context: &'a mut SourceContext,
    state: &'a Mutex<StreamState>,
}

impl<'a> Presenter<'a> {
    pub fn new(context: &'a mut SourceContext, state: &'a Mutex<StreamState>) -> Self {
        Self { context, state }
    }

    pub async fn follow(mut self, news: &Notify, jumped: &Notify) {
        let breaks = self.context.parts.breaks.clone();
        let mut jumps = 0;
        loop {
            let on_screen = {
                let state = locked(self.state);
                state.on_screen().map(|now| (now, state.lag(now), state.jumps))
            };
            let mut wait = None;
            if let Some((now, lag, jumps_now)) = on_screen {
                let has_jumped = std::mem::replace(&mut jumps, jumps_now) != jumps_now;
                if has_jumped {
                    breaks.forget();
                }
                self.fire_due(now, lag, has_jumped).await;
                breaks.settle(None, Some(now), lag).await;
                let end = {
                    let state = locked(self.state);
                    state.end.filter(|_| state.is_drained()).map(|end| end + -NEARLY)
                };
                if end.is_some_and(|end| end <= now) {
                    breaks.finish().await;
                    breaks.close_all().await;
                }
                let state = locked(self.state);
                let deadlines = [state.playout.deadline(), breaks.deadline(None), end.filter(|&end| end > now)];
                wait = deadlines.into_iter().flatten().min().and_then(|deadline| state.time_until(deadline));
            }
            tokio::select! {
                () = sleep_for(wait) => {}
                () = news.notified() => {}
                report = self.context.reports.next() => {
                    locked(self.state).steer(&report);
                    jumped.notify_one();
                }
            }
        }
    }

    /// For a scan: fires all up to `now`, with no clock.
    pub async fn present(&mut self, now: MediaTime) {
        while let Some(next) = { locked(self.state).playout.next_due() }.filter(|&next| next <= now) {
            self.fire_due(next, Lag::default(), false).await;
        }
    }

    pub async fn finish(&mut self) {
        self.present(MediaTime::MAX).await;
        self.context.parts.breaks.finish().await;
    }

    async fn fire_due(&mut self, now: MediaTime, lag: Lag, mut catching_up: bool) {
        let lane = self.context.parts.lane.clone();
        while let Some(fired) = { locked(self.state).playout.poll(now, |message| lane.begin(message)) } {
            let Fired { at, message, prepared, is_from_before } = fired;
            if !is_from_before && at.is_some() && std::mem::take(&mut catching_up) {
                self.context.parts.breaks.settle_at_once(None, at.unwrap_or(now)).await;
            }
            let prepared = prepared.flatten();
            let is_repeat = is_from_before && !message.is_silent && self.context.parts.recent.is_repeat(&message);
            // A presentation is one service, whatever its segments call it.
            let message =
                Message { service: None, is_silent: message.is_silent || is_repeat || prepared.is_none(), ..message };
            let item = Item::Message(Accepted::new(message, prepared.unwrap_or_default()).into());
            self.context.present(item, at, lag, is_from_before).await;
        }
        if catching_up {
            self.context.parts.breaks.settle_at_once(None, now).await;
        }
    }
}
