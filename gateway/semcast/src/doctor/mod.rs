//! Finds out why nothing arrives.
