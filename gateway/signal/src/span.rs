//! What a message means for advertising breaks.

use jiff::SignedDuration;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Span {
    Open {
        kind: SpanKind,
        id: u32,
        duration: Option<SignedDuration>,
    },
    Close {
        kind: SpanKind,
        id: u32,
    },
    /// Withdraws the cue of this id.
    Cancel {
        id: u32,
    },
    /// A cue that is no break, but can be cancelled.
    Other {
        id: u32,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SpanKind {
    /// Out of the network and back in.
    Splice,
    /// The same, by playlist tags, which have no id.
    Tag,
    /// By the segmentation type that starts it.
    Segment(u8),
}

impl Span {
    pub fn duration(self) -> Option<SignedDuration> {
        if let Self::Open { duration, .. } = self { duration } else { None }
    }

    /// The id by which its cue can be cancelled.
    pub fn cue_id(self) -> Option<u32> {
        match self {
            Self::Open { id, .. } | Self::Close { id, .. } | Self::Other { id } => Some(id),
            Self::Cancel { .. } => None,
        }
    }

    pub(crate) fn closing(self) -> Option<Self> {
        if let Self::Open { kind, id, .. } = self { Some(Self::Close { kind, id }) } else { None }
    }
}
