//! Says when a source goes up or down.

use semcast_sdk::data::{Source, SourceState};
use tracing::{info, warn};

use crate::events;
use crate::pipeline::Lane;
use semcast_io::input::Interruption;

pub struct Status {
    /// `None` in a scan, whose summary says all this.
    lane: Option<Lane>,
    last: Option<(SourceState, &'static str)>,
}

impl Status {
    pub fn new(lane: Option<Lane>) -> Self {
        Self { lane, last: None }
    }

    pub fn is_encrypted(&self) -> bool {
        self.last == Some((SourceState::Up, "encrypted"))
    }

    pub async fn up(&mut self) {
        self.change(SourceState::Up, "connected", None).await;
    }

    pub async fn scrambled(&mut self, service: u16, pid: u16) {
        let detail = format!(
            "the data stream on PID {pid:#06x} of service {service} is scrambled, so its event messages cannot be \
             read; the tuner has to descramble it"
        );
        self.change(SourceState::Up, "scrambled", Some(detail)).await;
    }

    pub async fn recover(&mut self) {
        if self.last.is_some_and(|(state, _)| state == SourceState::Down) {
            self.up().await;
        }
    }

    pub async fn encrypted(&mut self) {
        let detail = "its segments are encrypted whole, so messages inside them cannot be read";
        if self.lane.is_none() && self.last != Some((SourceState::Up, "encrypted")) {
            warn!("{detail}");
        }
        self.change(SourceState::Up, "encrypted", Some(detail.into())).await;
    }

    /// Failing again while down is no news.
    pub async fn down(&mut self, Interruption { reason, detail }: Interruption) {
        if self.last.is_none_or(|(state, _)| state == SourceState::Up) {
            self.change(SourceState::Down, reason, Some(detail)).await;
        }
    }

    async fn change(&mut self, state: SourceState, reason: &'static str, detail: Option<String>) {
        let is_news = self.last.replace((state, reason)) != Some((state, reason));
        let Some(lane) = self.lane.as_ref().filter(|_| is_news) else { return };
        let (source, word) = (lane.source(), if state == SourceState::Up { "up" } else { "down" });
        match &detail {
            Some(detail) if reason != "ended" => warn!(source, reason, ?detail, "the source is {word}"),
            _ => info!(source, reason, "the source is {word}"),
        }
        lane.metrics.sources_up.with_label_values(&[source]).set((state == SourceState::Up).into());
        lane.announce(events::source(source, &Source { state, reason: reason.into(), detail })).await;
    }
}
