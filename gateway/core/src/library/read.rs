//! Reads an item's files.

use std::fs::File;
use std::path::Path;

use semcast_film::name::FileKind;
use semcast_film::sidecar::edl::Edit;
use semcast_film::sidecar::{Fault, MAX_SIDECAR, Parsed, comskip, edl, offset, wind};
use semcast_film::{Film, container};
use semcast_io::files::first_bytes_at_once;
use semcast_studio::{MAX_SHEET, Sheet};

use super::Files;

/// Stands in for the film's rate where a file is checked without its film.
const ANY_RATE: f64 = 25.0;

/// What an item's files say, and what is wrong with them.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Reading {
    pub film: Film,
    /// Each names its file, and its line where it has one.
    pub faults: Vec<String>,
    frame_rate: Option<f64>,
}

impl Files {
    pub fn read(&self) -> Reading {
        let mut reading = Reading { faults: self.problems.clone(), ..Reading::default() };
        // An EDL may need the frame rate of the film or of Comskip's list, and replaces that list's breaks.
        for kind in [FileKind::Film, FileKind::Text, FileKind::Edl, FileKind::Zip, FileKind::Sheet, FileKind::Offset] {
            let count = if kind == FileKind::Text { usize::MAX } else { 1 };
            self.of_kind(kind).take(count).for_each(|path| reading.add(path, kind));
        }
        reading
    }
}

/// One file, without its film. It is left unread unless it is a plain file under `root`.
pub fn alone(path: &Path, kind: FileKind, root: &Path) -> Reading {
    let mut reading = Reading { frame_rate: Some(ANY_RATE), ..Reading::default() };
    if path.canonicalize().is_ok_and(|real| real.starts_with(root) && real.is_file()) {
        reading.add(path, kind);
    }
    reading
}

impl Reading {
    fn add(&mut self, path: &Path, kind: FileKind) {
        let shown = path.display();
        match self.take(path, kind) {
            Ok(faults) => {
                self.faults.extend(faults.iter().map(|fault| format!("{shown}, line {}: {}", fault.line, fault.what)))
            }
            Err(error) => self.faults.push(format!("{shown} cannot be read: {error}")),
        }
    }

    fn take(&mut self, path: &Path, kind: FileKind) -> std::io::Result<Vec<Fault>> {
        fn keep<T>(parsed: Parsed<T>, place: &mut T) -> Vec<Fault> {
            *place = parsed.value;
            parsed.faults
        }
        let (film, bytes) = (&mut self.film, || first_bytes_at_once(path, MAX_SIDECAR + 1));
        Ok(match kind {
            FileKind::Film => {
                let found = container::read(File::open(path)?)?.unwrap_or_default();
                (film.duration, film.chapters) = (found.duration, found.chapters);
                self.frame_rate = found.frame_rate;
                Vec::new()
            }
            FileKind::Sheet => {
                let (value, faults) = Sheet::parse_good_rows(&first_bytes_at_once(path, MAX_SHEET + 1)?, None);
                keep(Parsed { value, faults }, &mut film.sheet)
            }
            FileKind::Edl => keep(edl::parse(&bytes()?, self.frame_rate), &mut film.edits),
            FileKind::Offset => keep(offset::parse(&bytes()?), &mut film.offsets),
            FileKind::Text => match bytes()? {
                bytes if comskip::is_list(&bytes) => {
                    let Parsed { value: list, faults } = comskip::parse(&bytes, self.frame_rate);
                    self.frame_rate = self.frame_rate.or(list.frame_rate);
                    film.edits = list.breaks.into_iter().map(|span| Edit { span, is_cut: false }).collect();
                    faults
                }
                bytes if wind::is_track(&bytes) => keep(wind::parse(&bytes), &mut film.wind),
                _ => Vec::new(),
            },
            FileKind::Zip if film.wind.is_empty() && path.metadata()?.len() <= wind::MAX_ARCHIVE => {
                wind::unzip(File::open(path)?)?
                    .map(|bytes| keep(wind::parse(&bytes), &mut film.wind))
                    .unwrap_or_default()
            }
            FileKind::Zip => Vec::new(),
        })
    }
}
