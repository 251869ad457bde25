//! A recording on a timeline, as one page.
