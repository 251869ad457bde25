//! Playlists and their segments.

use std::collections::HashMap;

use anyhow::{Context, bail, ensure};
use jiff::SignedDuration;
use semcast_signal::hls::{HlsSegment, Media, Playlist};
use semcast_signal::segment::Opening;
use semcast_studio::stream::Edits;
use semcast_studio::stream::hls::{self, Role};
use tracing::warn;
use url::Url;

use super::inputs::{Absent, MAX_SEGMENTS};
use super::insertions::Insertions;
use super::survey::{Segment, Survey};
use super::{Inputs, Outputs, Plan};
use crate::mux::check_end;

const MAX_PLAYLISTS: usize = 1000;
/// Sound that starts further than this from the first picture is on another clock.
const MAX_LEAD: SignedDuration = SignedDuration::from_secs(10);

struct List {
    file: usize,
    url: Url,
    text: String,
    role: Role,
    /// `None` for a multivariant playlist.
    media: Option<Box<Media>>,
}

pub fn run(text: String, plan: &Plan<'_>, inputs: &mut Inputs, outputs: &mut Outputs<'_>) -> anyhow::Result<()> {
    let lists = gather(text, inputs, plan.is_in_band)?;
    let variants: Vec<_> = lists
        .iter()
        .filter(|list| list.role == Role::Variant)
        .filter_map(|list| Some((list, list.media.as_deref()?)))
        .collect();
    let mut openings = Vec::new();
    for (list, media) in &variants {
        let first =
            media.segments.first().with_context(|| format!("{:?} lists no segment", inputs.files[list.file].name))?;
        openings.push(
            look(&mut Survey::default(), first, inputs).map(|segment| segment.and_then(|segment| segment.opening)),
        );
    }
    // Times are by the first variant that has pictures.
    let has_pictures =
        |opening: &anyhow::Result<Option<Opening>>| matches!(opening, Ok(Some(Opening { picture: Some(_), .. })));
    let main = openings.iter().position(has_pictures).unwrap_or(0);
    let &(_, media) = variants.get(main).context("it has no variant with segments")?;
    let opening = match openings.swap_remove(main) {
        Err(error) if !plan.is_in_band => {
            warn!("{error:#}; the first picture is taken to be where the playlist starts");
            None
        }
        opening => opening?,
    };
    if !media.is_over {
        warn!("the playlist has no end; the output holds what it lists now");
    }

    let mut insertions = Insertions::default();
    if plan.is_in_band {
        let mut length = SignedDuration::ZERO;
        for &(list, media) in &variants {
            ensure!(
                !hls::has_tag(&list.text, "#EXT-X-PART"),
                "it has partial segments, which would lack the cues; use daterange"
            );
            let (track, end) = survey(media, opening, inputs)?;
            insertions.assign(inputs, track, plan.entries)?;
            length = length.max(end);
        }
        check_end(plan.cues, length)?;
    } else {
        check_end(plan.cues, media.end - media.start)?;
    }
    outputs.arrange(inputs, &insertions)?;
    outputs.write_media(inputs, insertions)?;

    // A date belongs to a segment's first sample, which may be sound.
    let lead = opening.map(|opening| opening.start() - opening.sample).unwrap_or_default();
    let own = || lists.iter().filter(|list| list.role != Role::Interstitial);
    let first_date = |media: &Media| media.segments.first()?.date;
    let first_date =
        first_date(media).or(own().find_map(|list| first_date(list.media.as_ref()?))).unwrap_or(hls::USUAL_DATE);
    let dates = hls::dates(media, first_date, plan.entries, lead).context("its dates are out of range")?;
    let run = own().map(|list| hls::unused_run(&list.text)).max().unwrap_or(1);
    if run > 1 {
        warn!("the playlist has had cues added before; they stay");
    }
    // The playlist that names the others appears last.
    for list in lists.iter().rev() {
        let mut edits = Edits::new(&list.text);
        if let Some(media) = list.media.as_ref().filter(|_| !plan.is_in_band && list.role != Role::Interstitial) {
            hls::add_dates(&mut edits, media, first_date);
            if list.role == Role::Variant {
                hls::add_ranges(&mut edits, media, plan.entries, &dates, lead, run);
            }
        }
        hls::move_ranges(&mut edits, &list.url, |url| outputs.shifts(inputs, url));
        rename(&mut edits, list, inputs, outputs)?;
        outputs.write_manifest(inputs, list.file, &edits.apply())?;
    }
    Ok(())
}

