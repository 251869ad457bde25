//! Which entries go into which segment, and the writing of them.

use std::collections::{BTreeMap, HashMap};
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;

use anyhow::{Context, bail, ensure};
use jiff::SignedDuration;
use semcast_signal::id3::tag_of;
use semcast_signal::segment::Container;
use semcast_signal::{MediaTime, Stamp};
use semcast_studio::stream::mp4::{Boxes, Emsg};
use semcast_studio::stream::{ID3_SCHEME, SCHEME, ScheduledEm, Shifts, packed_audio, share, ticks};
use semcast_studio::transport::Tagger;

use super::Inputs;
use super::survey::{Segment, read};

/// Two listings of a segment whose times differ by less than this are one playing of it.
const SAME_TIME: SignedDuration = SignedDuration::from_millis(20);

#[derive(Default)]
pub struct Insertions<'a> {
    /// The `value` of boxes that hold a bare EM. Without one, they hold an ID3 tag.
    pub emsg_value: Option<u64>,
    /// By file, and by where the segment starts in it.
    by_file: HashMap<usize, BTreeMap<u64, Insertion<'a>>>,
    /// One for each track.
    taggers: Vec<Tagger>,
}

struct Insertion<'a> {
    segment: Segment,
    track: usize,
    /// The presentation's first picture, on this segment's timeline.
    zero: SignedDuration,
    entries: Vec<ScheduledEm<'a>>,
}

impl<'a> Insertions<'a> {
    /// Shares entries out among a track's segments, each given with its time from the first picture.
    pub fn assign(
        &mut self,
        inputs: &Inputs,
        track: Vec<(SignedDuration, Segment)>,
        entries: &[ScheduledEm<'a>],
    ) -> anyhow::Result<()> {
        let shares = share(entries, track.iter().map(|&(position, _)| position));
        for ((position, segment), own) in track.into_iter().zip(shares) {
            let (file, zero, number) = (segment.file, segment.start() - position, self.taggers.len());
            if let Some((file, range)) = segment.tables.clone() {
                let (start, segment) = (range.start, Segment { file, range, ..segment.clone() });
                self.by_file
                    .entry(file)
                    .or_default()
                    .insert(start, Insertion { segment, track: number, zero, entries: Vec::new() });
            }
            let insertion = self.by_file.entry(file).or_default().entry(segment.range.start);
            let insertion = insertion.or_insert(Insertion { segment, track: number, zero, entries: Vec::new() });
            if (insertion.zero - zero).abs() < SAME_TIME {
                insertion.entries.extend(own);
                insertion.entries.sort_by_key(|entry| entry.id);
                insertion.entries.dedup();
            } else if let Some(cue) = own.iter().chain(&insertion.entries).find(|entry| entry.is_cue()) {
                bail!(
                    "the cue at {} s falls in {:?}, which is played at two times and would repeat it; \
                     put the cues in the manifest, with mpd or daterange",
                    MediaTime::default() + cue.at,
                    inputs.files[file].name
                );
            }
        }
        self.taggers.push(Tagger::default());
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.by_file.is_empty()
    }

    /// Copies a file of `size` bytes, with what belongs in it.
    pub fn write(&mut self, file: usize, input: &File, size: u64, out: &mut impl Write) -> anyhow::Result<Shifts> {
        let in_file = self.by_file.remove(&file).unwrap_or_default();
        if in_file.values().any(|insertion| insertion.segment.container == Container::Mp4) {
            let added = in_file.iter().map(|(&start, insertion)| (start, self.boxes(insertion))).collect();
            return Ok(Boxes(input).rewrite(size, &added, out)?);
        }
        let (mut shifts, mut done) = (Shifts::default(), 0);
        for Insertion { segment, track, zero, entries } in in_file.into_values() {
            let Range { start, end } = segment.range;
            ensure!(start >= done, "two playlists cut it into segments at different places");
            copy(input, done..start, out)?;
            let (old, tags) =
                (read(input, start..end)?, entries.iter().map(|entry| (zero + entry.at, tag_of(entry.em.as_bytes()))));
            if segment.container == Container::Transport {
                let tags: Vec<_> =
                    tags.map(|(at, tag)| (Stamp::new(ticks(at, Stamp::HZ as u32) as u64), tag)).collect();
                let new = self.taggers[track].add_tags(&old, &tags)?;
                shifts.replace_packets(start, &old, &new);
                out.write_all(&new)?;
            } else {
                let tags: Vec<_> = tags.map(|(at, tag)| (at - segment.start(), tag)).collect();
                let new = packed_audio::add_tags(&old, &tags, segment.start() <= zero);
                let new = new.context(
                    "it is not AAC, and decoders of other audio stumble over tags between frames; use daterange",
                )?;
                shifts.replace(start, &old, &new);
                out.write_all(&new)?;
            }
            done = end;
        }
        copy(input, done..size, out)?;
        Ok(shifts)
    }

    fn boxes(&self, insertion: &Insertion<'_>) -> Vec<u8> {
        let timescale = insertion.segment.opening.map_or(0, |opening| opening.timescale);
        let boxed = |&ScheduledEm { id, at, lasts, em }: &ScheduledEm<'_>| {
            let (scheme, value, data) = match self.emsg_value {
                Some(value) => (SCHEME, value.to_string(), em.into()),
                None => (ID3_SCHEME, String::new(), tag_of(em.as_bytes())),
            };
            Emsg { scheme, value: &value, id, at: insertion.zero + at, lasts, data: &data }.to_bytes(timescale)
        };
        insertion.entries.iter().flat_map(boxed).collect()
    }
}

fn copy(mut input: &File, range: Range<u64>, out: &mut impl Write) -> anyhow::Result<()> {
    input.seek(SeekFrom::Start(range.start))?;
    let size = range.end - range.start;
    ensure!(io::copy(&mut input.take(size), out)? == size, "it was cut short while it was read");
    Ok(())
}
