//! From a cue sheet to definition files, tables and media that carry its cues.
//!
//! Nothing here opens a file or a socket, or reads a clock.

pub mod check;
mod definition;
mod fault;
mod json;
mod sheet;
mod slice;
pub mod stream;
pub mod tables;
pub mod terminal;
pub mod transport;

pub use definition::{Definition, DefinitionError};
pub use fault::Fault;
pub use sheet::{Cue, MAX_SHEET, Sheet, parse_encoding, parse_time};
pub use slice::offset_in;
