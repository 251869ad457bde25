//! Gives all of a film's moments at once, for a scan.

use std::fs::File;
use std::path::{Path, PathBuf};

use semcast_film::name::{self, FileKind};
use semcast_film::{Moments, container};
use semcast_io::files::first_bytes;
use semcast_io::input::Kind;
use tokio::task::spawn_blocking;

use super::context::SourceContext;
use crate::cues::MomentPlayer;
use crate::library::{Reading, misnamed_in};

/// Enough to tell a transport stream, or an MP4 that starts with event boxes.
const START: usize = 64 << 10;

/// What a scan has read of a film.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct FilmScan {
    /// The film, and the files that were found for it.
    pub files: Vec<PathBuf>,
    /// Seconds, where its file says.
    pub duration: Option<f64>,
    /// How many moments they hold.
    pub moments: usize,
    /// What is wrong with those files, in words.
    pub faults: Vec<String>,
    /// The files in the film's folder that no film there would find, in words.
    pub misnamed: Vec<String>,
}

impl FilmScan {
    /// Whether a file is a film that can hold no signal, unless it is a watermark.
    pub(crate) async fn is_film(path: &Path) -> bool {
        let path = path.to_owned();
        let judge = move || {
            let start =
                path.is_file().then(|| first_bytes(&path, START).ok()).flatten().filter(|start| !start.is_empty())?;
            let has_events = start.windows(4).any(|name| name == b"emsg");
            Some(match container::read(File::open(&path).ok()?) {
                Ok(Some(container)) => !container.is_fragmented && !has_events,
                _ => Self::has_film_name(&path) && Kind::of(&start, true).is_none() && has_film_magic(&start),
            })
        };
        spawn_blocking(judge).await.ok().flatten().unwrap_or_default()
    }

    pub(crate) fn has_film_name(path: &Path) -> bool {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        name::split(&name).is_some_and(|(_, kind)| kind == FileKind::Film) && path.is_file()
    }

    /// `is_film` is false for a file that was first read as a signal.
    pub(crate) async fn read(path: &Path, is_film: bool, context: &SourceContext) -> Self {
        let (path, library) = (path.to_owned(), context.parts.library.get());
        library.refresh().await;
        let read = move || {
            let files = library.find_beside(&path);
            let misnamed = std::path::absolute(&path).ok().and_then(|whole| whole.parent().map(misnamed_in));
            (files.read(), files.all.into_iter().map(|(_, path)| path).collect(), misnamed.unwrap_or_default())
        };
        let (Reading { film, mut faults, .. }, files, misnamed): (_, Vec<_>, _) =
            spawn_blocking(read).await.unwrap_or_default();
        let moments = Moments::of(&film);
        let last_row = film.sheet.timed().last().map(|(at, _)| *at + film.offsets.sheet);
        if let Some((row, end)) = last_row.zip(film.duration).filter(|(row, end)| row > end) {
            let (row, end) = (row.as_secs(), end.as_secs());
            faults.push(format!("the sheet has a row at {row} s, which never fires, since the film ends at {end} s"));
        }
        // What is wrong with a segment that has nothing beside it has been said already.
        faults.iter().filter(|_| is_film || files.len() > 1).for_each(|fault| context.fault("sidecar", fault));
        let scan = Self {
            files,
            duration: film.duration.map(crate::events::seconds),
            moments: moments.len(),
            faults,
            misnamed,
        };
        MomentPlayer::new(context.parts.lane.clone()).play_whole(moments, film.duration).await;
        scan
    }
}

/// Matroska that is damaged, AVI, a program stream, ASF, Ogg or FLV.
fn has_film_magic(start: &[u8]) -> bool {
    [&b"\x1A\x45\xDF\xA3"[..], b"RIFF", b"\0\0\x01\xBA", b"\x30\x26\xB2\x75", b"OggS", b"FLV"]
        .iter()
        .any(|magic| start.starts_with(magic))
}
