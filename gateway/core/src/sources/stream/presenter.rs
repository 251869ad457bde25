//! Fires a stream's messages as the picture reaches them.

use std::sync::{LazyLock, Mutex};
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use semcast_signal::{MediaTime, Message};
use semcast_timeline::{Fired, Playhead, Playout};
use tokio::sync::Notify;
use tokio::time::{Instant, sleep};

use super::{Report, Reports};
use crate::pipeline::Accepted;
use crate::pipeline::convert::Conversion;
use crate::sources::{Echoes, Stage};
use semcast_io::locked;

/// A report that is further than this from where the picture should be is a seek.
const SEEK: SignedDuration = SignedDuration::from_secs(2);

/// A player that has ended may report a position a frame or two short of the end.
const NEARLY: SignedDuration = SignedDuration::from_millis(100);

/// What the loader and the presenter both work on. They run in one task.
#[derive(Default)]
pub struct Shared {
    /// Holds `None` for a prefetch.
    pub playout: Playout<Option<Conversion>>,
    pub anchor: Option<(Timestamp, MediaTime)>,
    /// Where the presentation ends, if it says.
    pub end: Option<MediaTime>,
    /// Counts tuning in, seeks and restarts.
    pub jumps: u64,
    pub is_catching_up: bool,
    playhead: Option<Playhead>,
    /// A player has reported, so the stream's own clock no longer counts.
    is_steered: bool,
    awaits_player: bool,
}

impl Shared {
    pub fn tune_in(&mut self, position: MediaTime, awaits_player: bool) {
        self.awaits_player = awaits_player;
        self.jump(Playhead::new(position, uptime(), if awaits_player { 0.0 } else { 1.0 }));
    }

    /// The encoder has started a new timeline, on which old ids mean nothing.
    pub fn restart(&mut self, position: MediaTime) {
        (self.playout, self.is_steered) = (Playout::default(), false);
        self.tune_in(position, self.awaits_player);
    }

    /// Moves the picture without skipping what lies between.
    pub fn keep_up(&mut self, position: MediaTime) {
        if !self.is_steered && !self.awaits_player {
            self.playhead = Some(Playhead::new(position, uptime(), 1.0));
        }
    }

    pub fn position(&self) -> MediaTime {
        self.playhead.map(|playhead| playhead.position(uptime())).unwrap_or_default()
    }

    pub fn is_playing(&self) -> bool {
        self.playhead.is_some_and(Playhead::is_playing)
    }

    pub fn is_drained(&self) -> bool {
        self.playout.next_due().is_none()
    }

    fn steer(&mut self, report: &Report) {
        let by_date = report.date.zip(self.anchor).map(|(date, (known, time))| time + date.duration_since(known));
        let by_position = report.position.map(|seconds| MediaTime::default() + SignedDuration::from_secs_f64(seconds));
        let Some(position) = by_date.or(by_position) else { return };
        let playhead = Playhead::new(position, uptime(), if report.paused { 0.0 } else { report.rate.unwrap_or(1.0) });
        if std::mem::take(&mut self.awaits_player) || (position - self.position()).abs() > SEEK {
            self.jump(playhead);
        }
        (self.playhead, self.is_steered) = (Some(playhead), true);
    }

    fn jump(&mut self, playhead: Playhead) {
        self.playout.join(playhead.start());
        (self.playhead, self.jumps, self.is_catching_up) = (Some(playhead), self.jumps + 1, true);
    }
}

pub struct Presenter<'a> {
    stage: &'a mut Stage,
    shared: &'a Mutex<Shared>,
}

impl<'a> Presenter<'a> {
    pub fn new(stage: &'a mut Stage, shared: &'a Mutex<Shared>) -> Self {
        Self { stage, shared }
    }

    pub async fn follow(mut self, reports: &mut Reports, echoes: &mut Echoes, news: &Notify, jumped: &Notify) {
        let mut jumps = 0;
        loop {
            let (now, jumps_now) = {
                let shared = locked(self.shared);
                (
                    Some(shared.position())
                        .filter(|_| shared.playhead.is_some() && !shared.is_catching_up && !shared.awaits_player),
                    shared.jumps,
                )
            };
            let mut wait = None;
            if let Some(now) = now {
                let has_jumped = std::mem::replace(&mut jumps, jumps_now) != jumps_now;
                if has_jumped {
                    self.stage.forget();
                }
                self.fire_due(now, has_jumped, echoes).await;
                self.stage.settle(None, now).await;
                let end = {
                    let shared = locked(self.shared);
                    shared.end.filter(|_| shared.is_drained()).map(|end| end + -NEARLY)
                };
                if end.is_some_and(|end| end <= now) {
                    self.stage.finish().await;
                    self.stage.close_all().await;
                }
                let shared = locked(self.shared);
                let deadline = [shared.playout.deadline(), self.stage.deadline(None), end.filter(|&end| end > now)]
                    .into_iter()
                    .flatten()
                    .min();
                wait = deadline
                    .zip(shared.playhead)
                    .and_then(|(deadline, playhead)| playhead.wait_for(deadline, uptime()));
            }
            tokio::select! {
                () = sleep(wait.unwrap_or(Duration::MAX).min(Duration::from_hours(1))) => {}
                () = news.notified() => {}
                Some(report) = reports.queue.recv() => {
                    locked(self.shared).steer(&report);
                    jumped.notify_one();
                }
            }
        }
    }

    /// For a scan: fires all up to `now`, with no clock.
    pub async fn present(&mut self, now: MediaTime) {
        while let Some(next) = { locked(self.shared).playout.next_due() }.filter(|&next| next <= now) {
            self.fire_due(next, false, &mut Echoes::default()).await;
        }
    }

    pub async fn finish(&mut self) {
        self.present(MediaTime::MAX).await;
        self.stage.finish().await;
    }

    async fn fire_due(&mut self, now: MediaTime, mut catching_up: bool, echoes: &mut Echoes) {
        let lane = self.stage.lane.clone();
        while let Some(fired) = { locked(self.shared).playout.poll(now, |message| lane.begin(message)) } {
            let Fired { at, message, prepared, is_from_before } = fired;
            if !is_from_before && at.is_some() && std::mem::take(&mut catching_up) {
                self.stage.settle_at_once(None, at.unwrap_or(now)).await;
            }
            // A presentation is one service, whatever its segments call it.
            let (is_silent, prepared) =
                (message.is_silent || (is_from_before && echoes.take(&message)), prepared.flatten());
            let message = Message { service: None, is_silent: is_silent || prepared.is_none(), ..message };
            self.stage.fire(at, Accepted::new(message, prepared.unwrap_or_default()), is_from_before).await;
        }
        if catching_up {
            self.stage.settle_at_once(None, now).await;
        }
    }
}

fn uptime() -> Duration {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    START.elapsed()
}
