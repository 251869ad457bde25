//! Brings together what the player and the library know of an item.

use std::path::PathBuf;
use std::time::Duration;

use jiff::SignedDuration;
use semcast_film::{Film, Span};
use tokio::sync::watch;
use tokio::task::spawn_blocking;
use tokio::time::{sleep, timeout};
use tokio_util::task::AbortOnDropHandle;

use super::item::Item;
use super::report::Traits;
use crate::library::{Files, Library, Query, Reading, SourceLibrary};

const LOOK_EVERY: Duration = Duration::from_secs(1);
/// How long an item that is not found waits for the index to catch up.
const INDEX_TIMEOUT: Duration = Duration::from_millis(500);
/// Two copies of one cut differ by less than this.
const SAME_LENGTH: SignedDuration = SignedDuration::from_secs(2);
/// A player that skips a break gives positions up to this far inside it.
const SKIP_MARGIN: SignedDuration = SignedDuration::from_secs(1);

/// What the library has for an item.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Found {
    pub paths: Vec<PathBuf>,
    pub is_guess: bool,
    pub reading: Reading,
}

/// Looks an item up, and again whenever its files change. Dropping it ends that.
pub struct Lookup {
    pub query: Query,
    /// `None` until the first look.
    pub found: watch::Receiver<Option<Found>>,
    _task: AbortOnDropHandle<()>,
}

/// The edits that a player applies by itself, in order.
#[derive(Debug, Default)]
pub struct Edits {
    cuts: Vec<Span>,
    skipped: Vec<Span>,
}

impl Lookup {
    pub fn start(query: Query, library: SourceLibrary) -> Self {
        let (sender, found) = watch::channel(library.get().is_empty().then(Found::default));
        Self {
            query: query.clone(),
            found,
            _task: AbortOnDropHandle::new(tokio::spawn(watch_files(query, library, sender))),
        }
    }
}

async fn watch_files(query: Query, library: SourceLibrary, found: watch::Sender<Option<Found>>) {
    let mut files = look(&library.get(), &query, None).await;
    if files.as_ref().is_some_and(|(files, _)| files.all.is_empty()) {
        let _ = timeout(INDEX_TIMEOUT, library.get().refresh()).await;
        files = look(&library.get(), &query, None).await;
    }
    let mut known = Files::default();
    loop {
        if let Some((files, reading)) = files {
            let new = Some(Found {
                paths: files.all.iter().map(|(_, path)| path.clone()).collect(),
                is_guess: files.is_guess,
                reading,
            });
            if *found.borrow() != new {
                found.send_replace(new);
            }
            known = files;
        }
        sleep(LOOK_EVERY).await;
        files = look(&library.get(), &query, Some(known.clone())).await;
    }
}

/// `None` if what is `known` still holds.
async fn look(library: &Library, query: &Query, known: Option<Files>) -> Option<(Files, Reading)> {
    if library.is_empty() {
        return known.is_none_or(|known| known != Files::default()).then(Default::default);
    }
    let (library, query) = (library.clone(), query.clone());
    let look = move || {
        known.is_none_or(|known| !library.is_current(&known)).then(|| {
            let files = library.find(&query);
            let reading = files.read();
            (files, reading)
        })
    };
    spawn_blocking(look).await.ok()?
}

/// Also gives what is wrong with the library's files.
pub fn combine(item: &Item, found: &Found, traits: Traits) -> (Film, Vec<String>) {
    let Reading { mut film, mut faults, .. } = found.reading.clone();
    if let Some((own, played)) = film.duration.zip(item.duration).filter(|_| found.is_guess) {
        let (name, lengths) =
            (found.paths[0].display(), format!("{} s long, and what plays is {} s", own.as_secs(), played.as_secs()));
        if played < own / 2 {
            faults = vec![format!("{name} is {lengths}, so its moments are not used")];
            film = Film::default();
        } else if (own - played).abs() > SAME_LENGTH {
            faults.push(format!("{name} is {lengths}; it may be another cut, whose times need an offset"));
        }
    }
    let is_file_better = traits.has_rough_chapters && !found.is_guess && !film.chapters.is_empty();
    if !item.chapters.is_empty() && !is_file_better {
        film.chapters.clone_from(&item.chapters);
    }
    film.segments.clone_from(&item.segments);
    film.duration =
        if traits.applies_edits { film.duration.or(item.duration) } else { item.duration.or(film.duration) };
    (film, faults)
}

impl Edits {
    /// `played` is the item's length as the player gives it, which shows whether it has found the cuts.
    pub fn of(film: &Film, played: Option<SignedDuration>, file_length: Option<SignedDuration>) -> Self {
        let mut edits: Vec<_> = film.edits.iter().collect();
        edits.sort_by_key(|edit| edit.span.start);
        let mut cuts: Vec<_> = edits.iter().filter(|edit| edit.is_cut).map(|edit| edit.span.clone()).collect();
        cuts.dedup_by(|later, earlier| later.start < earlier.end);
        let removed: SignedDuration = cuts.iter().map(|cut| cut.end - cut.start).sum();
        if played.zip(file_length).is_some_and(|(played, whole)| whole - played < removed / 2) {
            return Self::default();
        }
        Self { cuts, skipped: edits.iter().map(|edit| edit.span.clone()).collect() }
    }

    /// From the player's time to the film's.
    pub fn film_time(&self, time: SignedDuration) -> SignedDuration {
        self.cuts.iter().fold(time, |time, cut| if cut.start <= time { time + (cut.end - cut.start) } else { time })
    }

    /// The same for where a seek has landed. Just after it skips a break, a player's time steps back into that.
    pub fn landing(&self, time: SignedDuration) -> SignedDuration {
        let time = self.film_time(time);
        let left = self.skipped.iter().find(|span| span.contains(&time) && span.end - time < SKIP_MARGIN);
        left.map_or(time, |span| span.end)
    }

    /// Where the last cut before `time` lies, both in the player's time.
    pub fn last_cut_before(&self, time: SignedDuration) -> SignedDuration {
        let places = self.cuts.iter().scan(SignedDuration::ZERO, |removed, cut| {
            let place = cut.start - *removed;
            *removed += cut.end - cut.start;
            Some(place)
        });
        places.take_while(|&place| place <= time).last().unwrap_or(time)
    }

    /// The start of the next stretch that the player may skip, until a report shows that it is playing it.
    pub fn limit(&self, reported: SignedDuration) -> Option<SignedDuration> {
        self.skipped.iter().find(|span| reported < (span.start + SKIP_MARGIN).min(span.end)).map(|span| span.start)
    }
}
