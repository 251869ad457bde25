//! Carries out each thing that recognition has learnt, at its moment.

use std::time::Duration;

use jiff::SignedDuration;
use semcast_acr::follow::What;
use semcast_io::catalogue::wire::seconds;
use semcast_sdk::data::{Content, Watermark};
use semcast_signal::{Label, MediaTime};
use semcast_timeline::interactive::Playback;
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep_until};

use super::lookup::Lookup;
use crate::cues::Command;
use crate::events;
use crate::sources::context::{Item, SourceParts};

pub enum Act {
    Change(What, Option<Watermark>),
    Item(Item),
    Unresolved(Watermark),
    Fault(&'static str, String),
}

/// `zero` is when the input's start was on screen.
pub async fn show(
    parts: &SourceParts,
    mut acts: mpsc::Receiver<(MediaTime, Act)>,
    mut zero: watch::Receiver<Option<Instant>>,
    lookup: &Lookup,
) {
    if zero.wait_for(Option::is_some).await.is_err() {
        return;
    }
    parts.health.up().await;
    while let Some((at, act)) = acts.recv().await {
        let since_start = (at - MediaTime::default()).max(SignedDuration::ZERO).unsigned_abs();
        let moment = zero.borrow().filter(|_| parts.clock.is_real()).map(|zero| zero + since_start);
        match moment {
            Some(moment) => sleep_until(moment).await,
            None => drop(parts.cues.ask(|done| Command::RunTo(at, done)).await),
        }
        parts.lane.tracker.reach(None, Some(at));
        carry_out(parts, act, at, moment, lookup).await;
    }
    parts.cues.flush().await;
}

/// `moment` is `None` in a scan, whose events say instead where in the input they belong.
async fn carry_out(parts: &SourceParts, act: Act, at: MediaTime, moment: Option<Instant>, lookup: &Lookup) {
    let input_time = moment.is_none().then_some(at);
    let late = || moment.map_or(Duration::ZERO, |moment| moment.elapsed());
    let follower = &parts.content;
    match act {
        Act::Change(What::Found { place, watched_from, cause }, watermark) => {
            let (folder, has_one_programme) = lookup.sheets().unzip();
            follower.set_folder(folder, has_one_programme.unwrap_or_default());
            let cues = follower.cues(&place.locator).await;
            let position = Some(((place.position + late().as_secs_f64()) * 1000.0).round() / 1000.0);
            let content =
                Content { locator: Some(place.locator.clone()), position, cause: cause.name().into(), watermark };
            follower.announce(&content, input_time).await;
            let found = Playback::Found { locator: place.locator, position: seconds(watched_from) };
            follower.drive(found, 1.0, moment, Some(cues)).await;
        }
        Act::Change(What::Playing { position, lasts }, _) => {
            let playing = Playback::Playing { position: seconds(position), lasts: seconds(lasts) };
            follower.drive(playing, 1.0, moment, None).await;
        }
        Act::Change(What::Lost(loss), _) => {
            // What was due up to this moment comes first.
            parts.cues.flush().await;
            follower.announce(&Content { cause: loss.name().into(), ..Content::default() }, input_time).await;
            follower.drive(Playback::Lost, 1.0, moment, None).await;
        }
        Act::Change(What::Left, _) => follower.drive(Playback::Left, 1.0, moment, None).await,
        Act::Item(Item::Trigger(trigger, arrival, _)) => parts.cues.send(Command::Trigger(*trigger, arrival)).await,
        Act::Item(Item::Message(mut accepted)) => {
            accepted.message.labels.extend(input_time.map(|at| (events::INPUT_TIME, Label::Text(at.to_string()))));
            parts.lane.fire(*accepted, late()).await
        }
        Act::Item(Item::Event(event)) => parts.lane.announce_late(*event, late()).await,
        Act::Unresolved(watermark) => {
            let content = Content { cause: "unresolved".into(), watermark: Some(watermark), ..Content::default() };
            follower.announce(&content, input_time).await
        }
        Act::Fault(kind, fault) => parts.health.fault(kind, fault),
    }
}
