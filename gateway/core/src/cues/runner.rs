//! Carries out what the engine decides.

use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use semcast_sdk::data::{App, AppState};
use semcast_sem::Reason;
use semcast_signal::ait::{Application, Control};
use semcast_signal::atsc::{LiveTriggers, Tables};
use semcast_signal::{AppSignal, Label, MediaTime};
use semcast_timeline::interactive::{self, Effect, Engine, Missing, State};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};
use tokio_util::task::AbortOnDropHandle;

use super::content::File;
use super::{Command, Content, CueHandle, Settings, Target, fetch, live};
use crate::events;
use crate::pipeline::Faults;
use crate::pipeline::Lane;
use semcast_io::fetch::Fetcher;
use semcast_io::secret;

const MAX_EARLY_AITS: usize = 64;

type Fetched = (String, Result<Tables, String>);

pub(super) struct CueRunner {
    engine: Engine,
    lane: Lane,
    fetcher: Fetcher,
    content: Content,
    faults: Faults,
    listed: watch::Sender<Vec<App>>,
    fetches: JoinSet<Fetched>,
    /// AITs that would start an application whose page the carousel has yet to bring.
    early_aits: Vec<(String, Vec<Application>)>,
    clock: Clock,
    /// The stream's clock counts from the start of a decoded input.
    has_input_time: bool,
    /// A live server would give at once what a recognition server gives in step with the room.
    is_served: bool,
    live: Option<(LiveTriggers, AbortOnDropHandle<()>)>,
    media_clock: watch::Sender<(Duration, Instant)>,
}

enum Clock {
    /// With a desk for the live trigger server to write to.
    Real(Instant, Box<CueHandle>),
    Stream(MediaTime),
}

impl CueRunner {
    pub fn new(
        lane: Lane,
        desk: &CueHandle,
        listed: watch::Sender<Vec<App>>,
        settings: &Settings,
        is_real: bool,
    ) -> Self {
        // A scan gives the same result each time.
        let seed = if is_real { u64::from_be_bytes(secret::random()) } else { 0 };
        Self {
            engine: Engine::new(settings.capabilities.clone(), seed),
            faults: Faults::new(&lane),
            lane,
            fetcher: desk.fetcher.clone(),
            content: desk.content.clone(),
            listed,
            fetches: JoinSet::new(),
            early_aits: Vec::new(),
            clock: if is_real {
                Clock::Real(Instant::now(), desk.clone().into())
            } else {
                Clock::Stream(MediaTime::default())
            },
            has_input_time: false,
            is_served: false,
            live: None,
            media_clock: watch::Sender::new((Duration::ZERO, Instant::now())),
        }
    }

    pub async fn run(mut self, mut commands: mpsc::Receiver<Command>) {
        loop {
            let now = self.now();
            let deadline = self.engine.deadline(now).filter(|_| matches!(self.clock, Clock::Real(..)));
            let wait = deadline
                .map_or(SignedDuration::MAX, |deadline| deadline - now)
                .clamp(SignedDuration::ZERO, SignedDuration::from_hours(1));
            tokio::select! {
                command = commands.recv() => match command {
                    Some(command) => self.obey(command).await,
                    None => return,
                },
                Some(Ok(fetched)) = self.fetches.join_next() => self.take_tables(fetched),
                () = sleep(wait.unsigned_abs()) => {}
            }
            self.carry_out().await;
        }
    }

    fn now(&self) -> MediaTime {
        self.time_of(Instant::now())
    }

    fn time_of(&self, instant: Instant) -> MediaTime {
        match self.clock {
            Clock::Real(start, _) => {
                MediaTime::default() + SignedDuration::try_from(instant - start).unwrap_or_default()
            }
            Clock::Stream(now) => now,
        }
    }

