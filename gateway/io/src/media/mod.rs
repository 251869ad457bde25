//! Sound and pictures, decoded by the user's `ffmpeg`.

#[cfg(feature = "recognition")]
pub mod audio;
pub mod ffmpeg;
#[cfg(feature = "recognition")]
pub mod index;
#[cfg(feature = "recognition")]
pub mod video;
