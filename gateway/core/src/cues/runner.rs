//! Carries out what the engine decides.

use std::time::Duration;

use jiff::Timestamp;
use semcast_io::fetch::{FetchError, Fetcher, within};
use semcast_io::secret;
use semcast_sdk::data::{App, AppState};
use semcast_sem::Reason;
use semcast_signal::ait::{Application, Control};
use semcast_signal::atsc::{LiveTriggers, MAX_TABLES, Tables};
use semcast_signal::{AppSignal, Label, MediaTime};
use semcast_timeline::Playhead;
use semcast_timeline::interactive::{self, Effect, Engine, Missing, State};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;
use tokio::time::Instant;
use tokio_util::task::AbortOnDropHandle;

use super::app_files::{AppFiles, File};
use super::command::{CONFIGURED_AIT, Command, Target};
use super::live;
use super::recognised::RecognisedFilm;
use crate::clock::{Clock, sleep_for};
use crate::events;
use crate::pipeline::{Lane, SourceHealth};

const MAX_EARLY_AITS: usize = 64;
/// For a table or an AIT.
const TIMEOUT: Duration = Duration::from_secs(10);

type Fetched = (String, Result<Tables, String>);

pub(super) struct Parts {
    pub lane: Lane,
    pub health: SourceHealth,
    pub fetcher: Fetcher,
    pub files: AppFiles,
    pub clock: Clock,
    pub listed: watch::Sender<Vec<App>>,
    /// For the live trigger server to write to.
    pub commands: mpsc::WeakSender<Command>,
}

pub(super) struct CueRunner {
    engine: Engine,
    film: RecognisedFilm,
    parts: Parts,
    /// The engine's time, which runs at the picture's pace. On a virtual clock, only ticks move it.
    pace: Playhead,
    fetches: JoinSet<Fetched>,
    prefetches: JoinSet<()>,
    /// AITs that would start an application whose page the carousel has yet to bring.
    early_aits: Vec<(String, Vec<Application>)>,
    /// The stream's clock counts from the start of a decoded input.
    has_input_time: bool,
    /// That of a recognition server. A live server would give at once what it gives in step with the room.
    served_by: Option<Fetcher>,
    live: Option<(LiveTriggers, AbortOnDropHandle<()>)>,
    media_clock: watch::Sender<(Duration, Instant)>,
}

impl CueRunner {
    pub fn new(parts: Parts, capabilities: Vec<String>) -> Self {
        let is_real = parts.clock.is_real();
        // A scan gives the same result each time.
        let seed = if is_real { u64::from_be_bytes(secret::random()) } else { 0 };
        Self {
            engine: Engine::new(capabilities, seed),
            film: RecognisedFilm::new(parts.lane.clone()),
            pace: Playhead::at(MediaTime::default(), parts.clock.now(), if is_real { 1.0 } else { 0.0 }),
            parts,
            fetches: JoinSet::new(),
            prefetches: JoinSet::new(),
            early_aits: Vec::new(),
            has_input_time: false,
            served_by: None,
            live: None,
            media_clock: watch::Sender::new((Duration::ZERO, Instant::now())),
        }
    }

    pub async fn run(mut self, mut commands: mpsc::Receiver<Command>) {
        loop {
            let deadline = self.deadline(self.now()).filter(|_| self.pace.is_playing());
            let wait = deadline.and_then(|deadline| self.pace.time_until(deadline, self.parts.clock.now()));
            let mut held_up = Duration::ZERO;
            tokio::select! {
                command = commands.recv() => {
                    let Some(command) = command else { return };
                    if let Command::LateTrigger(.., late) = command {
                        self.carry_out(Duration::ZERO).await;
                        held_up = late;
                    }
                    self.obey(command).await;
                }
                Some(Ok(fetched)) = self.fetches.join_next() => self.take_tables(fetched),
                Some(_) = self.prefetches.join_next() => {}
                () = sleep_for(wait) => {}
            }
            self.carry_out(held_up).await;
        }
    }

    fn now(&self) -> MediaTime {
        self.pace.position_at(self.parts.clock.now())
    }

    fn deadline(&self, now: MediaTime) -> Option<MediaTime> {
        self.engine.deadline(now).into_iter().chain(self.film.player.deadline(now)).min()
    }

    fn set_time(&mut self, time: MediaTime, rate: f64) {
        self.pace = Playhead::at(time, self.parts.clock.now(), rate);
    }

    fn fetcher(&self) -> &Fetcher {
        self.served_by.as_ref().unwrap_or(&self.parts.fetcher)
    }

