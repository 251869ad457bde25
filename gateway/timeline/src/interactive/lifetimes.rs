//! One state machine for every application, whoever starts it.

use std::collections::{BTreeMap, HashMap};

use semcast_signal::Destination;
use semcast_signal::ait::{Application, Control, Scope};
use url::Url;

const MAX_APPS: usize = 256;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum State {
    #[default]
    Released,
    Ready,
    Active,
    Suspended,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct App {
    pub id: String,
    pub name: Option<String>,
    pub url: Option<Url>,
    pub state: State,
    /// Why it is in that state.
    pub cause: &'static str,
    /// If not, the viewer is asked first.
    pub autostart: bool,
    pub destination: Option<Destination>,
    pub scope: Scope,
    pub(super) owner: Owner,
    pub(super) outlives_channel: bool,
}

/// What an application goes away with.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) enum Owner {
    #[default]
    Caller,
    /// With its global id, by which it may carry on in the next segment.
    Segment(Option<String>),
    Direct,
    Ait(String),
}

/// Holds every application that is not released.
#[derive(Debug, Default)]
pub struct Lifetimes {
    apps: BTreeMap<String, App>,
    /// Each AIT as it last was, so that its repeats do not start again what has ended.
    tables: HashMap<String, Vec<Application>>,
    programme: Option<Option<u16>>,
    /// By component: the data event, and the application event.
    carousels: BTreeMap<u8, (u8, Option<u8>)>,
    pub(super) changes: Vec<App>,
}

impl Lifetimes {
    pub fn all(&self) -> impl Iterator<Item = &App> {
        self.apps.values()
    }

    pub fn knows(&self, id: &str) -> bool {
        self.apps.contains_key(id)
            || self.tables.values().flatten().any(|entry| id_of(entry) == id && entry.control != Control::Kill)
    }

    /// Starts one that an AIT lists. Says whether there is one.
    pub fn start_listed(&mut self, id: &str, scope: Option<Scope>) -> bool {
        let from_table = || {
            self.tables.iter().find_map(|(table, all)| {
                let entry = all.iter().find(|entry| id_of(entry) == id && entry.control != Control::Kill)?;
                Some(App::listed(entry, Owner::Ait(table.clone())))
            })
        };
        let Some(app) = self.apps.get(id).cloned().or_else(from_table) else { return false };
        self.enter(App { scope: scope.unwrap_or(app.scope), ..app }, State::Active, "start");
        true
    }

    /// Starts one from an AIT that the caller named. The call's scope comes before the AIT's.
    pub fn start(&mut self, entry: &Application, scope: Option<Scope>) {
        let app = App::listed(entry, Owner::Caller);
        self.enter(App { scope: scope.unwrap_or(app.scope), autostart: true, ..app }, State::Active, "start");
    }

    /// Says whether there was such an application.
    pub fn stop(&mut self, id: &str, cause: &'static str) -> bool {
        self.release(|app| app.id == id, cause) > 0
    }

    pub fn handle_ait(&mut self, table: &str, entries: Vec<Application>) {
        if self.tables.len() >= MAX_APPS && !self.tables.contains_key(table) {
            return;
        }
        let (owner, before) =
            (Owner::Ait(table.into()), self.tables.insert(table.into(), entries.clone()).unwrap_or_default());
        let control = |id: &str| entries.iter().find(|entry| id_of(entry) == id).map(|entry| entry.control);
        self.release(|app| control(&app.id) == Some(Control::Kill), "kill");
        self.release(|app| app.owner == owner && control(&app.id).is_none(), "left_ait");
        let is_new =
            |entry: &&Application| !before.iter().any(|old| (id_of(old), old.control) == (id_of(entry), entry.control));
        let first = starter(&entries).filter(|first| starter(&before).is_none_or(|old| id_of(old) != id_of(first)));
        for entry in
            entries.iter().filter(|entry| (is_new(entry) || Some(*entry) == first) && entry.control != Control::Kill)
        {
            let app = App::listed(entry, owner.clone());
            let rival = self.all().find(|other| {
                other.state == State::Active
                    && other.autostart
                    && other.id != app.id
                    && matches!(other.owner, Owner::Ait(_))
            });
            let rival = rival.map(|rival| (rival.id.clone(), self.priority(&rival.id)));
            if Some(entry) == first && rival.as_ref().is_none_or(|(_, priority)| *priority < entry.priority) {
                rival.inspect(|(id, _)| _ = self.stop(id, "priority"));
                self.enter(App { autostart: true, ..app }, State::Active, "autostart");
            } else {
                self.enter(app, State::Ready, "present");
            }
        }
    }

    /// Programmes without ids are each taken to be new.
    pub fn handle_programme(&mut self, event_id: Option<u16>) {
        if self.programme.replace(event_id).is_some_and(|before| before != event_id || event_id.is_none()) {
            self.end_scope(|scope| scope == Scope::Programme, "program");
        }
    }

