//! What a [`Demux`](super::Demux) gives out.

use std::fmt;

use jiff::{SignedDuration, Timestamp, ZonedDateTime};

use crate::arib::NptReference;
use crate::{Identity, Malformed, Message, Stamp, When};

/// One thing that the stream said. A service of `None` belongs to a stream that lists no services.
#[derive(Clone, Debug, PartialEq)]
pub enum Signal {
    Pcr {
        service: u16,
        pcr: Stamp,
        discontinuous: bool,
    },
    NptReference {
        service: Option<u16>,
        reference: NptReference,
    },
    TimeOfDay(Timestamp),
    /// The present programme changed, or is first known.
    Programme(Box<Programme>),
    /// A message that is no repeat.
    Message(Box<Message>, When),
    /// About the applications of a service.
    App(Option<u16>, super::AppSignal),
    /// An earlier message came again with another time.
    Retimed(Identity, When),
    /// The stream is now another channel, or another broadcast on the same one; nothing that the last one said still holds.
    Retuned,
    /// The one service to follow was chosen.
    Following(u16),
    /// Event messages travel on a service that is not followed. Said once a service.
    NotFollowed(u16),
    /// A followed data stream is scrambled, so its messages cannot be read. Said once a PID.
    Scrambled {
        service: u16,
        pid: u16,
    },
    Fault(Fault),
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Programme {
    pub service: u16,
    /// The original network and the transport stream, where the table names them.
    pub network: Option<u16>,
    pub stream: Option<u16>,
    /// The service's name, if it has been sent by now.
    pub service_name: Option<String>,
    pub event_id: Option<u16>,
    pub title: String,
    pub description: String,
    /// `None` while the broadcaster has not decided it.
    pub start: Option<ZonedDateTime>,
    pub duration: Option<SignedDuration>,
    pub genres: Vec<&'static str>,
    pub genre_codes: Vec<u8>,
}

/// Damage, with enough position to find it in a capture.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fault {
    pub offset: u64,
    pub pid: Option<u16>,
    pub kind: FaultKind,
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(pid) = self.pid {
            write!(f, "PID {pid:#06x}, ")?;
        }
        write!(f, "byte {}: {}", self.offset, self.kind)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum FaultKind {
    #[error("lost sync; {length} bytes skipped")]
    LostSync { length: u64 },
    #[error("{length} bytes hold no section with a good CRC; skipped")]
    NoSection { length: u64 },
    #[error("the tuner marked the packet as damaged; skipped")]
    DamagedPacket,
    #[error("the continuity counter jumps from {after} to {found}; packets are missing")]
    CounterGap { after: u8, found: u8 },
    #[error("the section pointer leads out of the packet; skipped")]
    BadPointer,
    #[error("section declares {declared} bytes, {arrived} arrived; skipped")]
    ShortSection { declared: usize, arrived: usize },
    #[error("section declares {declared} bytes, and the limit is 4096; skipped")]
    OversizeSection { declared: usize },
    #[error("bad CRC in a section of table {table_id:#04x}; skipped")]
    BadCrc { table_id: u8 },
    #[error("{0}; skipped")]
    Malformed(#[from] Malformed),
    #[error("an event section changed but kept version {version}; what a TV would take for a repeat is left out")]
    UnchangedVersion { version: u8 },
}

impl FaultKind {
    /// A stable name for counters.
    pub fn code(self) -> &'static str {
        match self {
            Self::LostSync { .. } => "lost_sync",
            Self::DamagedPacket => "damaged_packet",
            Self::CounterGap { .. } => "counter_gap",
            Self::BadCrc { .. } | Self::NoSection { .. } => "bad_crc",
            Self::BadPointer | Self::ShortSection { .. } | Self::OversizeSection { .. } | Self::Malformed(_) => {
                "malformed"
            }
            Self::UnchangedVersion { .. } => "unchanged_version",
        }
    }
}

/// What an input has held so far.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Summary {
    /// `None` for bare sections.
    pub packet_size: Option<usize>,
    pub packets: u64,
    pub services: Vec<ServiceSummary>,
    /// Sections of table 0x3D on followed streams.
    pub event_sections: u64,
    pub messages: u64,
    pub repeats: u64,
    pub npt_references: u64,
    pub last_npt_reference: Option<NptReference>,
    /// Sections of table 0x3D that no followed service lists.
    pub sections_not_followed: u64,
    /// CEA-708 service blocks, by caption service.
    pub caption_blocks: std::collections::BTreeMap<u8, u64>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ServiceSummary {
    pub id: u16,
    pub name: Option<String>,
    pub followed: bool,
    /// Each data stream's PID and its count of scrambled packets. `None` without a PMT.
    pub data_streams: Option<Vec<(u16, u64)>>,
}
