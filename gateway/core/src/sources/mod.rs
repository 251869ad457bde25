//! Where messages come from.

mod breaks;
mod broadcast;
mod context;
mod driver;
mod film;
mod kinds;
mod lag;
#[allow(missing_docs, reason = "only the fuzz targets reach its items")]
pub mod lines;
mod media;
mod media_settings;
mod name;
pub mod players;
mod recent;
#[cfg(feature = "recognition")]
mod recognition;
mod reported;
mod reports;
mod room;
mod slot;
mod source;
mod stream;
mod supervise;

pub use context::{SourceContext, SourceParts};
pub use driver::{SourceDriver, Sources};
pub use film::FilmScan;
pub use kinds::{SourceKinds, SourceTask};
pub use media::MediaSource;
pub use media_settings::MediaSettings;
pub use name::{default_name, split_named_input};
pub use players::is_player_input;
pub use reported::{Refusal as ReportRefusal, Reported};
pub use reports::Report;
pub use slot::Slot;
pub use source::{Retry, Source, SourceKind};
