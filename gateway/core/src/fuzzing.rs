//! The parsers that the targets in `tests/fuzz` call. They are no part of the library's interface.

use crate::config::Settings;
pub use crate::hybridcast::documents::{Document, device as device_document, service as service_document};
pub use crate::hybridcast::frames::{Frame, Offer};
pub use crate::message_body::parse as parse_message_body;
use crate::outlets::OutletKinds;
use crate::registry::Plan;
pub use crate::registry::is_name;
use crate::sources::SourceKinds;
pub use crate::sources::lines::Lines;

/// The names that the sources of these settings get. Their outlets are read too, and nothing is started.
pub fn source_names(settings: &Settings) -> Vec<String> {
    let _ = Plan::all(&OutletKinds::new(Vec::new(), None), &settings.outlets);
    let plans = Plan::all(&SourceKinds::new(Vec::new(), None), &settings.sources).unwrap_or_default();
    plans.into_iter().map(|plan| plan.name).collect()
}

pub mod ssdp {
    pub use crate::hybridcast::ssdp::{DIAL, answer, location, search, sought};
}
