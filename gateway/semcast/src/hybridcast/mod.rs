//! Hybridcast Connect, as a companion and as a receiver.
