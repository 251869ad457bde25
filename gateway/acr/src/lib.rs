//! Tells what is playing from its sound or its picture.
//!
//! Nothing here opens a file or a socket, or reads a clock.

pub mod audio;
pub mod follow;
pub mod watermark;
