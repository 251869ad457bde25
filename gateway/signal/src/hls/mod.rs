//! HLS playlists.

mod attributes;
mod cue_tags;
mod date_ranges;
mod window;

pub use attributes::Attributes;
use jiff::{SignedDuration, Timestamp};
use url::Url;
pub use window::Window;

use crate::MediaTime;
use crate::manifest::{
    Found, MAX_EVENTS, MAX_SEGMENTS, MAX_URL_BYTES, ManifestError, Resource, is_html, parse_date, resolve,
};
use crate::time::parse_seconds;

/// No real segment is longer, and the cap keeps sums of times in range.
const MAX_LENGTH: SignedDuration = SignedDuration::from_hours(24);

#[derive(Debug)]
pub enum Playlist {
    /// The variant with the least bandwidth, and its audio rendition if that is apart.
    Multivariant(Vec<Url>),
    Media(Box<Media>),
}

/// Its times count from its first segment until a [`Window`] places it.
#[derive(Debug, Default)]
pub struct Media {
    pub segments: Vec<HlsSegment>,
    pub first_sequence: u64,
    pub target: SignedDuration,
    pub hold_back: Option<SignedDuration>,
    pub is_over: bool,
    pub start: MediaTime,
    pub end: MediaTime,
    /// Rises when the encoder restarts, and sequence numbers with it.
    pub epoch: u64,
    /// Segments went by unseen, and a break may have begun or ended among them.
    has_missed_cues: bool,
    /// Each line, with the index of the segment that follows it.
    cue_tags: Vec<(usize, String)>,
    date_ranges: Vec<(usize, String)>,
    pub faults: Vec<String>,
}

#[derive(Clone, Debug)]
pub struct HlsSegment {
    /// `None` for a gap, or a URL that cannot be used.
    pub resource: Option<Resource>,
    pub init: Option<Resource>,
    pub start: MediaTime,
    pub end: MediaTime,
    pub date: Option<Timestamp>,
    pub is_discontinuous: bool,
    /// As a whole, which hides its messages too.
    pub is_encrypted: bool,
}

impl Playlist {
    pub fn parse(text: &str, url: &Url) -> Result<Self, ManifestError> {
        let lines =
            text.trim_start_matches('\u{FEFF}').split(['\n', '\r']).map(str::trim).filter(|line| !line.is_empty());
        if !lines.clone().next().is_some_and(|first| first.starts_with("#EXTM3U")) {
            return Err(if is_html(text) { ManifestError::Html } else { ManifestError::Not("a playlist") });
        }
        if lines.clone().any(|line| line.starts_with("#EXT-X-STREAM-INF")) {
            return choose(lines, url)
                .map(Self::Multivariant)
                .ok_or(ManifestError::Not("a playlist with a variant that can be used"));
        }
        let media = Media::parse(lines, url)?;
        if media.cue_tags.len() + media.date_ranges.len() > MAX_EVENTS {
            return Err(ManifestError::TooManyEvents);
        }
        Ok(Self::Media(media.into()))
    }
}

impl Media {
    /// On `joining`, a break whose start has left the playlist is known from its continuation tags.
    pub fn messages(&self, joining: bool) -> Found {
        let mut found = Found { faults: self.faults.clone(), ..Found::default() };
        date_ranges::read(self, &mut found);
        cue_tags::read(self, joining || self.has_missed_cues, &mut found);
        found
    }

    /// Dates can jump, so the segment that covers one places it; otherwise the one nearest to `near` does.
    pub fn time_of(&self, date: Timestamp, near: usize) -> Option<MediaTime> {
        let place = |segment: &HlsSegment| Some(segment.start + date.duration_since(segment.date?));
        let covers =
            |segment: &&HlsSegment| place(segment).is_some_and(|time| (segment.start..segment.end).contains(&time));
        let by_order = self.segments.partition_point(|segment| segment.date <= Some(date)).saturating_sub(1);
        let nearest = self.segments.get(near).or(self.segments.last());
        place(nearest.filter(covers).or(self.segments.get(by_order).filter(covers)).or(nearest)?)
    }

