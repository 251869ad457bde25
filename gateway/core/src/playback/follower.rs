//! Takes one player's reports, and tells what has really happened.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use jiff::SignedDuration;
use semcast_film::{Due, Happening, Moments};
use semcast_io::fetch::without_secrets;
use semcast_io::locked;
use semcast_sdk::ReportedState;
use semcast_sdk::data::{Playback, PlaybackState, SourceState};
use semcast_signal::MediaTime;
use tokio::sync::mpsc;
use tokio::time::Instant;

use super::current::Current;
use super::debounce::Debounce;
use super::film::{Edits, combine};
use super::handle::Status;
use super::item::{Item, LiveProgramme};
use super::report::{Report, Traits};
use crate::clock::{Clock, sleep_for};
use crate::cues::MomentPlayer;
use crate::events::{self, seconds};
use crate::library::SourceLibrary;
use crate::pipeline::{Lane, SourceHealth};

/// An app's preview is shorter than this, and is left within `PREVIEW_TIME`.
const LONGEST_PREVIEW: SignedDuration = SignedDuration::from_mins(5);
const PREVIEW_TIME: Duration = Duration::from_secs(4);
/// A slow disk holds back the player's own chapters for no longer than this.
const LOOKUP_TIMEOUT: Duration = Duration::from_secs(3);
/// How long a player that may fall silent is believed without a report.
const LONGEST_SILENCE: Duration = Duration::from_hours(12);
const LONGEST_BUMPER: Duration = Duration::from_secs(10);
const NO_POSITION: &str = "no_position";

pub struct Follower {
    lane: Lane,
    health: SourceHealth,
    library: SourceLibrary,
    clock: Clock,
    status: Arc<Mutex<Status>>,
    traits: Traits,
    /// As the player last said, and when.
    state: ReportedState,
    heard_at: Instant,
    current: Option<Current>,
    debounce: Debounce,
    /// The item of the last `tv.playback`, unless that was a stop.
    told: Option<Item>,
    told_programme: Option<LiveProgramme>,
    moments: MomentPlayer,
    advert_since: Option<Instant>,
    /// Until then, a trailer is a bumper between an item that has ended and the next, and is no stop.
    bumper_until: Option<Instant>,
}

impl Follower {
    pub fn new(
        lane: Lane,
        health: SourceHealth,
        library: SourceLibrary,
        clock: Clock,
        status: Arc<Mutex<Status>>,
    ) -> Self {
        Self {
            moments: MomentPlayer::new(lane.clone()),
            lane,
            health,
            library,
            clock,
            status,
            traits: Traits::DIRECT,
            state: ReportedState::Stopped,
            heard_at: Instant::now(),
            current: None,
            debounce: Debounce::default(),
            told: None,
            told_programme: None,
            advert_since: None,
            bumper_until: None,
        }
    }

    pub async fn run(mut self, (report, traits): (Report, Traits), mut reports: mpsc::Receiver<(Report, Traits)>) {
        self.take(report, traits).await;
        loop {
            self.tell().await;
            let wait = self.deadline().map(|deadline| deadline - Instant::now());
            let lookup = self.current.as_mut().and_then(|current| current.lookup.as_mut());
            tokio::select! {
                // A report that is waiting may show that what is due was skipped.
                biased;
                next = reports.recv() => {
                    let Some((report, traits)) = next else { return };
                    self.take(report, traits).await;
                }
                Some(()) = async { lookup?.found.changed().await.ok() } => self.load(),
                () = sleep_for(wait) => {}
            }
        }
    }

    async fn take(&mut self, mut report: Report, traits: Traits) {
        // What a seek leaves, and how long a break has lasted, depend on how far the picture had come.
        if self.is_following(report.at) {
            self.moments.fire_due(self.clock.reading_at(report.at)).await;
        }
        (self.traits, self.state, self.heard_at) = (traits, report.state, report.at);
        let is_stopped = report.state == ReportedState::Stopped;
        if !is_stopped {
            self.take_item(report.item.take(), report.at).await;
        }
        self.set_advert(report.is_advert && !is_stopped).await;
        if let Some(current) = &mut self.current {
            current.take(&report, self.clock.reading_at(report.at));
        }
    }

    async fn take_item(&mut self, reported: Option<Arc<Item>>, at: Instant) {
        if self.current.as_ref().is_some_and(|current| reported.is_none() || reported == current.reported) {
            return;
        }
        let item = reported.as_deref().cloned().unwrap_or_default().tidied();
        if self.current.as_ref().is_some_and(|current| !current.item.is_same(&item)) {
            if self.is_told() {
                let has_ended =
                    self.current.as_ref().is_some_and(|current| current.has_ended(self.clock.reading_at(at)));
                self.bumper_until = has_ended.then(|| at + self.traits.min_duration.min(LONGEST_BUMPER));
            }
            self.leave().await;
        }
        self.current.get_or_insert_with(|| Current::new(at)).describe(item, reported, &self.library);
        self.load();
    }

