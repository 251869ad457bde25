//! From a cue sheet to definition files, tables and media that carry its cues.
//!
//! Nothing here opens a file or a socket, or reads a clock.

pub mod check;
pub mod stream;
