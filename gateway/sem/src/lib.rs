//! From a message to its meaning: event messages (EMs), definition files, and the worker process that runs them.

mod em;
pub mod expiry;
mod failure;
pub mod script;
mod sem;

pub use em::{Em, Location};
pub use failure::{Failure, Reason};
pub use sem::{MAX_DEPTH, MAX_RESULT, MAX_SUBJECT, Sem};
pub use semcast_signal::text;

/// Bytes of private data, for a message that does not come over the air.
pub const MAX_PRIVATE_DATA: usize = 64 << 10;
/// Bytes of a definition file.
pub const MAX_DEFINITION: usize = 1 << 20;
/// Bytes of a definition's name, and of its URL.
pub const MAX_NAME: usize = 2048;
