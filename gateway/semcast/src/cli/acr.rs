//! `semcast acr`

mod folder;

use std::ffi::OsString;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use clap::{Args, Subcommand};
use indicatif::{ProgressBar, ProgressStyle};
use jiff::SignedDuration;
use semcast_acr::audio::{Extractor, Fingerprint, Index, Match, RATE, Reference, duration_of};
use semcast_gateway::LIBRARY_LOCATOR;
use semcast_io::media::audio::{self, Sound};
use semcast_io::media::ffmpeg::Input;
use semcast_io::media::index;
use semcast_signal::atsc::Trigger;
use serde::Serialize;

use super::terminal::{plain, print, print_list};
use super::{WrongUsage, stop_request};

const MAX_LOCATOR: usize = 2048;
/// So that a stream without an end is refused before it fills the memory.
const MAX_PROGRAMME: SignedDuration = SignedDuration::from_hours(24);
/// A long clip is searched for in overlapping pieces of this many samples, until one is known.
const PIECE: usize = 6 * RATE as usize;
const MAX_CLIP: SignedDuration = SignedDuration::from_mins(10);

#[derive(Args)]
pub struct Options {
    #[command(subcommand)]
    action: Action,
}

#[derive(Subcommand)]
enum Action {
    /// Add the sound of a film, or of a folder of films, to an index, which is made if there is none
    Add {
        #[command(flatten)]
        db: Db,
        /// Its name, which is also where its tables are: host/path, as in tv.example/cooking-12 [default for
        /// a file: library/FOLDER/FILE]
        #[arg(long, value_parser = locator)]
        locator: Option<String>,
        /// A file, a folder whose new films are added, a URL, or - for standard input. All but WAV needs ffmpeg
        media: OsString,
    },
    /// List the programmes of an index
    List {
        #[command(flatten)]
        db: Db,
        /// Print JSON Lines on a terminal too
        #[arg(long)]
        json: bool,
    },
    /// Take programmes out of an index
    #[command(visible_alias = "rm")]
    Remove {
        #[command(flatten)]
        db: Db,
        /// The same as LOCATOR
        #[arg(long, value_name = "LOCATOR")]
        locator: Vec<String>,
        #[arg(value_name = "LOCATOR", required_unless_present = "locator")]
        locators: Vec<String>,
    },
    /// Print a line of JSON for each clip: the programme that it is from, and where in it the clip starts
    Match {
        #[command(flatten)]
        db: Db,
        /// A file, a URL, a capture device such as pulse:default, or - for standard input
        #[arg(value_name = "CLIP", required = true)]
        clips: Vec<OsString>,
    },
}

#[derive(Args)]
struct Db {
    /// The index
    #[arg(long = "db", value_name = "FILE")]
    path: PathBuf,
}

#[derive(Serialize)]
struct ReferenceInfo {
    locator: String,
    duration: f64,
    bytes: usize,
}

#[derive(Default, Serialize)]
struct Answer {
    clip: String,
    locator: Option<String>,
    position: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    score: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<Reason>,
}

/// Of the reasons that the pieces of a clip give, the greatest stands.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
enum Reason {
    TooShort,
    Silence,
    Unknown,
    NoSound,
    Unreadable,
}

pub async fn run(Options { action }: Options) -> anyhow::Result<()> {
    match action {
        Action::Add { db, locator: Some(_), media } if Path::new(&media).is_dir() => {
            bail!(WrongUsage(format!(
                "{} is a folder, whose films get their own names in {}; leave out --locator",
                media.display(),
                db.path.display()
            )))
        }
        Action::Add { db, locator: Some(locator), media } => add(&db.path, locator, &Input::parse(media)).await,
        Action::Add { db, locator: None, media } if Path::new(&media).exists() => {
            folder::add(&db.path, media.as_ref()).await
        }
        Action::Add { media, .. } => {
            bail!(WrongUsage(format!("{} is no file or folder, so it needs a --locator", Input::parse(media))))
        }
        Action::Match { db, clips } => match_all(&index::open(&db.path)?, &clips).await,
        Action::Remove { db, locator, locators } => remove(&db.path, [locator, locators].concat()),
        Action::List { db, json } => {
            let entries: Vec<_> = index::open(&db.path)?.programmes().map(ReferenceInfo::of).collect();
            Ok(print_list(&entries, json, "The index is empty.", ReferenceInfo::readable)?)
        }
    }
}

async fn add(db: &Path, locator: String, media: &Input) -> anyhow::Result<()> {
    if matches!(media, Input::Device { .. }) {
        bail!(WrongUsage(format!("{media} is a capture device, which has no end; record it to a file first")));
    }
    // A damaged index is refused before an hour of film is decoded for it.
    index::open_or_new(db)?;
    let programme = tokio::select! {
        biased;
        () = stop_request()? => bail!("interrupted; the index is as it was"),
        read = read_programme(&locator, media) => read.with_context(|| format!("cannot add {media}"))?,
    };
    keep(db, programme)?;
    if !locator.starts_with(LIBRARY_LOCATOR)
        && !locator.parse::<Trigger>().is_ok_and(|trigger| trigger.locator == locator)
    {
        note(&format!("{locator} is not host/path, so no tables can be fetched for it"));
    }
    Ok(())
}

