//! Triggers, the tables that they point into, and the captions that carry them.

mod captions;
mod pictures;
mod tables;
mod trigger;

pub(crate) use captions::Captions;
pub(crate) use pictures::Pictures;
pub use pictures::caption_unit;
pub use tables::{Action, Activation, Amt, App, Dialect, Event, LiveTriggers, MAX_TABLES, TableError, Tables, Tpt};
pub use trigger::{Digits, EventRef, Trigger, TriggerError};

/// Tables as XML in private sections. The standard's binary form is not known, so this is our own convention.
pub const TABLE_ID: u8 = 0xE2;
