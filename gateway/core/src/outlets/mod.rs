//! Where the gateway sends events by itself. Each outlet is a task with its own cursor on the journal, so one that
//! is dead slows nothing else.

mod driver;
mod health;
#[cfg(feature = "mqtt")]
mod home_assistant;
mod kinds;
#[cfg(feature = "mqtt")]
mod mqtt;
mod outlet;
mod owed;
mod queue;
mod rosbridge;
#[cfg(feature = "mqtt")]
mod topics;
mod webhook;

pub use driver::{OutletDriver, Outlets};
#[cfg(feature = "hybridcast")]
pub use health::OutletHealth;
pub use kinds::{OutletKinds, OutletTask};
pub use outlet::{Outlet, OutletContext, OutletKind};
pub use queue::{Outgoing, Queue};
#[cfg(feature = "hybridcast")]
pub use queue::{STALE_AFTER, checked_stale_after};
