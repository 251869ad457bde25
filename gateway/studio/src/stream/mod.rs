//! Adds cues to DASH and HLS.
