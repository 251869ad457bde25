//! Puts the parts of a gateway together, and takes them apart in order.

mod builder;
mod events;
mod feeder;
mod running;
#[cfg(test)]
mod tests;

pub use builder::{Builder, Findings};
pub use events::Events;
pub use feeder::Feeder;
pub use running::Gateway;
