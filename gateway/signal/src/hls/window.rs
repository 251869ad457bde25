//! Puts the reloads of a live playlist on one timeline.

use std::collections::{HashMap, HashSet, VecDeque};

use jiff::{SignedDuration, Timestamp};

use super::{Attributes, Media};
use crate::MediaTime;

/// A cache may answer with a playlist that is this many segments behind the last.
const MAX_STALENESS: u64 = 2;
const MAX_RANGES: usize = 256;
const MAX_DATE_DRIFT: SignedDuration = SignedDuration::from_secs(2);

#[derive(Debug, Default)]
pub struct Window {
    first_sequence: u64,
    /// The start and date of each segment of the last playlist.
    segments: Vec<(MediaTime, Option<Timestamp>)>,
    end: MediaTime,
    epoch: u64,
    /// Date range tags of earlier playlists, newest first, which a later tag may still add to.
    ranges: VecDeque<String>,
    /// Its breaks are marked on every segment, so a segment without a mark is outside one.
    marks_every_segment: bool,
}

impl Window {
    /// The first playlist will start at `start`.
    pub fn starting_at(start: MediaTime) -> Self {
        Self { end: start, ..Self::default() }
    }

    /// Moves a playlist's times onto the timeline, and says whether it has new segments. `None` for a stale one.
    pub fn place(&mut self, media: &mut Media) -> Option<bool> {
        let (known_end, new_end) =
            (self.first_sequence + self.segments.len() as u64, media.first_sequence + media.segments.len() as u64);
        let shared = self.first_sequence.max(media.first_sequence);
        let old = self.segments.get((shared - self.first_sequence) as usize);
        let overlap = old.zip(media.segments.get((shared - media.first_sequence) as usize));
        let is_redated = overlap.is_some_and(|((_, old), new)| {
            old.zip(new.date).is_some_and(|(old, new)| old.duration_until(new).abs() > MAX_DATE_DRIFT)
        });
        let is_restart =
            !media.segments.is_empty() && (new_end + MAX_STALENESS < known_end || (is_redated && new_end <= known_end));
        let shift = match overlap {
            _ if is_restart || self.segments.is_empty() => self.end - media.start,
            _ if new_end < known_end || media.segments.is_empty() => return None,
            Some(((start, _), new)) => *start - new.start,
            None => self.end + self.unseen(media, known_end) - media.start,
        };
        for segment in &mut media.segments {
            (segment.start, segment.end) = (segment.start + shift, segment.end + shift);
        }
        let follows_gap = !self.segments.is_empty() && (is_restart || media.first_sequence > known_end);
        self.marks_every_segment |= media.cue_tags.iter().any(|(_, line)| line.starts_with("#EXT-X-CUE-OUT-CONT"));
        media.has_missed_cues = follows_gap && self.marks_every_segment;
        self.recall_ranges(media, is_restart);
        self.epoch += u64::from(is_restart);
        (media.start, media.end, media.epoch) = (media.start + shift, media.end + shift, self.epoch);
        self.segments = media.segments.iter().map(|segment| (segment.start, segment.date)).collect();
        self.first_sequence = media.first_sequence;
        Some(std::mem::replace(&mut self.end, media.end) != media.end)
    }