    async fn obey(&mut self, command: Command) {
        let now = self.now();
        let lifetimes = &mut self.engine.lifetimes;
        match command {
            Command::Trigger(trigger, arrival) | Command::LateTrigger(trigger, arrival, _) => {
                self.engine.handle_trigger(trigger, arrival, now)
            }
            Command::SignalLost => {
                self.engine.lose_signal(|table| table.starts_with(CONFIGURED_AIT));
                self.early_aits.retain(|(table, _)| table.starts_with(CONFIGURED_AIT));
            }
            Command::Rate(rate) => self.set_time(now, rate),
            Command::Sought(seek) => self.engine.handle_seek(seek),
            Command::Programme(event_id) => lifetimes.handle_programme(event_id),
            Command::Retuned => {
                self.engine.retune();
                self.parts.files.leave_channel();
                self.early_aits.clear();
            }
            Command::Signal(AppSignal::Ait { table, applications }) => {
                self.early_aits.retain(|(known, _)| *known != table);
                self.early_aits.truncate(MAX_EARLY_AITS - 1);
                self.early_aits.push((table, applications));
                self.release_aits();
            }
            Command::Signal(AppSignal::Index { component, data_event, quit_bits, app_event }) => {
                lifetimes.handle_index(component, data_event, quit_bits, app_event)
            }
            Command::Signal(AppSignal::File { path, content_type, bytes }) if self.parts.clock.is_real() => {
                self.parts.files.keep(&path, File { content_type, bytes: bytes.into() });
                self.release_aits();
            }
            Command::Signal(AppSignal::File { .. }) => {}
            Command::Signal(AppSignal::Tables(bytes)) => match Tables::parse(&bytes, None) {
                Ok(tables) => self.engine.handle_broadcast_tables(tables, now, Timestamp::now()),
                Err(error) => {
                    self.parts.health.fault("table", format_args!("a table in the broadcast cannot be used: {error}"))
                }
            },
            Command::Tick(time, done) => {
                if let Some(time) = time {
                    self.set_time(time, 0.0);
                }
                self.carry_out(Duration::ZERO).await;
                let _ = done.send(());
            }
            Command::RunTo(end, done) => {
                self.run_to(end).await;
                let _ = done.send(());
            }
            Command::Playback { playback, rate, at, cues } => {
                if let Some(tables) = cues.tables {
                    self.engine.handle_broadcast_tables(tables, now, Timestamp::now());
                }
                let at = at.map_or(now, |at| self.pace.position_at(self.parts.clock.reading_at(at)));
                self.film.handle(&playback, rate, cues.moments, at, now).await;
                self.engine.handle_playback_at_rate(playback, rate, at, now);
            }
            Command::ServedBy(fetcher) => self.served_by = fetcher,
            Command::Start { target, scope, replaces, done } => {
                let can_start = !matches!(&target, Target::Listed(id) if !lifetimes.knows(id));
                replaces.filter(|_| can_start).inspect(|id| _ = lifetimes.stop(id, "replace"));
                match target {
                    Target::Listed(id) => _ = lifetimes.start_listed(&id, scope),
                    Target::FromAit(entry) => lifetimes.start(&entry, scope),
                }
                self.carry_out(Duration::ZERO).await;
                let _ = done.send(can_start);
            }
            Command::Stop(id, done) => {
                let was_there = lifetimes.stop(&id, "stop");
                self.carry_out(Duration::ZERO).await;
                let _ = done.send(was_there);
            }
        }
    }

    async fn run_to(&mut self, end: MediaTime) {
        self.has_input_time = true;
        self.film.player.has_input_time = true;
        while let now = self.now()
            && now < end
        {
            self.set_time(self.deadline(now).filter(|&due| due > now).map_or(end, |due| due.min(end)), 0.0);
            self.carry_out(Duration::ZERO).await;
        }
    }

