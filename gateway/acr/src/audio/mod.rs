//! Audio fingerprints, and their index.
