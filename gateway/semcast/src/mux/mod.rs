//! Adds cues to media.
