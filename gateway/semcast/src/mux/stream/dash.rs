//! An MPD and its segments.

use std::collections::HashMap;

use anyhow::{Context, anyhow, ensure};
use jiff::SignedDuration;
use semcast_signal::MediaTime;
use semcast_signal::dash::{self, DashSegment, Period};
use semcast_signal::segment::Container;
use semcast_studio::stream::Edits;
use semcast_studio::stream::mpd::{self, Representation};
use tracing::warn;
use url::Url;

use super::inputs::MAX_SEGMENTS;
use super::insertions::Insertions;
use super::survey::{Segment, Survey, subsegments};
use super::{Inputs, Outputs, Plan};
use crate::mux::check_end;

/// Times in a manifest are rounded, so a segment may seem to reach this far into a Period that it is not part of.
const ROUNDING: SignedDuration = SignedDuration::from_millis(1);

pub fn run(text: String, plan: &Plan<'_>, inputs: &mut Inputs, outputs: &mut Outputs<'_>) -> anyhow::Result<()> {
    let text = if plan.is_in_band { part_repeats(&text, inputs)? } else { text };
    let text = mpd::declare_utf_8(&text);
    let (root, mut edits) = (dash::root(&text)?, Edits::new(&text));
    let periods = dash::periods(&root);
    let all = mpd::representations(&root, &periods, &inputs.url).map_err(anyhow::Error::msg)?;
    let first_period = periods.first().context("it has no Period with a start")?;
    if root.get("type").is_some_and(|kind| kind == "dynamic") {
        warn!("the manifest is live; the output holds what it lists now");
    }
    let mut room = MAX_SEGMENTS;
    let listed =
        all.iter().map(|one| list(one, &periods[one.period], inputs, &mut room)).collect::<anyhow::Result<Vec<_>>>()?;
    let mains: Vec<_> = all.iter().zip(&listed).filter(|(one, _)| one.is_main).collect();

    let first_picture = match mains.iter().find(|(one, segments)| one.period == 0 && !segments.is_empty()) {
        Some((one, segments)) => match survey(one, first_period, &segments[..1], inputs) {
            Ok(found) => found[0].0,
            Err(error) if plan.is_in_band => return Err(error),
            Err(error) => {
                warn!("{error:#}; the first picture is taken to be where the manifest starts");
                segments[0].start
            }
        },
        None => first_period.start,
    };
    let first_picture = first_picture.max(first_period.start);
    let last_segments =
        mains.iter().filter(|(one, _)| one.period + 1 == periods.len()).filter_map(|(_, all)| all.last());
    if let Some(end) = periods.last().and_then(|last| last.end).or(last_segments.map(|segment| segment.end).max()) {
        check_end(plan.cues, end - first_picture)?;
    }

    let (value, shares, mut insertions) =
        (mpd::unused_value(&root), mpd::by_period(&periods, plan.entries, first_picture), Insertions::default());
    if value > 1 {
        warn!("the manifest has had cues added before; they stay");
    }
    if plan.is_in_band {
        for (index, own) in shares.iter().enumerate() {
            let is_served = mains.iter().any(|(one, _)| one.period == index) || own.iter().all(|entry| !entry.is_cue());
            ensure!(is_served, "Period {} has cues, and no segments to hold them; use mpd", index + 1);
        }
        for (one, segments) in &mains {
            let found = survey(one, &periods[one.period], segments, inputs)?;
            let track = found.into_iter().map(|(start, segment)| (start - first_picture, segment)).collect();
            insertions.assign(inputs, track, shares[one.period])?;
        }
        insertions.emsg_value = Some(value);
        mpd::announce(&mut edits, &mains.iter().map(|&(one, _)| one).collect::<Vec<_>>(), &periods, value);
    } else {
        periods
            .iter()
            .zip(shares)
            .for_each(|(period, own)| mpd::add_events(&mut edits, period, own, first_picture, value));
    }

    outputs.arrange(inputs, &insertions)?;
    ensure!(
        outputs.shares_media || inputs.files.len() == 1 || !all.iter().any(Representation::has_side_files),
        "it keeps indexes in files of their own, which cannot be carried over; use mpd, with the output in the same folder"
    );
    if !outputs.subfolder.is_empty() {
        mpd::rebase(&mut edits, &root, &outputs.subfolder);
    }
    check_names(&edits.apply(), &all, inputs, outputs)?;
    outputs.write_media(inputs, insertions)?;
    for one in &all {
        one.move_ranges(&mut edits, |url| outputs.shifts(inputs, url)).map_err(anyhow::Error::msg)?;
    }
    outputs.write_manifest(inputs, 0, &edits.apply())
}

