//! Reloads the manifest, and reads the segments that are about to be on screen.

use std::collections::{HashMap, HashSet};
use std::sync::Mutex;
use std::time::Duration;

use jiff::SignedDuration;
use semcast_io::fetch::FetchError;
use semcast_io::input::{InputFetcher, Interruption};
use semcast_io::locked;
use semcast_sdk::Backoff;
use semcast_signal::MediaTime;
use semcast_signal::manifest::{Found, Resource};
use tokio::sync::Notify;
use tokio::time::{Instant, timeout_at};

use super::manifest::Manifest;
use super::part::{Part, Reloaded};
use super::presenter::Presenter;
use super::state::StreamState;
use super::track::TrackReader;
use crate::clock::{Clock, Progress};
use crate::pipeline::SourceHealth;

/// However often a manifest asks to be reloaded.
const MIN_RELOAD: Duration = Duration::from_millis(250);
const RETRY: Backoff = Backoff::new(MIN_RELOAD, Duration::from_secs(8));
/// How often it looks whether a segment has come due, while it has any to expect.
const LOOK_EVERY: Duration = Duration::from_millis(200);
/// On joining, segments this far back are read for messages that are still in force.
const LOOK_BACK: SignedDuration = SignedDuration::from_secs(30);
/// A scan gives up on segments after this many in a row were missing, or timed out.
const MAX_MISSES: u32 = 1000;
const MAX_TIMEOUTS: u32 = 3;
/// Tries at a segment of a live stream, which a cache may not have yet.
const TRIES: u32 = 4;
/// A live stream has stalled once this many of its coming segments in a row were missing.
const MAX_SKIPPED: u32 = 8;

pub struct Loader<'a> {
    manifest: Manifest,
    fetcher: &'a InputFetcher,
    state: &'a Mutex<StreamState>,
    news: &'a Notify,
    health: SourceHealth,
    tracks: HashMap<String, TrackReader>,
    /// Where a track that has not been read yet starts.
    from: MediaTime,
    /// What was wrong with the last manifest, which is not said again for the next.
    known_faults: HashSet<String>,
    is_outdated: bool,
    skipped_in_a_row: u32,
}

impl<'a> Loader<'a> {
    pub fn new(
        manifest: Manifest,
        fetcher: &'a InputFetcher,
        state: &'a Mutex<StreamState>,
        news: &'a Notify,
        health: SourceHealth,
    ) -> Self {
        let (tracks, known_faults) = Default::default();
        Self {
            manifest,
            fetcher,
            state,
            news,
            health,
            tracks,
            from: MediaTime::MIN,
            known_faults,
            is_outdated: false,
            skipped_in_a_row: 0,
        }
    }

    pub async fn scan(mut self, presenter: &mut Presenter<'_>, clock: &Clock) {
        self.list(true);
        // A live stream goes on growing, and a scan has to end.
        let edge = self.manifest.edge().filter(|_| self.manifest.is_live()).unwrap_or(MediaTime::MAX);
        let (mut misses, mut timeouts) = (0, 0);
        while let Some(part) = self.next_part(edge) {
            clock.report(Progress::Reached(part.start));
            presenter.present(part.start + -semcast_timeline::LEAD).await;
            (misses, timeouts) = match self.read(&part, 1).await {
                None => (0, 0),
                Some(miss) => (misses + 1, timeouts + u32::from(matches!(miss, FetchError::TimedOut(_)))),
            };
            if misses >= MAX_MISSES || timeouts >= MAX_TIMEOUTS {
                return self
                    .fault("segment", format!("{misses} segments in a row cannot be read, so the rest are not tried"));
            }
        }
    }

    /// `jumped` tells it that the player has sought.
    pub async fn follow(mut self, jumped: &Notify, starts_paused: bool) {
        locked(self.state).tune_in(self.manifest.on_screen(), starts_paused);
        let (mut loaded, mut failures, mut jumps) = (Instant::now(), 0, None);
        loop {
            let (position, jumps_now) = {
                let state = locked(self.state);
                (state.position(), state.jumps)
            };
            if jumps.replace(jumps_now) != Some(jumps_now) {
                (self.tracks, self.from) = (HashMap::new(), position + -LOOK_BACK);
                self.list(true);
            }
            let pace = self
                .manifest
                .reload_after()
                .map(|pace| if failures > 0 { pace.min(RETRY.wait_after(failures)) } else { pace });
            let reload_at = pace.map(|pace| {
                loaded + if self.is_outdated { MIN_RELOAD } else { pace.clamp(MIN_RELOAD, Duration::from_hours(1)) }
            });
            if reload_at.is_some_and(|at| at <= Instant::now()) {
                (loaded, self.is_outdated) = (Instant::now(), false);
                failures = if self.reload().await { 0 } else { failures + 1 };
            }
            // While the origin is down its segments are too, and they wait for it.
            if let Some(part) = self.next_part(position + semcast_timeline::LEAD).filter(|_| failures == 0) {
                let is_caught_up = part.start > position;
                self.release(is_caught_up, jumps_now);
                if self.read(&part, if self.manifest.is_live() { TRIES } else { 2 }).await.is_none() {
                    continue;
                }
            } else {
                self.release(true, jumps_now);
            }
            let has_parts = self.manifest.has_segments() && locked(self.state).is_playing();
            let has_ended = self.manifest.end().is_some_and(|end| position >= end) && locked(self.state).is_drained();
            match (has_ended, failures) {
                (true, _) => self.health.down(Interruption::new("ended", "the presentation has ended")).await,
                (false, 0) => match self.stall() {
                    Some(why) => self.health.down(Interruption::new("stalled", why)).await,
                    None => self.health.recover().await,
                },
                _ => {}
            }
            let is_idle = has_ended || !(has_parts || self.manifest.end().is_some());
            let look_at = Instant::now() + if is_idle { Duration::from_hours(1) } else { LOOK_EVERY };
            let _ = timeout_at(reload_at.map_or(look_at, |at| at.min(look_at)), jumped.notified()).await;
        }
    }

