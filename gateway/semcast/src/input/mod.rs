//! An input's bytes, whatever they turn out to be, and what goes wrong with them.

mod address;
mod connection;
mod faults;
mod fetcher;
mod kind;
mod status;

pub use address::Input;
pub use connection::{Connection, Interruption};
pub use faults::Faults;
pub use fetcher::{InputFetcher, MissingResource};
pub use kind::{Kind, detect};
pub use status::Status;