    /// Takes what the player and the library now know of the item.
    fn load(&mut self) {
        let Some(current) = &mut self.current else { return };
        let found =
            current.lookup.as_mut().map_or(Some(Default::default()), |lookup| lookup.found.borrow_and_update().clone());
        if found.is_none() && current.is_loaded {
            return;
        }
        current.is_loaded = found.is_some();
        let found = found.unwrap_or_default();
        let (film, problems) = combine(&current.item, &found, self.traits);
        if self.traits.applies_edits {
            current.edits = Edits::of(&film, current.item.duration, found.reading.film.duration);
        }
        self.moments.set_moments(Moments::of(&film));
        let info = &mut locked(&self.status).info;
        problems.iter().filter(|one| !info.problems.contains(one)).for_each(|new| self.health.fault("sidecar", new));
        info.file = current.item.file.as_deref().map(without_secrets);
        info.files = found.paths.iter().map(|path| path.display().to_string()).collect();
        info.moments = self.moments.moments().len();
        info.problems = problems;
    }

    async fn leave(&mut self) {
        self.set_advert(false).await;
        self.moments.leave(self.clock.now()).await;
        self.current = None;
        locked(&self.status).info.problems.clear();
    }

    /// Tells all that is due.
    async fn tell(&mut self) {
        let now = Instant::now();
        if let Some(gone) = self.gone_at().filter(|&gone| gone <= now) {
            self.take(Report { at: gone, ..Report::of(ReportedState::Stopped) }, self.traits).await;
        }
        let (state, heard_at) = self.real_state(now);
        if state == ReportedState::Stopped && self.state == ReportedState::Playing && self.is_bumper(now) {
            self.debounce.keep();
        } else {
            self.debounce.observe(state, !self.is_told(), self.traits.pause_after, heard_at);
        }
        match self.debounce.poll(now) {
            Some(PlaybackState::Stopped) => return self.tell_stop().await,
            Some(state) => {
                self.told = self.current.as_ref().map(|current| current.item.clone());
                self.update_status();
                self.announce(state).await;
                self.moments.set_paused(state == PlaybackState::Paused, self.clock.now()).await;
            }
            None if self.debounce.told() == PlaybackState::Stopped && self.state == ReportedState::Stopped => {
                self.leave().await
            }
            None => {}
        }
        if self.is_told() {
            self.update_status();
            self.tell_programme().await;
            self.tell_of_position().await;
        }
        if self.is_following(now)
            && let Some(current) = &mut self.current
        {
            current.lead(&mut self.moments);
            self.moments.fire_due(self.clock.now()).await;
        }
    }

    /// What the player's word amounts to, and since when. A trailer is as good as a stop.
    fn real_state(&self, now: Instant) -> (ReportedState, Instant) {
        let Some(current) = self.current.as_ref().filter(|_| self.state != ReportedState::Stopped) else {
            return (ReportedState::Stopped, self.heard_at);
        };
        let (item, has_moments) = (&current.item, !self.moments.moments().is_empty());
        let is_short =
            item.duration.is_some_and(|length| length.unsigned_abs() <= self.traits.min_duration) && !item.is_live();
        let is_preview = self.preview_ends().is_some_and(|end| now < end) && self.state == ReportedState::Playing;
        let is_trailer = !self.is_told() && (item.is_trailer || (!has_moments && (is_short || is_preview)));
        let is_over = self.state == ReportedState::Paused && current.is_at_end();
        (if is_trailer || is_over { ReportedState::Stopped } else { self.state }, self.heard_at)
    }

    fn is_bumper(&self, now: Instant) -> bool {
        let length = self.current.as_ref().and_then(|current| current.item.duration);
        self.bumper_until.is_some_and(|until| now < until)
            && length.is_some_and(|length| length.unsigned_abs() <= LONGEST_BUMPER)
    }

    /// When an item that may be an app's preview has played for too long to be one.
    fn preview_ends(&self) -> Option<Instant> {
        let current = self.current.as_ref().filter(|current| self.traits.has_previews && !current.item.is_live())?;
        let is_long = |item: &Item| item.duration.map(|length| length >= LONGEST_PREVIEW);
        // The next track or episode follows at once.
        let is_doubtful = match &self.told {
            // A title may come after the rest.
            None => is_long(&current.item) != Some(true) || current.item.shown_title().is_none(),
            Some(told) => is_long(told) == Some(true) && is_long(&current.item) == Some(false),
        };
        is_doubtful.then_some(current.began + PREVIEW_TIME)
    }

