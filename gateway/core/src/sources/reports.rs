//! What the TV's app says about its player.

use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use semcast_signal::MediaTime;
use serde::Deserialize;
use tokio::sync::{mpsc, watch};
use tokio::time::timeout;

use crate::cues::MAX_RATE;

/// Reports that the source has yet to read.
const QUEUE: usize = 64;
/// How long a report waits for a source that is being opened.
const OPEN_TIMEOUT: Duration = Duration::from_secs(3);

#[derive(Clone, Debug, Deserialize)]
pub struct Report {
    pub source: Option<String>,
    /// Seconds on a presentation's timeline, or from a recording's first picture.
    pub position: Option<f64>,
    /// For a live stream, the time of the picture.
    pub date: Option<Timestamp>,
    #[serde(default)]
    pub paused: bool,
    /// The picture stands for a stall or a seek, which is no pause to tell of.
    #[serde(default)]
    pub buffering: bool,
    pub rate: Option<f64>,
}

/// What a source can do with a report.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Steering {
    /// Its input has not been opened yet.
    Unknown,
    /// It takes a position or a date, now or once it is open.
    Presentation,
    /// It takes only a position.
    Recording,
    /// It has nothing to steer, and only gives a reporting player a name of its own.
    Room,
    /// It cannot follow a player, for this reason.
    Refused(&'static str),
}

/// The source's end.
pub struct Reports {
    queue: mpsc::Receiver<Report>,
    steering: watch::Sender<Steering>,
}

/// The API's end.
#[derive(Clone)]
pub struct Reporter {
    queue: mpsc::Sender<Report>,
    steering: watch::Receiver<Steering>,
}

impl Report {
    pub fn position(&self) -> Option<MediaTime> {
        Some(MediaTime::default() + SignedDuration::try_from_secs_f64(self.position?).ok()?)
    }

    /// Zero in a pause.
    pub fn rate(&self) -> f64 {
        if self.paused { 0.0 } else { self.rate.unwrap_or(1.0) }
    }

    pub fn check(&self) -> Result<(), &'static str> {
        match self.position {
            Some(position) if !(0.0..1e12).contains(&position) => Err("position is seconds, from 0"),
            _ if self.rate.is_some_and(|rate| !(0.0..=MAX_RATE).contains(&rate)) => Err("rate is from 0 to 16"),
            _ => Ok(()),
        }
    }
}

impl Reports {
    pub fn channel() -> (Reporter, Self) {
        let (sender, queue) = mpsc::channel(QUEUE);
        let (steering, told) = watch::channel(Steering::Unknown);
        (Reporter { queue: sender, steering: told }, Self { queue, steering })
    }

    pub fn set_steering(&self, steering: Steering) {
        self.steering.send_replace(steering);
    }

    /// Dropping the future loses nothing.
    pub async fn next(&mut self) -> Report {
        match self.queue.recv().await {
            Some(report) => report,
            None => std::future::pending().await,
        }
    }

    pub fn try_next(&mut self) -> Option<Report> {
        self.queue.try_recv().ok()
    }
}

impl Reporter {
    /// It is an error unless the source will follow the report.
    pub async fn send(&mut self, report: Report) -> Result<(), &'static str> {
        let _ = timeout(OPEN_TIMEOUT, self.steering.wait_for(|steering| *steering != Steering::Unknown)).await;
        match *self.steering.borrow() {
            Steering::Unknown => Err("the source is not playing anything that can follow a player"),
            Steering::Refused(why) => Err(why),
            Steering::Room => Ok(()),
            Steering::Recording if report.position.is_none() => Err("a recording has no dates; report a position"),
            Steering::Presentation | Steering::Recording => self
                .queue
                .try_send(report)
                .map_err(|_| "the source is not a DASH or HLS stream that is playing, or a recording that is"),
        }
    }
}
