//! The programme maker's server.
