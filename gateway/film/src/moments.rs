//! Puts all that is known of a film on one timeline.

use jiff::SignedDuration;
use semcast_studio::{Cue, Sheet, parse_time};
use serde_json::{Map, Value};

use crate::sidecar::edl::Edit;
use crate::sidecar::offset::Offsets;
use crate::sidecar::wind;
use crate::{Part, Span, time_of};

/// Of one film. The same holds for a server's segments.
pub const MAX_CHAPTERS: usize = 1000;
/// Bytes of a chapter's name.
const MAX_NAME: usize = 256;
/// The end of what lasts as long as the film does.
pub(crate) const NEVER: SignedDuration = SignedDuration::MAX;
/// Breaks that are this close are one, so that no lamp flickers between two adverts.
const TOUCHING: SignedDuration = SignedDuration::from_millis(100);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Chapter {
    pub start: SignedDuration,
    /// Without it, the chapter lasts until the next.
    pub end: Option<SignedDuration>,
    pub name: String,
    /// Its name is not known yet, so it counts and fires nothing.
    pub is_pending: bool,
}

/// A stretch that a media server has marked.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Segment {
    pub kind: SegmentKind,
    pub span: Span,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SegmentKind {
    Part(Part),
    Break,
}

/// What is known of a film, from its player, its file and the files beside it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Film {
    pub duration: Option<SignedDuration>,
    pub chapters: Vec<Chapter>,
    pub segments: Vec<Segment>,
    /// From its EDL or its Comskip list.
    pub edits: Vec<Edit>,
    pub sheet: Sheet,
    /// Something else fires the sheet's rows, so only its breaks are taken from it.
    pub is_sheet_played: bool,
    pub wind: wind::Track,
    pub offsets: Offsets,
}

/// A film's moments, in order.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Moments(pub(crate) Vec<(SignedDuration, What)>);

/// In the order in which those of one time fire.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum What {
    BreakEnd,
    Chapter { name: String, number: usize },
    Part { part: Part, end: Option<SignedDuration>, data: Map<String, Value> },
    BreakStart { end: SignedDuration },
    Row(Map<String, Value>),
    Wind(String),
}

impl Chapter {
    pub fn new(start: SignedDuration, name: &str) -> Self {
        let name = name.trim_matches(|one: char| one.is_whitespace() || one == '\0');
        Self { start, end: None, name: name[..name.floor_char_boundary(MAX_NAME)].into(), is_pending: false }
    }
}

impl Moments {
    pub fn of(film: &Film) -> Self {
        let (chapters, rows) = (ordered_chapters(film), timed_rows(film));
        let breaks = breaks(film, &rows);
        let mut all: Vec<_> =
            breaks.iter().filter(|span| span.end != NEVER).map(|span| (span.end, What::BreakEnd)).collect();
        let named =
            |(chapter, number): (&Chapter, _)| (chapter.start, What::Chapter { name: chapter.name.clone(), number });
        all.extend(chapters.iter().zip(1..).filter(|(chapter, _)| !chapter.is_pending).map(named));
        for part in Part::ALL.into_iter().filter(|part| rows.iter().all(|row| row.part() != Some(*part))) {
            let data = Map::from_iter([("event".into(), part.name().into())]);
            all.extend(part_spans(film, &chapters, part).into_iter().map(|span| {
                (span.start, What::Part { part, end: Some(span.end).filter(|&end| end != NEVER), data: data.clone() })
            }));
        }
        all.extend(breaks.iter().map(|span| (span.start, What::BreakStart { end: span.end })));
        for row in rows.iter().filter(|_| !film.is_sheet_played) {
            let mut data = row.cue.data.clone();
            data.extend(row.part().map(|part| ("event".into(), part.name().into())));
            match row.part() {
                Some(part) => all.push((row.at, What::Part { part, end: row.end, data })),
                None if !row.at.is_negative() => all.push((row.at, What::Row(data))),
                None => {}
            }
        }
        all.extend(film.wind.iter().map(|(at, level)| (*at + film.offsets.wind, What::Wind(level.clone()))));
        all.sort_by_key(|(at, _)| *at);
        Self(all)
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The time of the last one.
    pub fn end(&self) -> SignedDuration {
        self.0.last().map(|(at, _)| *at).unwrap_or_default()
    }
}

/// A sheet's row, with the offset applied.
struct Row<'a> {
    at: SignedDuration,
    end: Option<SignedDuration>,
    cue: &'a Cue,
}

