//! Wind tracks, in the format of HTFanControl.

use std::io::{self, Read, Seek};

use jiff::SignedDuration;
use zip::ZipArchive;

use super::{MAX_SIDECAR, Parsed, decode, quoted, signed_time, time};

/// The level of a fan at rest.
pub const OFF: &str = "OFF";
const LEVELS: [&str; 5] = [OFF, "ECO", "LOW", "MED", "HIGH"];
const MAX_LEVEL: usize = 64;
/// Bytes of an archive, which also holds the fingerprints of a whole film.
pub const MAX_ARCHIVE: u64 = 64 << 20;

/// Each level holds from its time until the next.
pub type Track = Vec<(SignedDuration, String)>;

/// Whether a text file is a wind track, and not somebody's notes. One of its first rows has to name a fan's level, or
/// most of them have to be a track's.
pub fn is_track(bytes: &[u8]) -> bool {
    let text = decode(bytes);
    let rows: Vec<_> =
        text.lines().map(str::trim).filter(|line| !line.is_empty() && !is_remark(line)).take(20).collect();
    let names_level =
        |line: &&str| line.contains(':') && cells(line).iter().any(|cell| LEVELS.contains(&cell.as_str()));
    let good = rows.iter().filter(|line| cells(line)[0].contains(':') && row(line).is_ok());
    rows.iter().any(names_level) || good.count() * 2 >= rows.len().max(1)
}

pub fn parse(bytes: &[u8]) -> Parsed<Track> {
    let (mut offset, mut is_offset_on) = (SignedDuration::ZERO, false);
    let mut parsed = Parsed::by_lines(bytes, |track: &mut Track, line| {
        if !is_remark(line) {
            track.push(row(line)?);
        } else if line.trim_start_matches('"').starts_with('#') && track.is_empty() {
            let line = line.to_lowercase();
            is_offset_on |= line.contains("enableoffset");
            let stated = line.split_once("offset:").and_then(|(_, rest)| rest.rsplit_once('(')?.1.split_once(')'));
            offset = stated.and_then(|(stated, _)| signed_time(stated).ok()).unwrap_or(offset);
        }
        Ok(())
    });
    parsed.value.iter_mut().filter(|_| is_offset_on).for_each(|(at, _)| *at += offset);
    parsed
}

/// The bytes of the track in an archive. `None` if it holds none.
pub fn unzip(archive: impl Read + Seek) -> io::Result<Option<Vec<u8>>> {
    let mut archive = ZipArchive::new(archive)?;
    let mut texts: Vec<_> = (0..archive.len())
        .filter_map(|index| Some((archive.name_for_index(index)?.ok()?.to_ascii_lowercase(), index)))
        .filter(|(name, _)| name.ends_with(".txt"))
        .map(|(name, index)| (!name.ends_with("commands.txt"), index))
        .collect();
    texts.sort_unstable();
    let Some(&(_, index)) = texts.first() else { return Ok(None) };
    let mut bytes = Vec::new();
    archive.by_index(index)?.take(MAX_SIDECAR as u64 + 1).read_to_end(&mut bytes)?;
    Ok(Some(bytes).filter(|bytes| is_track(bytes)))
}

/// A spreadsheet saves an empty row as its delimiters.
fn is_remark(line: &str) -> bool {
    let line = line.trim_start_matches('"');
    ["#", "//", r"\\"].iter().any(|mark| line.starts_with(mark)) || cells(line).iter().all(String::is_empty)
}

/// In capitals, and never none. Where a spreadsheet has parted them with semicolons or tabs, a comma is a decimal mark.
fn cells(line: &str) -> Vec<String> {
    let line = line.split("//").next().unwrap_or_default();
    let delimiter = [';', '\t'].into_iter().find(|&one| {
        line.split(one)
            .next()
            .is_some_and(|first| first != line && !first.contains(char::is_alphabetic) && !first.ends_with(','))
    });
    line.split(delimiter.unwrap_or(',')).map(|cell| cell.trim().trim_matches('"').trim().to_uppercase()).collect()
}