    /// `held_up` is how late the last command came.
    async fn carry_out(&mut self, held_up: Duration) {
        let is_real = self.parts.clock.is_real();
        self.film.player.fire_due(self.now()).await;
        while let Some((effect, late)) = self.engine.poll_with_lateness(self.now()) {
            let late = late + held_up;
            match effect {
                Effect::App(app) => {
                    self.parts.listed.send_replace(self.engine.lifetimes.all().map(|app| self.describe(app)).collect());
                    self.parts
                        .lane
                        .announce_late(events::application(self.parts.lane.source(), self.describe(&app)), late)
                        .await;
                }
                Effect::Message(mut message, missing) => {
                    if self.has_input_time {
                        self.parts.lane.tracker.reach(None, Some(self.now()));
                        message.labels.push((events::INPUT_TIME, Label::Text(self.now().to_string())));
                    }
                    let Some(mut accepted) = self.parts.lane.accept(*message) else { continue };
                    match missing {
                        Some(Missing::Event) => accepted.fail(
                            Reason::UnknownEvent
                                .because("the table has no such event, or the time is not in its radix"),
                        ),
                        Some(Missing::Table) => {
                            accepted.fail(Reason::TableUnavailable.because("the segment's table did not come"))
                        }
                        None => {}
                    }
                    self.parts.lane.fire(accepted, late).await;
                }
                Effect::Fetch(locator) if is_real => {
                    drop(self.fetches.spawn(fetch_tables(self.fetcher().clone(), locator)))
                }
                Effect::Fetch(locator) => self.take_tables(fetch_tables(self.fetcher().clone(), locator).await),
                Effect::Prefetch(url) if is_real => {
                    if let Some(prefetch) = self.parts.files.prefetch(url, self.fetcher()) {
                        self.prefetches.spawn(prefetch);
                    }
                }
                Effect::Prefetch(_) => {}
            }
        }
        self.keep_live();
    }

    fn release_aits(&mut self) {
        let is_real = self.parts.clock.is_real();
        let lacks_page = |entry: &Application| {
            let page = entry
                .url
                .as_ref()
                .filter(|url| is_real && url.scheme() == "arib-dc" && entry.control == Control::Autostart);
            page.is_some_and(|url| self.parts.files.get(url.path().trim_start_matches('/')).is_none())
        };
        for (table, applications) in self.early_aits.extract_if(.., |(_, entries)| !entries.iter().any(lacks_page)) {
            self.engine.lifetimes.handle_ait(&table, applications);
        }
    }

    fn take_tables(&mut self, (locator, tables): Fetched) {
        for fault in tables.as_ref().map_or_else(std::slice::from_ref, |tables| &tables.faults) {
            self.parts.health.fault("table", format_args!("the tables of {locator}: {fault}"));
        }
        self.engine.handle_tables(&locator, tables.ok(), self.now(), Timestamp::now());
    }

    fn keep_live(&mut self) {
        let Some(commands) = self.parts.commands.upgrade().filter(|_| self.parts.clock.is_real()) else { return };
        self.media_clock
            .send_replace((self.engine.clock(self.now()).unwrap_or_default().unsigned_abs(), Instant::now()));
        let wanted = self.engine.live_triggers().filter(|_| self.served_by.is_none());
        if wanted != self.live.as_ref().map(|(server, _)| server) {
            let follow = |server: &LiveTriggers| {
                live::follow(server.clone(), self.media_clock.subscribe(), self.fetcher().clone(), commands.clone())
            };
            self.live = wanted.map(|server| (server.clone(), AbortOnDropHandle::new(tokio::spawn(follow(server)))));
        }
    }

    fn describe(&self, app: &interactive::App) -> App {
        let url = app
            .url
            .as_ref()
            .map(|url| if self.parts.clock.is_real() { self.parts.files.address_of(url) } else { url.as_str().into() });
        let state = match app.state {
            State::Released => AppState::Released,
            State::Ready => AppState::Ready,
            State::Active => AppState::Active,
            State::Suspended => AppState::Suspended,
        };
        let (name, destination) =
            (app.name.clone().unwrap_or_else(|| app.id.clone()), app.destination.map(events::destination));
        let content = self.parts.clock.is_real().then(|| format!("/apps/{}/web/", self.parts.files.key));
        App {
            source: self.parts.lane.source().into(),
            app: app.id.clone(),
            name,
            url,
            state,
            cause: app.cause.into(),
            autostart: app.autostart,
            destination,
            content,
        }
    }
}

async fn fetch_tables(fetcher: Fetcher, locator: String) -> Fetched {
    let url = if locator.starts_with("https://") { locator.clone() } else { format!("http://{locator}") };
    let bytes = fetch(&fetcher, &url).await.map_err(|error| error.to_string());
    (
        locator,
        bytes.and_then(|bytes| Tables::parse(&bytes, url.parse().ok().as_ref()).map_err(|error| error.to_string())),
    )
}

pub(super) async fn fetch(fetcher: &Fetcher, url: &str) -> Result<Vec<u8>, FetchError> {
    Ok(within(TIMEOUT, fetcher.get(url, MAX_TABLES)).await?.bytes)
}