impl Row<'_> {
    fn part(&self) -> Option<Part> {
        Part::ALL.into_iter().find(|part| part.name().eq_ignore_ascii_case(self.cue.event()))
    }

    /// Whether it starts a break or ends one. `None` for any other row.
    fn starts_break(&self) -> Option<bool> {
        let state = self.cue.data.get("state").and_then(Value::as_str).unwrap_or_default();
        match &*self.cue.event().to_ascii_lowercase().replace([' ', '-'], "_") {
            "break" => Some(!state.eq_ignore_ascii_case("end")),
            "break_start" => Some(true),
            "break_end" => Some(false),
            _ => None,
        }
    }
}

fn timed_rows(film: &Film) -> Vec<Row<'_>> {
    let row = |(written, index): (SignedDuration, usize)| {
        let cue = &film.sheet.cues[index];
        let time = |column| match cue.data.get(column)? {
            Value::String(text) => parse_time(text).ok(),
            other => time_of(other.as_f64()?),
        };
        let end = time("duration").map(|length| written + length).or(time("end")).filter(|&end| end > written);
        Row { at: written + film.offsets.sheet, end: end.map(|end| end + film.offsets.sheet), cue }
    };
    film.sheet.timed().into_iter().map(row).collect()
}

/// Each with its end, where that is known.
fn ordered_chapters(film: &Film) -> Vec<Chapter> {
    let mut chapters: Vec<_> = film.chapters.iter().take(MAX_CHAPTERS).cloned().collect();
    chapters.sort_by_key(|chapter| chapter.start);
    let mut next = film.duration;
    for chapter in chapters.iter_mut().rev() {
        chapter.end = [chapter.end, next].into_iter().flatten().filter(|&end| end > chapter.start).min();
        next = Some(chapter.start);
    }
    chapters
}

fn part_spans(film: &Film, chapters: &[Chapter], part: Part) -> Vec<Span> {
    let marked = segments(film, SegmentKind::Part(part));
    if !marked.is_empty() {
        return merged(marked);
    }
    let last = chapters.last().map(|chapter| chapter.start).unwrap_or_default();
    let is_early = |chapter: &Chapter| chapter.start < last && chapter.start < film.duration.unwrap_or(last) / 4;
    let named = chapters.iter().filter(|chapter| Part::of_chapter(&chapter.name, is_early(chapter)) == Some(part));
    merged(named.map(|chapter| chapter.start..chapter.end.unwrap_or(NEVER)).collect())
}

fn segments(film: &Film, kind: SegmentKind) -> Vec<Span> {
    film.segments.iter().take(MAX_CHAPTERS).filter(|one| one.kind == kind).map(|one| one.span.clone()).collect()
}

fn breaks(film: &Film, rows: &[Row<'_>]) -> Vec<Span> {
    let (mut spans, by) = (segments(film, SegmentKind::Break), film.offsets.breaks);
    spans.extend(film.edits.iter().map(|edit| edit.span.start + by..edit.span.end + by));
    let mut stated_end = None;
    for row in rows.iter().rev() {
        match row.starts_break() {
            Some(false) => stated_end = Some(row.at),
            Some(true) => {
                let next_row = rows.get(rows.partition_point(|other| other.at <= row.at)).map(|next| next.at);
                spans.push(row.at..row.end.or(stated_end.take()).or(next_row).unwrap_or(NEVER));
            }
            None => {}
        }
    }
    merged(spans)
}

fn merged(mut spans: Vec<Span>) -> Vec<Span> {
    spans.retain(|span| !span.is_empty());
    spans.sort_by_key(|span| span.start);
    spans.dedup_by(|later, earlier| {
        let touches = later.start - TOUCHING <= earlier.end;
        if touches {
            earlier.end = earlier.end.max(later.end);
        }
        touches
    });
    spans
}
