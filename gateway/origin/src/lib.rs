//! The programme maker's server: definition files, tables, and live cues.
//!
//! Readers share one snapshot of what is published, which never changes. The operator's actions store a new one and
//! then swap it in.

mod base;
mod cue;
mod cursor;
mod database;
mod digest;
mod document;
mod drafts;
mod extract;
mod feed;
mod files;
mod folder;
#[doc(hidden)]
pub mod fuzzing;
mod live;
mod operator;
mod origin;
mod programme;
mod publisher;
pub mod recognition;
mod revision;
mod routes;
mod settings;
mod snapshot;
mod table_event;
mod table_text;
mod task;

pub use base::Base;
pub use origin::Origin;
pub use routes::router;
pub use settings::{Mode, Settings, TOKEN_VARIABLE, given_token};
