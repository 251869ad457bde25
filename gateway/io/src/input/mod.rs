//! An input's bytes, whatever they turn out to be.

mod address;
mod connection;
mod fetcher;
mod kind;

pub use address::Input;
pub use connection::{Connection, Interruption};
pub use fetcher::{InputFetcher, MissingResource};
pub use kind::{Kind, detect};
