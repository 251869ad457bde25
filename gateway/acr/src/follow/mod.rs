//! Stays in step with content that has been recognised.