    pub fn handle_index(&mut self, component: u8, data_event: u8, quit_bits: Option<u8>, app_event: Option<u8>) {
        let before = self.carousels.get(&component).copied();
        self.carousels.insert(component, (data_event, app_event.or(before.and_then(|(_, known)| known))));
        // An application in a carousel goes by that one, and any other by the entry component, which is the lowest.
        let entry = self.carousels.keys().next().copied();
        let is_here = |app: &App| app.component().or(entry) == Some(component);
        if before.is_some_and(|(known, _)| known != data_event) {
            self.release(|app| app.has_started() && app.scope == Scope::DataEvent && is_here(app), "data_event");
        }
        if before.and_then(|(_, known)| known).zip(app_event).is_some_and(|(known, new)| known != new) {
            self.end_scope(|scope| scope == Scope::AppEvent, "app_event");
        }
        let is_raised = |flag: u8| quit_bits.is_some_and(|bits| bits << ((flag - 1) % 8) & 0x80 != 0);
        self.end_scope(|scope| matches!(scope, Scope::QuitSignal(flag @ 1..) if is_raised(flag)), "quit_signal");
    }

    pub(super) fn retune(&mut self) {
        self.release(|app| !(app.outlives_channel && app.has_started()), "channel");
        (self.tables, self.programme, self.carousels) = Default::default();
    }

    /// What a caller started stays, since that caller can stop it.
    pub(super) fn lose_signal(&mut self, is_kept: impl Fn(&str) -> bool) {
        let ends = |app: &App| match &app.owner {
            Owner::Caller => false,
            Owner::Ait(table) => !is_kept(table),
            Owner::Segment(_) | Owner::Direct => true,
        };
        self.release(ends, "lost");
        self.tables.retain(|table, _| is_kept(table));
    }

    /// Moves it to `state` where that is a legal step, and otherwise leaves it.
    pub(super) fn enter(&mut self, app: App, state: State, cause: &'static str) {
        let before = self.apps.get(&app.id).map_or(State::Released, |known| known.state);
        let is_legal = match state {
            State::Ready => before == State::Released,
            State::Suspended => before == State::Active,
            State::Active | State::Released => before != state,
        };
        if !is_legal || (before == State::Released && self.apps.len() >= MAX_APPS) {
            return;
        }
        // Who was told of its start is told of what follows.
        let destination = self
            .apps
            .get(&app.id)
            .filter(|known| known.has_started())
            .map_or(app.destination, |known| known.destination);
        let app = App { state, cause, destination, ..app };
        self.changes.push(app.clone());
        if state == State::Released {
            self.apps.remove(&app.id)
        } else {
            self.apps.insert(app.id.clone(), app)
        };
    }

    pub(super) fn release(&mut self, ends: impl Fn(&App) -> bool, cause: &'static str) -> usize {
        self.move_all(ends, State::Released, cause)
    }

    pub(super) fn move_all(&mut self, moves: impl Fn(&App) -> bool, state: State, cause: &'static str) -> usize {
        let chosen: Vec<_> = self.all().filter(|app| moves(app)).cloned().collect();
        chosen.into_iter().map(|app| self.enter(app, state, cause)).count()
    }

    fn end_scope(&mut self, ends: impl Fn(Scope) -> bool, cause: &'static str) {
        self.release(|app| app.has_started() && ends(app.scope), cause);
    }

    fn priority(&self, id: &str) -> u8 {
        self.tables.values().flatten().find(|entry| id_of(entry) == id).map_or(0, |entry| entry.priority)
    }
}

impl App {
    fn listed(entry: &Application, owner: Owner) -> Self {
        let scope = entry.url.as_ref().and_then(Scope::of_url).or(entry.scope).unwrap_or_default();
        Self {
            id: id_of(entry),
            name: entry.name.clone(),
            url: entry.url.clone(),
            scope,
            owner,
            outlives_channel: !entry.is_service_bound,
            ..Self::default()
        }
    }

    fn has_started(&self) -> bool {
        matches!(self.state, State::Active | State::Suspended)
    }

    fn component(&self) -> Option<u8> {
        let url = self.url.as_ref().filter(|url| url.scheme() == "arib-dc")?;
        u8::from_str_radix(url.path_segments()?.next()?, 16).ok()
    }
}

fn id_of(entry: &Application) -> String {
    format!("{}.{}", entry.organisation, entry.id)
}

/// Of those that start by themselves, the first with the highest priority.
fn starter(entries: &[Application]) -> Option<&Application> {
    let starters = entries.iter().filter(|entry| entry.control == Control::Autostart && entry.url.is_some());
    starters.rev().max_by_key(|entry| entry.priority)
}