/// Reads every playlist, and makes what they name part of the presentation.
fn gather(text: String, inputs: &mut Inputs, is_in_band: bool) -> anyhow::Result<Vec<List>> {
    let mut lists = vec![List::parse(0, inputs.url.clone(), text, Role::Variant)?];
    let (mut next, mut count) = (0, 0);
    while let Some(list) = lists.get_mut(next) {
        if is_in_band && list.role == Role::Variant {
            list.part_repeats(inputs)?;
        }
        let is_foreign = list.role == Role::Interstitial;
        let mut named = Vec::new();
        for (written, role) in hls::references(&list.text) {
            count += 1;
            ensure!(count <= MAX_SEGMENTS, "it lists more than the limit of {MAX_SEGMENTS} segments");
            match (list.url.join(written), role) {
                (Ok(url), Role::Media) if !is_foreign => inputs.need(&url),
                (Ok(url), Role::Media | Role::Extra) => _ = inputs.add(&url),
                (Ok(url), _) => named.push((url, if is_foreign { Role::Interstitial } else { role })),
                (Err(error), Role::Media | Role::Variant) => bail!("the URL {written:?} cannot be used: {error}"),
                (Err(_), _) => {}
            }
        }
        for (url, role) in named {
            let file = match (inputs.add(&url), role) {
                (Err(_), Role::Interstitial) | (Err(Absent::Remote(_)), Role::Rendition) => continue,
                (file, _) => file?,
            };
            if let Some(known) = lists.iter_mut().find(|list| list.file == file) {
                known.role = known.role.min(role);
            } else if role != Role::Interstitial || url.path().ends_with(".m3u8") {
                ensure!(lists.len() < MAX_PLAYLISTS, "it has more than the limit of {MAX_PLAYLISTS} playlists");
                let list = List::parse(file, url.clone(), inputs.text(&url)?, role);
                lists.push(list.with_context(|| format!("{:?}", inputs.files[file].name))?);
            }
        }
        next += 1;
    }
    Ok(lists)
}

impl List {
    fn parse(file: usize, url: Url, text: String, role: Role) -> anyhow::Result<Self> {
        let media = if let Playlist::Media(media) = Playlist::parse(&text, &url)? { Some(media) } else { None };
        Ok(Self { file, url, text, role, media })
    }

    /// Gives each further playing of a segment a file of its own.
    fn part_repeats(&mut self, inputs: &mut Inputs) -> anyhow::Result<()> {
        let (mut edits, mut playings) = (Edits::new(&self.text), HashMap::new());
        for (segment, written) in self.media.iter().flat_map(|media| &media.segments).zip(hls::segment_uris(&self.text))
        {
            let Some(resource) = segment.resource.as_ref().filter(|one| one.url.scheme() == "file") else { continue };
            let playing = *playings.entry(resource).and_modify(|count| *count += 1).or_insert(1);
            if playing > 1 {
                let name = written.split('?').next().unwrap_or(written).rfind('/').map_or(0, |slash| slash + 1);
                let new = format!("{}playing-{playing}/{}", &written[..name], &written[name..]);
                inputs.add_copy(&self.url.join(&new)?, &resource.url)?;
                edits.replace(written, &new).context("a URI cannot be rewritten")?;
            }
        }
        *self = Self::parse(self.file, self.url.clone(), edits.apply(), self.role)?;
        Ok(())
    }
}

/// `None` for a gap.
fn look(survey: &mut Survey, segment: &HlsSegment, inputs: &mut Inputs) -> anyhow::Result<Option<Segment>> {
    ensure!(!segment.is_encrypted, "its segments are encrypted whole, so only daterange can carry cues");
    segment.resource.as_ref().map(|resource| survey.segment(inputs, resource, segment.init.as_ref())).transpose()
}

/// Each segment with its time from the first picture, which is that of `main`; and the time of the end.
fn survey(
    media: &Media,
    main: Option<Opening>,
    inputs: &mut Inputs,
) -> anyhow::Result<(Vec<(SignedDuration, Segment)>, SignedDuration)> {
    let mut survey = Survey::default();
    let found =
        media.segments.iter().map(|segment| look(&mut survey, segment, inputs)).collect::<anyhow::Result<Vec<_>>>()?;
    let stamps: Vec<_> =
        found.iter().map(|one| one.as_ref().filter(|one| one.opening.is_some()).map(Segment::start)).collect();
    let sound = found.first().and_then(|first| first.as_ref()?.opening).filter(|opening| opening.picture.is_none());
    let early = sound.zip(main.and_then(|main| main.picture)).map(|(sound, picture)| picture - sound.sample);
    let early = early.filter(|early| early.abs() < MAX_LEAD).unwrap_or_default();
    let positions = hls::positions(media, &stamps);
    let end = positions.last().zip(media.segments.last()).map(|(&start, last)| start - early + (last.end - last.start));
    let track: Vec<_> =
        positions.into_iter().zip(found).filter_map(|(at, segment)| Some((at - early, segment?))).collect();
    ensure!(!track.is_empty(), "a variant has only gaps");
    Ok((track, end.unwrap_or_default()))
}

/// Rewrites the URIs that would no longer lead to their files.
fn rename(edits: &mut Edits<'_>, list: &List, inputs: &Inputs, outputs: &Outputs<'_>) -> anyhow::Result<()> {
    let base = outputs.url_of(inputs, list.file)?;
    for (written, _) in hls::references(&list.text) {
        let Ok(old) = list.url.join(written) else { continue };
        let mut new = match inputs.find(&old) {
            Some(file) => outputs.url_of(inputs, file)?,
            None if outputs.shares_media => old.clone(),
            None => continue,
        };
        new.set_query(old.query());
        if old.scheme() == "file" && base.join(written)?.to_file_path() != new.to_file_path() {
            base.make_relative(&new)
                .and_then(|name| edits.replace(written, &name))
                .context("a URI cannot be rewritten")?;
        }
    }
    Ok(())
}
