//! What the TV's app says about its player.

use jiff::Timestamp;
use serde::Deserialize;
use tokio::sync::mpsc;

/// Reports that the source has yet to read.
const QUEUE: usize = 64;

#[derive(Clone, Debug, Deserialize)]
pub struct Report {
    pub source: Option<String>,
    /// Seconds on the presentation's timeline.
    pub position: Option<f64>,
    /// For a live stream, the time of the picture.
    pub date: Option<Timestamp>,
    #[serde(default)]
    pub paused: bool,
    pub rate: Option<f64>,
}

pub struct Reports {
    pub queue: mpsc::Receiver<Report>,
    /// The stream stays paused until the first report.
    pub waits_for_player: bool,
}

impl Report {
    pub fn check(&self) -> Result<(), &'static str> {
        match self.position {
            Some(position) if !(0.0..1e12).contains(&position) => Err("position is seconds, from 0"),
            _ if self.rate.is_some_and(|rate| !(0.0..=16.0).contains(&rate)) => Err("rate is from 0 to 16"),
            _ => Ok(()),
        }
    }
}

impl Reports {
    pub fn channel(waits_for_player: bool) -> (mpsc::Sender<Report>, Self) {
        let (sender, queue) = mpsc::channel(QUEUE);
        (sender, Self { queue, waits_for_player })
    }
}