    /// When a player that has fallen silent can no longer be believed.
    fn gone_at(&self) -> Option<Instant> {
        let current =
            self.current.as_ref().filter(|_| self.traits.may_fall_silent && self.state != ReportedState::Stopped)?;
        let rest = current.time_to_end(self.clock.reading_at(self.heard_at));
        Some(self.heard_at + rest.unwrap_or(LONGEST_SILENCE).min(LONGEST_SILENCE))
    }

    fn is_told(&self) -> bool {
        self.told.as_ref().zip(self.current.as_ref()).is_some_and(|(told, current)| told.is_same(&current.item))
    }

    /// Moments come after the `tv.playback` of their item, and once the library has had its say.
    fn is_following(&self, now: Instant) -> bool {
        self.is_told()
            && self.current.as_ref().is_some_and(|current| current.is_loaded || now >= current.began + LOOKUP_TIMEOUT)
    }

    fn deadline(&self) -> Option<Instant> {
        let (now, reading) = (Instant::now(), self.clock.now());
        let moment = self.moments.deadline(reading).filter(|_| self.is_following(now));
        let loaded =
            self.current.as_ref().filter(|current| !current.is_loaded).map(|current| current.began + LOOKUP_TIMEOUT);
        let waits = [loaded, self.preview_ends(), self.bumper_until].map(|at| at.filter(|&at| at > now));
        let others = [self.debounce.deadline(), self.gone_at(), moment.map(|due| now + (due - reading).unsigned_abs())];
        waits.into_iter().chain(others).flatten().min()
    }

    /// Only for the item that was told.
    fn update_status(&mut self) {
        let Some(current) = &self.current else { return };
        let (Current { item, rate, edits, .. }, playhead) = (current, current.playhead());
        if self.told.as_ref() != Some(item) {
            self.told = Some(item.clone());
        }
        let mut playback = Playback::default();
        playback.state = self.debounce.told();
        playback.title = item.shown_title();
        playback.series.clone_from(&item.series);
        playback.kind = item.kind;
        playback.duration = item.duration.map(|length| seconds(edits.film_time(length)));
        playback.rate = *rate;
        playback.ids = Some(item.ids.clone()).filter(|ids| !ids.is_empty());
        playback.position =
            playhead.map(|playhead| seconds(playhead.position_at(self.clock.now()) - MediaTime::default()));
        playback.position = current.stopped_at.map(seconds).or(playback.position);
        let mut status = locked(&self.status);
        status.info.playback = Some(playback);
        status.playhead = playhead;
    }

    async fn announce(&self, state: PlaybackState) {
        let event = {
            let mut status = locked(&self.status);
            let playback = status.info.playback.get_or_insert_default();
            playback.state = state;
            let event = events::playback(self.lane.source(), playback);
            status.told_id.clone_from(&event.id);
            event
        };
        self.lane.announce(event).await;
    }

    async fn tell_stop(&mut self) {
        if self.is_told() {
            self.update_status();
        }
        // What is left is a trailer or a preview, which may yet turn out to be real.
        if self.is_told() || self.state == ReportedState::Stopped {
            self.leave().await;
        }
        (self.told, self.told_programme) = (None, None);
        self.announce(PlaybackState::Stopped).await;
    }

    async fn tell_programme(&mut self) {
        let live = self.told.as_ref().and_then(|item| item.programme.as_ref());
        let key =
            |live: &LiveProgramme| (live.channel.clone(), live.programme.title.clone(), live.programme.start.clone());
        if live.map(key) != self.told_programme.as_ref().map(key) {
            self.told_programme = live.cloned();
            if let Some(LiveProgramme { channel, programme }) = &self.told_programme {
                self.lane.announce(events::live_programme(self.lane.source(), programme, channel.as_deref())).await;
            }
        }
    }

    /// Says in the source's health whether its player gives a position.
    async fn tell_of_position(&self) {
        let Some(current) = self.current.as_ref().filter(|_| !self.traits.may_fall_silent) else { return };
        let Some(health) = self.health.state().filter(|now| now.state == SourceState::Up) else { return };
        if current.playhead().is_some() && health.reason == NO_POSITION {
            self.health.up().await;
        } else if current.playhead().is_none() && !current.item.is_live() && self.advert_since.is_none() {
            let detail = "its player gives no position, so it gives states and no moments";
            self.health.up_as(NO_POSITION, Some(detail.into())).await;
        }
    }

    /// An advert that the player itself tells of has no place on the film's timeline.
    async fn set_advert(&mut self, is_on: bool) {
        let what = match (is_on, self.advert_since) {
            (true, None) => Happening::BreakStart { remaining: None },
            (false, Some(since)) => Happening::BreakEnd { lasted: since.elapsed().try_into().unwrap_or_default() },
            _ => return,
        };
        self.advert_since = is_on.then(Instant::now);
        let mut event = events::moment(self.lane.source(), Due { at: SignedDuration::ZERO, what });
        event.mediatime = None;
        self.lane.announce(event).await;
    }
}
