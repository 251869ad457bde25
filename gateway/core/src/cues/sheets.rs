//! The tables of content whose cues lie in a folder. They never come from the network.

use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, ensure};
use jiff::SignedDuration;
use semcast_signal::atsc::{MAX_TABLES, Tables, Tpt};
use semcast_studio::{MAX_SHEET, Sheet, tables};

/// In the order of preference.
const EXTENSIONS: [&str; 4] = ["xml", "csv", "tsv", "jsonl"];

/// Tables that come from a sheet are given with it, and have `offset` added to their times.
pub fn read(path: &Path, locator: &str, offset: SignedDuration) -> anyhow::Result<(Tables, Sheet)> {
    let (mut tables, sheet) = parse(path, locator, offset).with_context(|| format!("cannot use {}", path.display()))?;
    let id = std::mem::replace(&mut tables.tpts[0].id, locator.into());
    tables.amts.iter_mut().filter(|amt| amt.segment == id).for_each(|amt| amt.segment = locator.into());
    tables.coming.clear();
    Ok((tables, sheet))
}

/// For a programme that has no cues.
pub fn empty(locator: &str) -> Tables {
    Tables { tpts: vec![Tpt { id: locator.into(), ..Tpt::default() }], ..Tables::default() }
}

/// The only file goes with the only programme, whatever their names.
pub fn find(folder: &Path, locator: &str, is_only: bool) -> Option<PathBuf> {
    let parts: Vec<_> = locator.split('/').filter(|part| !matches!(*part, "" | "." | "..")).collect();
    let (name, parents) = parts.split_last()?;
    let is_named = |path: &PathBuf| {
        [path.file_stem(), path.file_name()].iter().flatten().any(|own| own.eq_ignore_ascii_case(name))
    };
    let named =
        (0..=parents.len()).find_map(|skip| files(&folder.join(parents[skip..].join("/"))).into_iter().find(is_named));
    named.or_else(|| Some(files(folder)).filter(|all| is_only && all.len() == 1)?.pop())
}

fn files(folder: &Path) -> Vec<PathBuf> {
    let ranked = |path: PathBuf| {
        let rank =
            EXTENSIONS.iter().position(|known| path.extension().is_some_and(|own| own.eq_ignore_ascii_case(known)))?;
        (path.is_file() && !path.file_name()?.as_encoded_bytes().starts_with(b".")).then_some((rank, path))
    };
    let mut all: Vec<_> =
        fs::read_dir(folder).into_iter().flatten().flatten().filter_map(|entry| ranked(entry.path())).collect();
    all.sort();
    all.into_iter().map(|(_, path)| path).collect()
}

fn parse(path: &Path, locator: &str, offset: SignedDuration) -> anyhow::Result<(Tables, Sheet)> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_SHEET as u64 + 1).read_to_end(&mut bytes)?;
    if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("xml")) {
        ensure!(bytes.len() <= MAX_TABLES, "it is over the limit of {} MiB", MAX_TABLES >> 20);
        return Ok((Tables::parse(&bytes, None)?, Sheet::default()));
    }
    let sheet = Sheet::parse(&bytes, None)
        .map_err(|faults| anyhow!(faults.iter().take(3).map(ToString::to_string).collect::<Vec<_>>().join("; ")))?;
    let mut moved = sheet.clone();
    moved.cues.iter_mut().for_each(|cue| cue.at = cue.at.map(|at| at + offset).filter(|at| !at.is_negative()));
    Ok((tables::build(&moved, locator), sheet))
}