fn keep(db: &Path, programme: Reference) -> anyhow::Result<()> {
    let entry = ReferenceInfo::of(&programme);
    if index::update(db, |index| Ok(index.insert(programme)))?.is_some() {
        note(&format!("replaced what the index held for {}", entry.locator));
    }
    Ok(print(&entry, false, || format!("added {}", entry.readable()))?)
}

async fn read_programme(locator: &str, media: &Input) -> anyhow::Result<Reference> {
    let mut sound = Sound::open(media).await?;
    let (mut extractor, mut programme) = (Extractor::default(), Reference::new(locator));
    let template = if sound.duration().is_some() { "{wide_bar} {msg}, {eta} left" } else { "{spinner} {msg}" };
    let progress = ProgressBar::new(sound.duration().map_or(0, |duration| duration.as_secs().unsigned_abs()));
    progress.set_style(ProgressStyle::with_template(template)?);
    while let Some(samples) = sound.next().await? {
        programme.extend(&extractor.push(&samples));
        ensure!(programme.end() <= MAX_PROGRAMME, "it is longer than {MAX_PROGRAMME:#}");
        progress.set_position(programme.end().as_secs().unsigned_abs());
        progress.set_message(format!("{} of sound read", clock(programme.end().as_secs())));
    }
    ensure!(programme.end() >= Fingerprint::SHORTEST, "it is too short to be recognised");
    ensure!(!programme.is_silent(), "it is silent or never changes, so it could never be recognised");
    Ok(programme)
}

fn remove(db: &Path, mut locators: Vec<String>) -> anyhow::Result<()> {
    locators.sort();
    locators.dedup();
    let removed: Vec<_> = index::update(db, |index| {
        let missing = |locator| format!("{locator} is not in the index {}; nothing was removed", db.display());
        locators.iter().map(|locator| index.remove(locator).with_context(|| missing(locator))).collect()
    })?;
    let show = |entry: ReferenceInfo| print(&entry, false, || format!("removed {}", entry.readable()));
    Ok(removed.iter().map(ReferenceInfo::of).try_for_each(show)?)
}

/// A clip that cannot be read still gets its line, and the others their answers.
async fn match_all(index: &Index, clips: &[OsString]) -> anyhow::Result<()> {
    let mut unread = 0;
    for clip in clips {
        let input = Input::parse(clip);
        let found = match_clip(index, &input).await.unwrap_or_else(|error| {
            note(&format!("cannot read {input}: {error}"));
            unread += 1;
            Err(if matches!(error, audio::Error::NoSound) { Reason::NoSound } else { Reason::Unreadable })
        });
        let clip = clip.to_string_lossy().into();
        let answer = match found {
            Ok(Match { locator, position, score }) => Answer {
                clip,
                locator: Some(locator),
                position: Some(seconds(position)),
                score: Some((f64::from(score) * 100.0).round() / 100.0),
                reason: None,
            },
            Err(reason) => Answer { clip, reason: Some(reason), ..Answer::default() },
        };
        print(&answer, false, || plain(&semcast_gateway::events::to_json(&answer)))?;
    }
    ensure!(unread == 0, "{unread} of {} clips could not be read", clips.len());
    Ok(())
}

async fn match_clip(index: &Index, clip: &Input) -> Result<Result<Match, Reason>, audio::Error> {
    let mut sound = Sound::open(clip).await?;
    let (mut samples, mut passed, mut has_ended, mut reason) =
        (Vec::new(), SignedDuration::ZERO, false, Reason::TooShort);
    loop {
        while samples.len() <= PIECE && !has_ended {
            match sound.next().await? {
                Some(more) => samples.extend(more),
                None => has_ended = true,
            }
        }
        let fingerprint = Fingerprint::of_samples(&samples[..samples.len().min(PIECE)]);
        if let Some(found) = index.search(&fingerprint).into_iter().next() {
            return Ok(Ok(Match { position: found.position - passed, ..found }));
        }
        if !fingerprint.is_too_short() {
            reason = reason.max(if fingerprint.is_silent() { Reason::Silence } else { Reason::Unknown });
        }
        if samples.len() <= PIECE || passed >= MAX_CLIP {
            return Ok(Err(reason));
        }
        samples.drain(..PIECE / 2);
        passed += duration_of(PIECE as i64 / 2);
    }
}

impl ReferenceInfo {
    fn of(programme: &Reference) -> Self {
        Self { locator: programme.locator().into(), duration: seconds(programme.end()), bytes: programme.size() }
    }

    fn readable(&self) -> String {
        let size = bytesize::ByteSize(self.bytes as u64).display().si();
        plain(&format!("{}  {}  {size}", self.locator, clock(self.duration.round() as i64)))
    }
}

fn locator(text: &str) -> Result<String, String> {
    match text.trim() {
        text if (1..=MAX_LOCATOR).contains(&text.len()) && plain(text) == text => Ok(text.into()),
        _ => Err(format!("a locator is 1 to {MAX_LOCATOR} bytes of plain text, such as tv.example/cooking-12")),
    }
}

fn seconds(duration: SignedDuration) -> f64 {
    duration.as_millis_f64().round() / 1000.0
}

fn clock(seconds: i64) -> String {
    format!("{}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)
}

fn note(text: &str) {
    let _ = writeln!(io::stderr(), "semcast: {}", plain(text));
}