/// Gives a Period that plays media again files of its own.
fn part_repeats(text: &str, inputs: &mut Inputs) -> anyhow::Result<String> {
    let (root, mut edits, mut played) = (dash::root(text)?, Edits::new(text), HashMap::<_, Vec<_>>::new());
    let periods = dash::periods(&root);
    let old = mpd::representations(&root, &periods, &inputs.url).map_err(anyhow::Error::msg)?;
    let mut repeats = Vec::new();
    for (index, one) in old.iter().enumerate().filter(|(_, one)| one.is_main) {
        // An advert may break a file into Periods that each play another part of it.
        let Period { start, end, .. } = periods[one.period];
        let (start, end) = (start - one.track.origin + ROUNDING, end.unwrap_or(MediaTime::MAX) - one.track.origin);
        let earlier = played.entry(one.track.identity()).or_default();
        if earlier.iter().any(|&(period, from, to)| period != one.period && from < end && start < to) {
            one.rebase(&mut edits, &format!("period-{}/", one.period + 1));
            repeats.push(index);
        } else {
            earlier.push((one.period, start, end));
        }
    }
    let text = edits.apply();
    let root = dash::root(&text)?;
    let new = mpd::representations(&root, &dash::periods(&root), &inputs.url).map_err(anyhow::Error::msg)?;
    for (old, new) in repeats.into_iter().filter_map(|index| old.get(index).zip(new.get(index))) {
        let exists = |url: &Url| url.to_file_path().is_ok_and(|path| path.exists());
        let mut pairs = urls(old).zip(urls(new)).take_while(|(url, _)| !old.track.is_endless() || exists(url));
        pairs.try_for_each(|(original, copy)| inputs.add_copy(&copy, &original))?;
    }
    Ok(text)
}

/// Of its initialization segment, and then of the others.
fn urls(one: &Representation<'_>) -> impl Iterator<Item = Url> {
    let track = &one.track;
    let segments = track.all_segments().take(MAX_SEGMENTS).map_while(Result::ok).map(|segment| segment.resource);
    track.init.clone().into_iter().chain(segments).map(|resource| resource.url)
}

/// Makes a Representation's files part of the presentation, and gives its segments inside the Period.
fn list(
    one: &Representation<'_>,
    period: &Period<'_>,
    inputs: &mut Inputs,
    room: &mut usize,
) -> anyhow::Result<Vec<DashSegment>> {
    let mut inside = Vec::new();
    for segment in one.track.all_segments() {
        let segment = segment.map_err(anyhow::Error::msg)?;
        *room =
            room.checked_sub(1).ok_or_else(|| anyhow!("it lists more than the limit of {MAX_SEGMENTS} segments"))?;
        let is_after = period.end.is_some_and(|end| segment.start + ROUNDING >= end);
        let (url, known) = (&segment.resource.url, inputs.files.len());
        // Without a count or an end to go by, the segments end where the files do.
        let is_guess = one.track.is_endless() && (is_after || period.end.is_none());
        if *url == inputs.url || (is_guess && !inputs.add(url).is_ok_and(|file| !is_after || file >= known)) {
            break;
        } else if is_after || segment.end <= period.start + ROUNDING {
            // Packagers round a Period's length down, and players read on.
            _ = inputs.add(url);
        } else {
            inputs.need(url);
            inside.push(segment);
        }
    }
    one.track.init.iter().for_each(|init| inputs.need(&init.url));
    Ok(inside)
}

/// Those of the segments that the Period shows, each with the time of its first picture.
fn survey(
    one: &Representation<'_>,
    period: &Period<'_>,
    listed: &[DashSegment],
    inputs: &mut Inputs,
) -> anyhow::Result<Vec<(MediaTime, Segment)>> {
    let resources = match listed {
        [whole] if whole.resource.range.is_none() => subsegments(inputs, &whole.resource)?,
        _ => listed.iter().map(|segment| segment.resource.clone()).collect(),
    };
    let (mut survey, mut found) = (Survey::default(), Vec::new());
    for resource in &resources {
        let segment = survey.segment(inputs, resource, one.track.init.as_ref())?;
        ensure!(segment.container == Container::Mp4, "{:?} is not MP4", inputs.files[segment.file].name);
        let start = one.track.origin + segment.start();
        if start <= period.start + ROUNDING {
            found.clear();
        }
        if period.end.is_none_or(|end| start + ROUNDING < end) {
            found.push((start, segment));
        }
    }
    ensure!(!found.is_empty(), "a Representation has no segment in the Period that starts at {} s", period.start);
    Ok(found)
}

/// A name such as an absolute path would still lead to the input.
fn check_names(text: &str, old: &[Representation<'_>], inputs: &Inputs, outputs: &Outputs<'_>) -> anyhow::Result<()> {
    let root = dash::root(text)?;
    let new =
        mpd::representations(&root, &dash::periods(&root), &outputs.url_of(inputs, 0)?).map_err(anyhow::Error::msg)?;
    for (old, new) in old.iter().zip(&new).flat_map(|(old, new)| {
        // The names of one template are alike.
        urls(old).zip(urls(new)).take(if old.track.is_endless() { 2 } else { usize::MAX })
    }) {
        if let Some(file) = inputs.find(&old) {
            let is_found = new.to_file_path() == outputs.url_of(inputs, file)?.to_file_path();
            ensure!(
                is_found,
                "it names {:?} by a path from outside its folder; make that relative",
                inputs.files[file].name
            );
        }
    }
    Ok(())
}
