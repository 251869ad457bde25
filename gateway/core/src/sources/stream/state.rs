//! What the loader and the presenter both work on. They run in one task.

use std::time::Duration;

use jiff::Timestamp;
use semcast_signal::MediaTime;
use semcast_timeline::{Playhead, Playout};

use crate::clock::Clock;
use crate::pipeline::convert::Conversion;
use crate::sources::lag::Lag;
use crate::sources::reports::Report;

pub struct StreamState {
    /// Holds `None` for a prefetch.
    pub playout: Playout<Option<Conversion>>,
    pub anchor: Option<(Timestamp, MediaTime)>,
    /// Where the presentation ends, if it says.
    pub end: Option<MediaTime>,
    /// Counts tuning in, seeks and restarts.
    pub jumps: u64,
    pub is_catching_up: bool,
    clock: Clock,
    playhead: Option<Playhead>,
    /// Where the last jump came to.
    joined_at: MediaTime,
    /// A player has reported, so the stream's own clock no longer counts.
    is_steered: bool,
    awaits_player: bool,
}

impl StreamState {
    pub fn new(clock: Clock) -> Self {
        Self {
            playout: Playout::default(),
            anchor: None,
            end: None,
            jumps: 0,
            is_catching_up: false,
            clock,
            playhead: None,
            joined_at: MediaTime::MAX,
            is_steered: false,
            awaits_player: false,
        }
    }

    pub fn tune_in(&mut self, position: MediaTime, awaits_player: bool) {
        self.awaits_player = awaits_player;
        self.playhead = Some(Playhead::at(position, self.clock.now(), if awaits_player { 0.0 } else { 1.0 }));
        self.jump(position);
    }

    /// The encoder has started a new timeline, on which old ids mean nothing.
    pub fn restart(&mut self, position: MediaTime) {
        self.playout = Playout::default();
        self.is_steered = false;
        self.tune_in(position, self.awaits_player);
    }

    /// Moves the picture without skipping what lies between.
    pub fn keep_up(&mut self, position: MediaTime) {
        if !self.is_steered && !self.awaits_player {
            self.playhead = Some(Playhead::at(position, self.clock.now(), 1.0));
        }
    }

    pub fn steer(&mut self, report: &Report) {
        let by_date = report.date.zip(self.anchor).map(|(date, (known, time))| time + date.duration_since(known));
        let Some((position, playhead)) = by_date.or(report.position()).zip(self.playhead.as_mut()) else { return };
        let seek = playhead.set(position, self.clock.now(), report.rate());
        if std::mem::take(&mut self.awaits_player) || seek.is_some() {
            self.jump(position);
        }
        self.is_steered = true;
    }

    pub fn position(&self) -> MediaTime {
        self.playhead.map(|playhead| playhead.position_at(self.clock.now())).unwrap_or_default()
    }

    /// The position, unless nothing may fire yet.
    pub fn on_screen(&self) -> Option<MediaTime> {
        (self.playhead.is_some() && !self.is_catching_up && !self.awaits_player).then(|| self.position())
    }

    /// When the picture is at `position`.
    pub fn lag(&self, position: MediaTime) -> Lag {
        Lag { behind: Duration::ZERO, watched: Some((self.joined_at, position)) }
    }

    /// `None` if it takes a report to get there.
    pub fn time_until(&self, position: MediaTime) -> Option<Duration> {
        self.playhead?.time_until(position, self.clock.now())
    }

    pub fn is_playing(&self) -> bool {
        self.playhead.is_some_and(Playhead::is_playing)
    }

    pub fn is_drained(&self) -> bool {
        self.playout.next_due().is_none()
    }

    fn jump(&mut self, position: MediaTime) {
        self.playout.join(position);
        self.joined_at = position;
        self.jumps += 1;
        self.is_catching_up = true;
    }
}
