//! Runs `ffmpeg`.
