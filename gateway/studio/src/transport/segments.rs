//! Timed ID3 in the segments of a playlist.

use semcast_signal::Stamp;
use semcast_signal::ts::Framer;

use super::layout::Layout;
use super::output::Output;
use super::pmt_editor::PmtEditor;
use super::position::PositionTracker;
use super::tags::Tags;
use super::{Error, packets};

/// Adds tags to the segments of one rendition, in order, so that counters run on from each to the next.
#[derive(Debug, Default)]
pub struct Tagger {
    pipeline: Option<(Layout, PmtEditor, Tags, Output)>,
}

impl Tagger {
    /// `tags` are whole, with their time stamps. Every segment has to pass, so that each PMT lists the stream.
    pub fn add_tags(&mut self, segment: &[u8], tags: &[(Stamp, Vec<u8>)]) -> Result<Vec<u8>, Error> {
        let (mut slots, mut next, mut out) = (Vec::new(), Vec::new(), Vec::new());
        packets::cut(&mut Framer::default(), segment, true, &mut slots);
        // A segment under an `EXT-X-MAP` has no tables of its own.
        let (layout, pmt_editor, stage, output) = match (Layout::of_segment(&slots), self.pipeline.take()) {
            (Err(Error::NoService), Some(pipeline)) => self.pipeline.insert(pipeline),
            (Ok(new), Some(pipeline)) if (new.pmt_pid, &new.pmt) == (pipeline.0.pmt_pid, &pipeline.0.pmt) => {
                self.pipeline.insert(pipeline)
            }
            (layout, before) => {
                let mut layout = layout?;
                let mut pmt_editor = PmtEditor::new(&layout);
                let stage =
                    Tags::new(&mut layout, &mut pmt_editor, PositionTracker::starting_at(Stamp::default()), None)?;
                let output = before.map_or_else(|| Output::new(layout.pmt.pcr_pid), |pipeline| pipeline.3);
                self.pipeline.insert((layout, pmt_editor, stage, output))
            }
        };
        let first = layout.first_picture(&slots, true).unwrap_or_default();
        stage.clock = PositionTracker::starting_at(first);
        tags.iter().for_each(|(pts, tag)| stage.add(pts.since(first), tag.clone()));
        pmt_editor.pass(&mut slots, &mut next)?;
        stage.pass(&mut next, &mut slots);
        stage.send(i64::MAX, &mut slots);
        output.pass(&mut slots, &mut out);
        Ok(out)
    }
}

/// The time stamp of a segment's first picture, or of its first sound if it has no picture.
pub fn first_picture(segment: &[u8]) -> Option<Stamp> {
    let mut slots = Vec::new();
    packets::cut(&mut Framer::default(), segment, true, &mut slots);
    Layout::of_segment(&slots).ok()?.first_picture(&slots, true).ok()
}
