//! Takes what any other player reports through the API to the source that it speaks for.

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use semcast_film::time_of;
use semcast_sdk::data::{MediaKind, Programme};
use semcast_sdk::{PlaybackAccepted, PlaybackReport, ReportedState, source_name};

use super::driver::Sources;
use super::reports;
use super::slot::Slot;
use crate::playback::{Item, LiveProgramme, Report, Traits};

const BARRED: &str = "what this device plays is not looked up in the library until the owner allows that, \
                      with `semcast devices set DEVICE --library true`";
const NO_POSITION: &str = "no position has been reported, so this gives states and no moments";

/// A report in either of its forms.
pub struct Reported {
    report: PlaybackReport,
    /// For a live stream, the time of the picture.
    date: Option<Timestamp>,
    /// It has no `state`. Such a report always steers a source, and need not name it if there is only one.
    is_steering: bool,
}

#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error("{0}")]
    Invalid(&'static str),
    #[error("there is no such source")]
    NoSuchSource,
    /// The source cannot follow this player.
    #[error("{0}")]
    Conflict(&'static str),
}

impl From<PlaybackReport> for Reported {
    fn from(report: PlaybackReport) -> Self {
        Self { report, date: None, is_steering: false }
    }
}

impl From<reports::Report> for Reported {
    fn from(reports::Report { source, position, date, paused, buffering, rate }: reports::Report) -> Self {
        let state = match (buffering, paused) {
            (true, _) => ReportedState::Buffering,
            (false, true) => ReportedState::Paused,
            (false, false) => ReportedState::Playing,
        };
        let mut report = PlaybackReport::new(state, position);
        (report.source, report.rate) = (source, Some(rate.unwrap_or(1.0)));
        Self { report, date, is_steering: true }
    }
}

impl Sources {
    /// `own` is the gateway's own source, for a report that names none. It also gives the source that took the report.
    pub async fn report(
        &self,
        reported: Reported,
        own: &str,
        may_use_library: bool,
    ) -> Result<(PlaybackAccepted, Arc<Slot>), Refusal> {
        let Reported { report, date, is_steering } = reported;
        let PlaybackReport { state, position, source, file, title, kind, duration, rate, ids, .. } = report;
        let state = if state == ReportedState::Playing && rate == Some(0.0) { ReportedState::Buffering } else { state };
        let paused = state != ReportedState::Playing;
        let mut steering = reports::Report { source, position, date, paused, buffering: false, rate };
        steering.check().map_err(Refusal::Invalid)?;
        let duration = duration
            .map(|length| time_of(length).ok_or(Refusal::Invalid("duration is seconds, from 0 to 48 hours")))
            .transpose()?;
        let named = steering.source.as_deref().map(source_name);
        let slot = match (named.as_deref(), &self.all()[..]) {
            (None, [only]) if is_steering => only.slot.clone(),
            (None, _) if is_steering => return Err(Refusal::Invalid("the report has to name its source")),
            (Some(name), _) if name != own || is_steering => self.get(name).ok_or(Refusal::NoSuchSource)?.slot.clone(),
            _ => self.slots().into_iter().find(|slot| slot.name() == own).ok_or(Refusal::NoSuchSource)?,
        };
        let known = slot.parts.player.info().playback;
        let known_position = known.as_ref().and_then(|playback| playback.position);
        if slot.name() != own {
            steering.position = position.or(known_position.filter(|_| date.is_none()));
            steering.rate = rate.or(known.and_then(|playback| playback.rate));
            slot.reporter()
                .ok_or(Refusal::Conflict("the source is being changed"))?
                .send(steering)
                .await
                .map_err(Refusal::Conflict)?;
        }
        let programme = title.clone().filter(|_| kind == Some(MediaKind::Live));
        let item = Item {
            programme: programme
                .map(|title| LiveProgramme { channel: None, programme: Programme { title, ..Programme::default() } }),
            file,
            title,
            kind,
            duration,
            ids: ids.unwrap_or_default(),
            is_barred: !may_use_library,
            ..Item::default()
        };
        let mut accepted = PlaybackAccepted::default();
        accepted.warnings.extend((item.is_barred && item.is_named()).then(|| BARRED.into()));
        let lacks_position = state == ReportedState::Playing && position.or(known_position).is_none() && date.is_none();
        accepted.warnings.extend(lacks_position.then(|| NO_POSITION.into()));
        let position = position.and_then(|seconds| SignedDuration::try_from_secs_f64(seconds).ok());
        let report = Report {
            item: Some(item.into()),
            position,
            rate: rate.filter(|&rate| rate > 0.0 && !(is_steering && paused)),
            ..Report::of(state)
        };
        slot.parts.player.report(report, Traits::REPORTING).await;
        Ok((accepted, slot))
    }
}
