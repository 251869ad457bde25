//! Finds the faults of a file, each with its place.