    async fn obey(&mut self, command: Command) {
        let (now, lifetimes) = (self.now(), &mut self.engine.lifetimes);
        match command {
            Command::Trigger(trigger, arrival) => self.engine.handle_trigger(trigger, arrival, now),
            Command::Programme(event_id) => lifetimes.handle_programme(event_id),
            Command::Retuned => {
                self.engine.retune();
                self.content.leave_channel();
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
            Command::Signal(AppSignal::File { path, content_type, bytes }) if matches!(self.clock, Clock::Real(..)) => {
                self.content.keep(&path, File { content_type, bytes: bytes.into() });
                self.release_aits();
            }
            Command::Signal(AppSignal::File { .. }) => {}
            Command::Signal(AppSignal::Tables(bytes)) => match Tables::parse(&bytes, None) {
                Ok(tables) => self.engine.handle_broadcast_tables(tables, now, Timestamp::now()),
                Err(error) => {
                    self.faults.record("table", format_args!("a table in the broadcast cannot be used: {error}"))
                }
            },
            Command::Tick(time, done) => {
                if let (Clock::Stream(now), Some(time)) = (&mut self.clock, time) {
                    *now = time;
                }
                self.carry_out().await;
                let _ = done.send(());
            }
            Command::RunTo(end, done) => {
                self.run_to(end).await;
                let _ = done.send(());
            }
            Command::Playback { playback, at, tables } => {
                if let Some(tables) = tables {
                    self.engine.handle_broadcast_tables(*tables, now, Timestamp::now());
                }
                self.engine.handle_playback(playback, at.map_or(now, |at| self.time_of(at)), now);
            }
            Command::ServedBy(fetcher) => (self.fetcher, self.is_served) = (fetcher, true),
            Command::Start { target, scope, replaces, done } => {
                let can_start = !matches!(&target, Target::Listed(id) if !lifetimes.knows(id));
                replaces.filter(|_| can_start).inspect(|id| _ = lifetimes.stop(id, "replace"));
                match target {
                    Target::Listed(id) => _ = lifetimes.start_listed(&id, scope),
                    Target::FromAit(entry) => lifetimes.start(&entry, scope),
                }
                self.carry_out().await;
                let _ = done.send(can_start);
            }
            Command::Stop(id, done) => {
                let was_there = lifetimes.stop(&id, "stop");
                self.carry_out().await;
                let _ = done.send(was_there);
            }
        }
    }

    async fn run_to(&mut self, end: MediaTime) {
        self.has_input_time = true;
        while let Clock::Stream(now) = self.clock
            && now < end
        {
            self.clock =
                Clock::Stream(self.engine.deadline(now).filter(|&due| due > now).map_or(end, |due| due.min(end)));
            self.carry_out().await;
        }
    }

    async fn carry_out(&mut self) {
        let is_real = matches!(self.clock, Clock::Real(..));
        while let Some(effect) = self.engine.poll(self.now()) {
            match effect {
                Effect::App(app) => {
                    self.listed.send_replace(self.engine.lifetimes.all().map(|app| self.describe(app)).collect());
                    self.lane.announce(events::application(self.lane.source(), self.describe(&app))).await;
                }
                Effect::Message(mut message, missing) => {
                    if self.has_input_time {
                        self.lane.tracker.reach(None, Some(self.now()));
                        message.labels.push((events::INPUT_TIME, Label::Text(self.now().to_string())));
                    }
                    let Some(mut accepted) = self.lane.accept(*message) else { continue };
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
                    self.lane.fire(accepted).await;
                }
                Effect::Fetch(locator) if is_real => {
                    drop(self.fetches.spawn(fetch_tables(self.fetcher.clone(), locator)))
                }
                Effect::Fetch(locator) => self.take_tables(fetch_tables(self.fetcher.clone(), locator).await),
                Effect::Prefetch(url) if is_real => self.content.prefetch(url, &self.fetcher),
                Effect::Prefetch(_) => {}
            }
        }
        self.keep_live();
    }

    fn release_aits(&mut self) {
        let is_real = matches!(self.clock, Clock::Real(..));
        let lacks_page = |entry: &Application| {
            let page = entry
                .url
                .as_ref()
                .filter(|url| is_real && url.scheme() == "arib-dc" && entry.control == Control::Autostart);
            page.is_some_and(|url| self.content.get(url.path().trim_start_matches('/')).is_none())
        };
        for (table, applications) in self.early_aits.extract_if(.., |(_, entries)| !entries.iter().any(lacks_page)) {
            self.engine.lifetimes.handle_ait(&table, applications);
        }
    }

    fn take_tables(&mut self, (locator, tables): Fetched) {
        for fault in tables.as_ref().map_or_else(std::slice::from_ref, |tables| &tables.faults) {
            self.faults.record("table", format_args!("the tables of {locator}: {fault}"));
        }
        self.engine.handle_tables(&locator, tables.ok(), self.now(), Timestamp::now());
    }

    fn keep_live(&mut self) {
        let Clock::Real(_, desk) = &self.clock else { return };
        self.media_clock
            .send_replace((self.engine.clock(self.now()).unwrap_or_default().unsigned_abs(), Instant::now()));
        let wanted = self.engine.live_triggers().filter(|_| !self.is_served);
        if wanted != self.live.as_ref().map(|(server, _)| server) {
            let follow = |server: &LiveTriggers| {
                live::follow(server.clone(), self.media_clock.subscribe(), self.fetcher.clone(), CueHandle::clone(desk))
            };
            self.live = wanted.map(|server| (server.clone(), AbortOnDropHandle::new(tokio::spawn(follow(server)))));
        }
    }

    fn describe(&self, app: &interactive::App) -> App {
        let url = app.url.as_ref().map(|url| {
            if let Clock::Real(..) = self.clock { self.content.address_of(url) } else { url.as_str().into() }
        });
        let state = match app.state {
            State::Released => AppState::Released,
            State::Ready => AppState::Ready,
            State::Active => AppState::Active,
            State::Suspended => AppState::Suspended,
        };
        let (name, destination) =
            (app.name.clone().unwrap_or_else(|| app.id.clone()), app.destination.map(events::destination));
        let content = matches!(self.clock, Clock::Real(..)).then(|| format!("/apps/{}/web/", self.content.key));
        App {
            source: self.lane.source().into(),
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
