//! Transport streams: on air, as a recording that plays at its own pace, or in a scan.

mod backlog;
mod live;
mod multiplex;
mod recording;
mod viewer;

pub use live::Live;
pub use multiplex::{Multiplex, scan};
pub use recording::Recording;