    /// Why a live stream that still answers is not going on.
    fn stall(&self) -> Option<String> {
        let frozen = self.manifest.frozen_for().map(|lasted| {
            format!("the live manifest has had no new segment for {} s; its encoder may have stopped", lasted.as_secs())
        });
        let missing = (self.skipped_in_a_row >= MAX_SKIPPED && self.manifest.is_live())
            .then(|| format!("the last {MAX_SKIPPED} segments of the live stream could not be had"));
        frozen.or(missing)
    }

    /// After a jump, nothing fires until what is in force there has been read.
    fn release(&self, is_caught_up: bool, jumps: u64) {
        let mut state = locked(self.state);
        if is_caught_up && state.jumps == jumps && std::mem::take(&mut state.is_catching_up) {
            self.news.notify_one();
        }
    }

    async fn reload(&mut self) -> bool {
        let edge_before = self.manifest.edge();
        match self.manifest.reload(self.fetcher).await {
            Ok(Reloaded::Restarted) => locked(self.state).restart(self.manifest.on_screen()),
            Ok(reloaded) => {
                let mut state = locked(self.state);
                if let Some(position) = self.manifest.correction(reloaded, state.position(), edge_before) {
                    state.keep_up(position);
                }
                drop(state);
                self.list(false);
            }
            Err(interruption) => {
                self.health.down(interruption).await;
                return false;
            }
        }
        true
    }

    fn list(&mut self, joining: bool) {
        let Found { messages, faults } = self.manifest.messages(joining);
        let known = std::mem::replace(&mut self.known_faults, faults.iter().cloned().collect());
        faults.into_iter().filter(|fault| !known.contains(fault)).for_each(|fault| self.fault("manifest", fault));
        let mut state = locked(self.state);
        (state.anchor, state.end) = (
            self.manifest.anchor(),
            self.manifest.end().and(self.manifest.edge()).filter(|_| !self.manifest.is_live()),
        );
        let refused = state.playout.list(messages, self.manifest.edge().unwrap_or(MediaTime::MIN));
        drop(state);
        self.added(refused);
        let live: HashSet<_> = self.manifest.track_keys().collect();
        self.tracks.retain(|key, _| live.contains(key.as_str()));
    }

    /// The earliest segment not yet read, if it starts before `horizon`.
    fn next_part(&mut self, horizon: MediaTime) -> Option<Part> {
        let parts =
            self.manifest.next_parts(|track| self.tracks.get(track).map_or(self.from, |reader| reader.read_through));
        let (parts, faults): (Vec<_>, Vec<_>) = parts.into_iter().partition(Result::is_ok);
        for fault in faults.into_iter().filter_map(Result::err) {
            if self.known_faults.insert(fault.clone()) {
                self.fault("manifest", fault);
            }
        }
        parts.into_iter().flatten().min_by_key(|part| part.start).filter(|part| part.start < horizon)
    }

    /// Gives the cause if it could not be had.
    async fn read(&mut self, part: &Part, tries: u32) -> Option<FetchError> {
        let (from, jumps) = (self.from, locked(self.state).jumps);
        let track = self.tracks.entry(part.track.clone()).or_insert_with(|| TrackReader::new(from));
        let resource: Option<&Resource> = part.resource.as_ref().filter(|_| !part.is_encrypted);
        let Some(resource) = resource else {
            track.pass(part);
            if part.is_encrypted {
                let detail = "its segments are encrypted whole, so messages inside them cannot be read";
                self.health.up_as("encrypted", Some(detail.into())).await;
            }
            return None;
        };
        match track.read(part, resource, self.fetcher).await {
            Ok(contents) => {
                self.skipped_in_a_row = 0;
                self.is_outdated |= contents.outdates_manifest;
                let name = semcast_io::fetch::without_secrets(resource.url.as_str());
                contents.found.faults.into_iter().for_each(|fault| self.fault("segment", format!("{name}: {fault}")));
                let mut state = locked(self.state);
                let refused = if state.jumps == jumps { state.playout.add(contents.found.messages) } else { 0 };
                drop(state);
                self.added(refused);
                None
            }
            Err(miss) => {
                // It may be the origin that is down, which a reload will show.
                self.is_outdated = self.manifest.is_live();
                if track.fail(part, tries) {
                    // Those from before the viewer joined may simply have left the server.
                    self.skipped_in_a_row += u32::from(part.start > self.from + LOOK_BACK);
                    self.fault("segment", format!("{miss}; skipped"));
                }
                Some(miss.cause)
            }
        }
    }

    fn added(&mut self, refused: usize) {
        if refused > 0 {
            self.fault("too_many_waiting", format!("{refused} messages found no room among those that wait; skipped"));
        }
        self.news.notify_one();
    }

    fn fault(&mut self, kind: &'static str, fault: String) {
        self.health.fault(kind, fault);
    }
}
