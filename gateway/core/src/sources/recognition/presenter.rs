//! Carries out each thing that recognition has learnt, at its moment.

use indicatif::ProgressBar;
use jiff::SignedDuration;
use semcast_acr::follow::What;
use semcast_sdk::data::{Content, Watermark};
use semcast_signal::atsc::Trigger;
use semcast_signal::{Label, MediaTime};
use semcast_timeline::interactive::{Arrival, Playback};
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep_until};

use super::Lookup;
use super::wire::seconds;
use crate::cues::{Command, CueHandle};
use crate::events;
use crate::pipeline::{Accepted, Lane};
use crate::pipeline::{Faults, Status};
use semcast_io::fetch::Fetcher;

pub struct Parts<'a> {
    pub lane: &'a Lane,
    pub desk: &'a CueHandle,
    pub fetcher: &'a Fetcher,
    pub status: &'a mut Status,
    pub faults: &'a mut Faults,
    /// Only in a scan.
    pub progress: Option<&'a ProgressBar>,
}

pub enum Act {
    Change(What, Option<Watermark>),
    /// A server's triggers, and the position that they are for.
    Triggers(SignedDuration, Vec<String>),
    Message(Box<Accepted>),
    Unresolved(Watermark),
    Fault(&'static str, String),
}

impl Parts<'_> {
    /// `zero` is when the input's start was on screen.
    pub(super) async fn show(
        mut self,
        mut acts: mpsc::Receiver<(MediaTime, Act)>,
        mut zero: watch::Receiver<Option<Instant>>,
        lookup: &Lookup,
    ) {
        if zero.wait_for(Option::is_some).await.is_err() {
            return;
        }
        self.status.up().await;
        while let Some((at, act)) = acts.recv().await {
            let since_start = (at - MediaTime::default()).max(SignedDuration::ZERO).unsigned_abs();
            let moment = zero.borrow().filter(|_| self.progress.is_none()).map(|zero| zero + since_start);
            match moment {
                Some(moment) => sleep_until(moment).await,
                None => drop(self.desk.ask(|done| Command::RunTo(at, done)).await),
            }
            self.lane.tracker.reach(None, Some(at));
            self.carry_out(act, at, moment, lookup).await;
        }
        self.desk.ask(|done| Command::Tick(None, done)).await;
    }

    async fn carry_out(&mut self, act: Act, at: MediaTime, moment: Option<Instant>, lookup: &Lookup) {
        match act {
            Act::Change(what, watermark) => {
                let (playback, tables) = match what {
                    What::Found { place, watched_from, cause } => {
                        let tables = lookup.tables(&place.locator).await;
                        for fault in tables.iter().flat_map(|tables| &tables.faults) {
                            self.faults.record("table", fault);
                        }
                        let position = place.position + moment.map_or(0.0, |moment| moment.elapsed().as_secs_f64());
                        let (locator, position) =
                            (Some(place.locator.clone()), Some((position * 1000.0).round() / 1000.0));
                        self.announce(Content { locator, position, cause: cause.name().into(), watermark }, at).await;
                        (Playback::Found { locator: place.locator, position: seconds(watched_from) }, tables)
                    }
                    What::Playing { position, lasts } => {
                        (Playback::Playing { position: seconds(position), lasts: seconds(lasts) }, None)
                    }
                    What::Lost(loss) => {
                        // What was due up to this moment comes first.
                        self.desk.ask(|done| Command::Tick(None, done)).await;
                        self.announce(Content { cause: loss.name().into(), ..Content::default() }, at).await;
                        (Playback::Lost, None)
                    }
                    What::Left => (Playback::Left, None),
                };
                self.desk.send(Command::Playback { playback, at: moment, tables: tables.map(Box::new) }).await;
            }
            Act::Triggers(frame, triggers) => {
                for text in triggers {
                    match text.parse::<Trigger>() {
                        // The follower keeps the clock, and knows more than one answer does.
                        Ok(trigger) => {
                            let trigger = Trigger { media_time: None, ..trigger };
                            self.desk.send(Command::Trigger(trigger, Arrival::Recognised(frame))).await
                        }
                        Err(fault) => self.faults.record("recognition", format_args!("from the server: {fault}")),
                    }
                }
            }
            Act::Message(mut accepted) => {
                if self.progress.is_some() {
                    accepted.message.labels.push((events::INPUT_TIME, Label::Text(at.to_string())));
                }
                self.lane.fire(*accepted).await
            }
            Act::Unresolved(watermark) => {
                self.announce(
                    Content { cause: "unresolved".into(), watermark: Some(watermark), ..Content::default() },
                    at,
                )
                .await
            }
            Act::Fault(kind, fault) => self.faults.record(kind, fault),
        }
    }

    async fn announce(&self, content: Content, at: MediaTime) {
        let mut event = events::content(self.lane.source(), &content);
        event.extensions.extend(self.progress.map(|_| (events::INPUT_TIME.into(), at.to_string().into())));
        self.lane.announce(event).await;
    }
}
