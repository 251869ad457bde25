//! Sound and pictures, decoded by the user's `ffmpeg`.

pub mod audio;
pub mod ffmpeg;
pub mod index;
pub mod video;
