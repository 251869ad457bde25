//! ISDB broadcasts: event messages, and the tables that give programmes, services and the time.

mod event;
mod programme;
mod repeats;
pub mod time;

pub use crate::Region;
pub use event::{EventMessage, EventSection, MAX_PRIVATE_DATA, NptReference, TimeMode};
pub use programme::Listing;
pub(crate) use programme::{SDT, SDT_PID, SIT, SIT_PID, Sit, service_names};
pub(crate) use repeats::{Novelty, Repeats, StreamName};
