//! Holds each source's and outlet's settings, task and health. Flags, the config file and the API all go through it.

mod delay;
mod entries;
mod keys;
mod name;
mod plan;
mod spec;

pub use delay::Delay;
pub use entries::{ChangeError, Driver, Entry, Registry};
pub use keys::Keys;
pub(crate) use keys::{Folders, missing};
pub use name::{MAX_NAME, first_free, is_name, normalised};
pub use plan::{Kinds, Plan, SettingError};
pub use spec::{KeyError, Spec};