/// A row may command other things beside the fan.
fn row(line: &str) -> Result<(SignedDuration, String), String> {
    let cells = cells(line);
    let (at, words) = cells
        .split_first()
        .filter(|(_, words)| !words.is_empty())
        .ok_or("write it as TIME,LEVEL, such as 00:12:31.500,HIGH")?;
    if words.len() > 1 && !words[1].is_empty() && words[0].parse::<u32>().is_ok() {
        return Err("write the time with a point, such as 00:12:31.500".into());
    }
    let level = words.iter().find(|word| LEVELS.contains(&word.as_str())).unwrap_or(&words[0]);
    if level.is_empty() || level.len() > MAX_LEVEL || level.contains(char::is_control) {
        return Err(format!("{} is not a level, such as LOW or HIGH", quoted(level)));
    }
    Ok((time(at)?, level.clone()))
}

#[cfg(test)]
mod tests {
    use std::io::{Cursor, Write};

    use proptest::prelude::*;
    use zip::write::SimpleFileOptions;

    use super::*;
    use crate::sidecar::testing::{any_editor, saved};

    fn levels(parsed: &Parsed<Track>) -> Vec<(i128, &str)> {
        parsed.value.iter().map(|(at, level)| (at.as_millis(), level.as_str())).collect()
    }

    #[test]
    fn the_header_s_offset_counts_only_when_it_is_enabled() {
        let text = "# Alien\n# Offset: Other release (-00:00:02.000)\n// calm\n00:00:10.500,low\n00:00:11,MIST,HIGH\n00:00:12,\n";
        let parsed = parse(text.as_bytes());
        assert_eq!((levels(&parsed), parsed.faults[0].line), (vec![(10_500, "LOW"), (11_000, "HIGH")], 6));
        assert_eq!(levels(&parse(format!("# EnableOffset\n{text}").as_bytes()))[0], (8500, "LOW"));
    }

    #[test]
    fn a_track_that_a_spreadsheet_has_saved_is_the_same_or_is_named_as_faulty() {
        for text in ["00:00:01,5;LOW\n;", "00:00:01.5\tlow", "\"00:00:01.5\",\"LOW\"\n,,", "00:00:01.5,\tLOW"] {
            let parsed = parse(text.as_bytes());
            assert!(
                is_track(text.as_bytes()) && parsed.faults.is_empty() && levels(&parsed) == [(1500, "LOW")],
                "{text}"
            );
        }
        assert!(is_track(b"LOW,00:00:01.5") && parse(b"LOW,00:00:01.5").faults.len() == 1);
    }

    #[test]
    fn notes_are_no_track() {
        assert!(!is_track(b"Ripped in 2019, from the disc.\n1, 2 and 3 are in the box.") && !is_track(b""));
    }

    #[test]
    fn the_track_of_an_archive_is_found() {
        let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
        for (name, text) in [("readme.txt", "hello"), ("Commands.txt", "00:00:01.000,ECO")] {
            archive.start_file(name, SimpleFileOptions::default()).unwrap();
            archive.write_all(text.as_bytes()).unwrap();
        }
        assert_eq!(unzip(archive.finish().unwrap()).unwrap().unwrap(), b"00:00:01.000,ECO");
        assert!(unzip(Cursor::new(b"PK")).is_err());
    }

    proptest! {
        #[test]
        fn any_editor_gives_the_same(rows in prop::collection::vec((0..3_600_000i128, 0..5usize), 1..9), editor in any_editor()) {
            let rows: Vec<_> = rows.into_iter().map(|(at, level)| (at, LEVELS[level])).collect();
            let line = |(at, level): &(i128, &str)| format!("00:{:02}:{:02}.{:03},{level}\n", at / 60_000, at / 1000 % 60, at % 1000);
            let bytes = saved(&format!("# 風\n{}", rows.iter().map(line).collect::<String>()), editor);
            let parsed = parse(&bytes);
            prop_assert!(is_track(&bytes) && parsed.faults.is_empty());
            prop_assert_eq!(levels(&parsed), rows);
        }
    }
}
