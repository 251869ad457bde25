//! What a segment is, and when it starts, from its first bytes.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use anyhow::{Context, ensure};
use jiff::SignedDuration;
use semcast_signal::manifest::Resource;
use semcast_signal::segment::{Container, MAX_SEGMENT, Opening};
use semcast_studio::stream::mp4::Boxes;

use super::Inputs;

/// Bytes that tell the container, and bytes that hold a transport stream's first pictures.
const SNIFF: u64 = 4 << 10;
const HEAD: u64 = 512 << 10;

#[derive(Clone)]
pub struct Segment {
    pub file: usize,
    /// For MP4, from its first `moof`.
    pub range: Range<u64>,
    pub container: Container,
    /// Only packed audio may lack one.
    pub opening: Option<Opening>,
    /// The file and range of a transport stream's tables, where they are apart.
    pub tables: Option<(usize, Range<u64>)>,
}

impl Segment {
    /// On its own timeline.
    pub fn start(&self) -> SignedDuration {
        self.opening.map(|opening| opening.start()).unwrap_or_default()
    }
}

#[derive(Default)]
pub struct Survey {
    /// The last `moov`, and where it is from.
    movie: Option<(Resource, Vec<u8>)>,
}

impl Survey {
    pub fn segment(
        &mut self,
        inputs: &mut Inputs,
        resource: &Resource,
        init: Option<&Resource>,
    ) -> anyhow::Result<Segment> {
        let (file, range) = locate(inputs, resource)?;
        let segment = self.read(inputs, file, range, init.unwrap_or(&Resource { range: None, ..resource.clone() }));
        let segment = segment.with_context(|| format!("{:?}", inputs.files[file].name))?;
        let tables =
            init.filter(|_| segment.container == Container::Transport).map(|init| locate(inputs, init)).transpose()?;
        Ok(Segment {
            tables: tables.filter(|(own, range)| (*own, range.start) != (file, segment.range.start)),
            ..segment
        })
    }

    fn read(
        &mut self,
        inputs: &mut Inputs,
        file: usize,
        mut range: Range<u64>,
        init: &Resource,
    ) -> anyhow::Result<Segment> {
        let input = inputs.open(file)?;
        let head = |size: u64| read(&input, range.start..range.end.min(range.start + size));
        let container = Container::of(&head(SNIFF)?).context("it is not MP4, a transport stream or packed audio")?;
        let opening = match container {
            Container::PackedAudio => Opening::of_packed_audio(&head(HEAD)?),
            Container::Transport => {
                let early = Opening::of_packets(&head(HEAD)?);
                let opening = if early.is_some() { early } else { Opening::of_packets(&head(MAX_SEGMENT as u64)?) };
                Some(opening.context("it has no audio or video with a time stamp that can be read")?)
            }
            Container::Mp4 => {
                let (start, fragment) =
                    Boxes(&input).first(b"moof", range.clone())?.context("it is not fragmented MP4")?;
                range.start = start;
                let opening = Opening::of_fragment(&fragment, self.movie(inputs, init)?);
                Some(opening.context("its first fragment has no time, or belongs to another initialization segment")?)
            }
        };
        Ok(Segment { file, range, container, opening, tables: None })
    }

    fn movie(&mut self, inputs: &mut Inputs, init: &Resource) -> anyhow::Result<&[u8]> {
        let movie = match self.movie.take().filter(|(known, _)| known == init) {
            Some(known) => known,
            None => {
                let (file, range) = locate(inputs, init)?;
                let found = Boxes(inputs.open(file)?).first(b"moov", range).context("its initialization segment")?;
                (init.clone(), found.context("it has no initialization segment")?.1)
            }
        };
        Ok(&self.movie.insert(movie).1)
    }
}

/// The parts of a file that indexes itself, or else the whole of it.
pub fn subsegments(inputs: &mut Inputs, whole: &Resource) -> anyhow::Result<Vec<Resource>> {
    let (file, range) = locate(inputs, whole)?;
    // What is wrong with a file that is no MP4 is told when it is surveyed.
    let parts = Boxes(inputs.open(file)?).subsegments(range.end).unwrap_or_default();
    let parts: Vec<_> = parts.into_iter().map(|part| Resource { url: whole.url.clone(), range: Some(part) }).collect();
    Ok(if parts.is_empty() { vec![whole.clone()] } else { parts })
}

pub fn read(file: &File, range: Range<u64>) -> anyhow::Result<Vec<u8>> {
    ensure!(range.end - range.start <= MAX_SEGMENT as u64, "a segment is over the limit of {} MiB", MAX_SEGMENT >> 20);
    let mut bytes = vec![0; (range.end - range.start) as usize];
    file.read_exact_at(&mut bytes, range.start)?;
    Ok(bytes)
}

fn locate(inputs: &mut Inputs, resource: &Resource) -> anyhow::Result<(usize, Range<u64>)> {
    let file = inputs.add(&resource.url)?;
    let (name, size) = (&inputs.files[file].name, inputs.files[file].size);
    let Range { start, end } = resource.range.clone().unwrap_or(0..size);
    ensure!(
        start < end && end <= size,
        "{name:?} has {size} bytes, and the manifest asks for those from {start} to {end}"
    );
    Ok((file, start..end))
}