    /// Puts back the tags that have left the playlist, before those that go on with the same range.
    fn recall_ranges(&mut self, media: &mut Media, is_restart: bool) {
        fn attributes(line: &str) -> Attributes<'_> {
            Attributes::parse(line.split_once(':').map_or("", |(_, list)| list))
        }
        self.ranges.retain(|_| !is_restart);
        let lines: HashSet<_> = media.date_ranges.iter().map(|(_, line)| line.as_str()).collect();
        let firsts: HashMap<_, _> =
            media.date_ranges.iter().rev().map(|(_, line)| attributes(line)).map(|tag| (tag.get("ID"), tag)).collect();
        self.ranges.retain(|line| !lines.contains(line.as_str()));
        let goes_on = |old: &Attributes<'_>| {
            let is_same = |new: &Attributes<'_>| {
                new.get("SCTE35-IN").is_some()
                    || new.get("START-DATE").is_none_or(|date| old.get("START-DATE") == Some(date))
            };
            firsts.get(&old.get("ID")).is_some_and(is_same)
        };
        let recalled: Vec<_> =
            self.ranges.iter().rev().filter(|line| goes_on(&attributes(line))).map(|line| (0, line.clone())).collect();
        media.date_ranges.iter().for_each(|(_, line)| self.ranges.push_front(line.clone()));
        self.ranges.truncate(MAX_RANGES);
        media.date_ranges.splice(..0, recalled);
    }

    /// How long the segments were that came and went during an outage.
    fn unseen(&self, media: &Media, known_end: u64) -> SignedDuration {
        let count = i32::try_from(media.first_sequence.saturating_sub(known_end)).unwrap_or(i32::MAX);
        let by_date = || {
            let (start, date) = *self.segments.last().filter(|_| count > 0)?;
            Some(start + media.segments.first()?.date?.duration_since(date?) - self.end)
        };
        by_date().filter(|length| length.is_positive()).unwrap_or(media.target.saturating_mul(count))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::Span;
    use crate::hls::Playlist;
    use crate::manifest::Timed;

    fn playlist(first: u64) -> Media {
        let text = format!(
            "#EXTM3U\r\n#EXT-X-MEDIA-SEQUENCE:{first}\r\n{}",
            "#EXT-X-CUE-IN\r\n#EXTINF:2,\r\ns.ts\r\n".repeat(4)
        );
        let Ok(Playlist::Media(media)) = Playlist::parse(&text, &"http://h/".parse().unwrap()) else { panic!() };
        *media
    }

    fn placed(window: &mut Window, first: u64, tags: &str) -> Vec<Timed> {
        let text = format!(
            "#EXTM3U\n#EXT-X-MEDIA-SEQUENCE:{first}\n#EXT-X-PROGRAM-DATE-TIME:2026-01-01T00:00:{first:02}Z\n{tags}\n#EXTINF:1,\ns.ts"
        );
        let Ok(Playlist::Media(mut media)) = Playlist::parse(&text, &"http://h/".parse().unwrap()) else { panic!() };
        window.place(&mut media);
        media.messages(false).messages
    }

    #[test]
    fn a_range_is_ended_by_a_tag_that_comes_after_its_first_has_left() {
        let mut window = Window::default();
        let opening =
            placed(&mut window, 0, r#"#EXT-X-DATERANGE:ID="a",START-DATE="2026-01-01T00:00:00Z",SCTE35-OUT=0xFC"#);
        placed(&mut window, 1, "");
        let closing = placed(&mut window, 2, r#"#EXT-X-DATERANGE:ID="a",DURATION=2"#);
        assert_eq!(closing[0].message.identity, opening[0].message.identity);
        assert!(matches!(closing[1].message.spans[..], [Span::Close { .. }]));
    }

    #[test]
    fn after_an_outage_the_marks_say_whether_a_break_is_on() {
        let mut window = Window::default();
        placed(&mut window, 0, "#EXT-X-CUE-OUT-CONT:1/30");
        assert!(matches!(placed(&mut window, 9, "")[0].message.spans[..], [Span::Close { .. }]));
        assert!(placed(&mut window, 10, "").is_empty());
        assert!(matches!(
            placed(&mut window, 20, "#EXT-X-CUE-OUT-CONT:1/30")[0].message.spans[..],
            [Span::Open { .. }]
        ));
    }

    proptest! {
        #[test]
        fn a_segment_keeps_its_time_through_reloads_stale_copies_and_outages(steps in prop::collection::vec((0..9u64, 0..3u64), 1..20)) {
            let (mut window, mut first) = (Window::default(), 100);
            window.place(&mut playlist(first));
            for (step, staleness) in steps {
                first += step;
                let mut media = playlist(first);
                prop_assert_eq!(window.place(&mut media), Some(step > 0));
                prop_assert_eq!(media.messages(false).messages[0].at.unwrap().to_string(), format!("{}.000", (first - 100) * 2));
                prop_assert_eq!(window.place(&mut playlist(first - staleness)), (staleness == 0).then_some(false));
            }
            let mut restarted = playlist(0);
            window.place(&mut restarted);
            prop_assert_eq!((restarted.epoch, restarted.start.to_string()), (1, format!("{}.000", (first - 96) * 2)));
        }
    }
}