    fn parse<'a>(lines: impl Iterator<Item = &'a str>, url: &Url) -> Result<Self, ManifestError> {
        let (mut media, mut url_bytes) = (Self::default(), 0);
        let (mut length, mut range, mut date, mut init) = (SignedDuration::ZERO, None, None, None);
        let (mut is_discontinuous, mut is_encrypted, mut is_gap, mut range_end) = (false, false, false, 0);
        let seconds = |text: &str| parse_seconds(text).map(|length| length.min(MAX_LENGTH));
        for line in lines {
            let (tag, value) = line.split_once(':').unwrap_or((line, ""));
            match tag {
                "#EXTINF" => {
                    length =
                        value.split([',', ' ']).find(|part| !part.is_empty()).and_then(seconds).unwrap_or(media.target)
                }
                "#EXT-X-TARGETDURATION" => media.target = seconds(value).unwrap_or_default(),
                "#EXT-X-MEDIA-SEQUENCE" => media.first_sequence = value.trim().parse().unwrap_or(0).min(u64::MAX / 2),
                "#EXT-X-SERVER-CONTROL" => {
                    media.hold_back = Attributes::parse(value).get("HOLD-BACK").and_then(seconds)
                }
                "#EXT-X-ENDLIST" => media.is_over = true,
                "#EXT-X-PLAYLIST-TYPE" => media.is_over |= value.trim() == "VOD",
                "#EXT-X-DISCONTINUITY" => is_discontinuous = true,
                "#EXT-X-GAP" => is_gap = true,
                "#EXT-X-BYTERANGE" => range = byte_range(value, range_end),
                "#EXT-X-PROGRAM-DATE-TIME" => date = parse_date(value).or(date),
                "#EXT-X-KEY" => {
                    is_encrypted =
                        Attributes::parse(value).get("METHOD").is_some_and(|method| method.starts_with("AES"))
                }
                "#EXT-X-MAP" => {
                    let map = Attributes::parse(value);
                    let range = map.get("BYTERANGE").and_then(|range| byte_range(range, 0));
                    init = map.get("URI").and_then(|uri| resolve(url, uri).ok()).map(|url| Resource { url, range });
                }
                "#EXT-X-DATERANGE" => media.date_ranges.push((media.segments.len(), line.into())),
                "#EXT-X-CUE-OUT" | "#EXT-X-CUE-OUT-CONT" | "#EXT-X-CUE-IN" => {
                    media.cue_tags.push((media.segments.len(), line.into()))
                }
                _ if line.starts_with('#') => {}
                _ => {
                    range_end = range.as_ref().map_or(0, |range| range.end);
                    let resource = resolve(url, line).map(|url| Resource { url, range: range.take() });
                    let resource = resource.map_err(|fault| media.faults.push(fault)).ok().filter(|_| !is_gap);
                    url_bytes += resource.iter().chain(&init).map(|one| one.url.as_str().len()).sum::<usize>();
                    if media.segments.len() == MAX_SEGMENTS || url_bytes > MAX_URL_BYTES {
                        return Err(ManifestError::TooManySegments);
                    }
                    let (start, end) = (media.end, media.end + length);
                    media.segments.push(HlsSegment {
                        resource,
                        init: init.clone(),
                        start,
                        end,
                        date,
                        is_discontinuous,
                        is_encrypted,
                    });
                    (media.end, date) = (end, date.and_then(|date| date.checked_add(length).ok()));
                    (is_discontinuous, is_gap) = (false, false);
                }
            }
        }
        if media.target.is_zero() {
            media.target = media.segments.iter().map(|segment| segment.end - segment.start).max().unwrap_or_default();
        }
        // Segments before the first date get theirs by counting back.
        if let Some((date, start)) = media.segments.iter().find_map(|segment| Some((segment.date?, segment.start))) {
            for segment in media.segments.iter_mut().take_while(|segment| segment.date.is_none()) {
                segment.date = date.checked_add(segment.start - start).ok();
            }
        }
        Ok(media)
    }

    fn start_of(&self, segment: usize) -> MediaTime {
        self.segments.get(segment).map_or(self.end, |segment| segment.start)
    }
}

fn choose<'a>(lines: impl Iterator<Item = &'a str>, url: &Url) -> Option<Vec<Url>> {
    let (mut variants, mut renditions, mut pending) = (Vec::new(), Vec::new(), None);
    for line in lines {
        match line.split_once(':') {
            Some(("#EXT-X-STREAM-INF", value)) => pending = Some(Attributes::parse(value)),
            Some(("#EXT-X-MEDIA", value)) => renditions.push(Attributes::parse(value)),
            _ if line.starts_with('#') => {}
            _ => variants.extend(pending.take().zip(resolve(url, line).ok())),
        }
    }
    let bandwidth =
        |variant: &Attributes<'_>| variant.get("BANDWIDTH").and_then(|number| number.parse().ok()).unwrap_or(u64::MAX);
    let (variant, video) = variants.into_iter().min_by_key(|(variant, _)| bandwidth(variant))?;
    let audio =
        renditions.iter().filter(|one| one.get("TYPE") == Some("AUDIO") && one.get("GROUP-ID") == variant.get("AUDIO"));
    let audio =
        audio.min_by_key(|one| one.get("DEFAULT") != Some("YES")).and_then(|one| resolve(url, one.get("URI")?).ok());
    Some([video.clone()].into_iter().chain(audio.filter(|audio| *audio != video)).collect())
}

/// `usual_start` is for one that gives only its length.
pub fn byte_range(written: &str, usual_start: u64) -> Option<std::ops::Range<u64>> {
    let (length, start) = match written.trim().split_once('@') {
        Some((length, start)) => (length, start.parse().ok()?),
        None => (written.trim(), usual_start),
    };
    Some(start..start.checked_add(length.parse().ok()?)?)
}
