//! Sound as samples.
