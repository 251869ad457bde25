//! Reads the segments of one track, in order.

use semcast_io::input::{InputFetcher, MissingResource};
use semcast_signal::MediaTime;
use semcast_signal::manifest::Resource;
use semcast_signal::segment::{Contents, SegmentReader};

use super::part::{Part, Placing};

pub struct TrackReader {
    pub read_through: MediaTime,
    reader: SegmentReader,
    placing: Option<Placing>,
    init: Option<(Resource, Vec<u8>)>,
    failures: u32,
}

impl TrackReader {
    pub fn new(from: MediaTime) -> Self {
        Self { read_through: from, reader: SegmentReader::default(), placing: None, init: None, failures: 0 }
    }

    pub async fn read(
        &mut self,
        part: &Part,
        resource: &Resource,
        fetcher: &InputFetcher,
    ) -> Result<Contents, MissingResource> {
        let bytes = fetcher.media(resource).await?;
        if self.placing.replace(part.placing) != Some(part.placing) || part.is_discontinuous {
            (self.reader, self.init) = (SegmentReader::default(), None);
        }
        if let Some(init) = part.init.as_ref().filter(|&init| self.init.as_ref().is_none_or(|(known, _)| known != init))
        {
            // Without it, the manifest's time for the segment has to do.
            self.init = fetcher.media(init).await.ok().map(|bytes| (init.clone(), bytes));
        }
        let init = self.init.as_ref().map_or(&[][..], |(_, bytes)| bytes);
        let usual_start = if let Placing::Origin(zero) = part.placing {
            Some(MediaTime::default() + (part.start - zero))
        } else {
            None
        };
        let mut contents = self.reader.read(&bytes, init, usual_start);
        match part.placing {
            Placing::Origin(zero) => contents.move_origin(zero),
            Placing::Anchored(_) => contents.anchor(part.start),
        }
        self.pass(part);
        Ok(contents)
    }

    /// Says whether that was its last try.
    pub fn fail(&mut self, part: &Part, tries: u32) -> bool {
        self.failures += 1;
        let is_last = self.failures >= tries;
        if is_last {
            self.pass(part);
        }
        is_last
    }

    pub fn pass(&mut self, part: &Part) {
        (self.read_through, self.failures) = (part.end, 0);
    }
}
