//! A receiver on a clock that the test turns, with a server of tables that answers at once.

#![allow(dead_code, reason = "each test file uses a part")]

use std::collections::HashMap;

use jiff::{SignedDuration, Timestamp};
use semcast_signal::MediaTime;
use semcast_signal::atsc::Tables;
use semcast_timeline::interactive::{App, Arrival, Effect, Engine};

pub struct Tv {
    pub engine: Engine,
    /// Milliseconds since the test began, which was at the Unix epoch.
    pub now: i64,
    /// While set, fetches get no answer.
    pub is_server_slow: bool,
    pub fetches: Vec<(i64, String)>,
    pub changes: Vec<App>,
    /// The segment, the event and the media time of each message that an event gave.
    pub fired: Vec<(String, String, Option<MediaTime>)>,
    server: HashMap<String, String>,
    unanswered: Vec<String>,
    log: Vec<(i64, String)>,
}

impl Tv {
    pub fn new() -> Self {
        Self::with(Engine::new(Vec::new(), 1))
    }

    pub fn with(engine: Engine) -> Self {
        let (fetches, changes, fired, server, unanswered, log) = Default::default();
        Self { engine, now: 0, is_server_slow: false, fetches, changes, fired, server, unanswered, log }
    }

    pub fn publish(&mut self, locator: &str, tables: impl Into<String>) -> &mut Self {
        self.server.insert(locator.into(), tables.into());
        self
    }

    pub fn trigger(&mut self, text: &str) -> &mut Self {
        self.receive(text, Arrival::OnAir)
    }

    pub fn receive(&mut self, text: &str, arrival: Arrival) -> &mut Self {
        self.engine.handle_trigger(text.parse().expect("a trigger"), arrival, time(self.now));
        self.settle()
    }

    /// Runs to `end`, waking only when the engine asks to be woken.
    pub fn at(&mut self, end: i64) -> &mut Self {
        self.settle();
        while let Some(deadline) = self.engine.deadline(time(self.now)).filter(|&deadline| deadline <= time(end)) {
            assert!(deadline > time(self.now), "at {} the engine asks to be woken for what it did not do", self.now);
            self.now = ((deadline - time(0)).as_nanos() as u64).div_ceil(1_000_000) as i64;
            self.settle();
        }
        self.now = end;
        self.settle()
    }

    /// Asserts all that has happened since the last call, and when.
    #[track_caller]
    pub fn saw(&mut self, expected: &[(i64, &str)]) -> &mut Self {
        let log = self.take();
        assert_eq!(log.iter().map(|(at, what)| (*at, &**what)).collect::<Vec<_>>(), expected);
        self
    }

    pub fn take(&mut self) -> Vec<(i64, String)> {
        std::mem::take(&mut self.settle().log)
    }

    pub fn fetch_times(&self) -> Vec<i64> {
        self.fetches.iter().map(|(at, _)| *at).collect()
    }

    pub fn settle(&mut self) -> &mut Self {
        loop {
            while let Some(effect) = self.engine.poll(time(self.now)) {
                self.note(effect);
            }
            if self.is_server_slow || self.unanswered.is_empty() {
                return self;
            }
            let locator = self.unanswered.remove(0);
            let tables = self.server.get(&locator).and_then(|text| Tables::parse(text.as_bytes(), None).ok());
            let today = Timestamp::UNIX_EPOCH + SignedDuration::from_millis(self.now);
            self.engine.handle_tables(&locator, tables, time(self.now), today);
        }
    }

    fn note(&mut self, effect: Effect) {
        let what = match effect {
            Effect::App(app) => {
                let what = format!("{} {:?} by {}", app.id, app.state, app.cause);
                self.changes.push(app);
                what
            }
            Effect::Message(_, Some(missing)) => format!("no {missing:?}"),
            Effect::Message(message, None) => {
                let (segment, event) = (message.scheme.unwrap_or_default(), message.id.unwrap_or_default());
                self.fired.push((segment, event, message.media_time));
                String::from_utf8_lossy(&message.bytes).into_owned()
            }
            Effect::Fetch(locator) => {
                self.fetches.push((self.now, locator.clone()));
                return self.unanswered.push(locator);
            }
            Effect::Prefetch(url) => format!("prefetch {url}"),
        };
        self.log.push((self.now, what));
    }
}

pub fn time(milliseconds: i64) -> MediaTime {
    MediaTime::default() + SignedDuration::from_millis(milliseconds)
}
