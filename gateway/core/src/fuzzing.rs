//! The parsers that the targets in `tests/fuzz` call. They are no part of the library's interface.

pub use crate::hybridcast::documents::{Document, device as device_document, service as service_document};
pub use crate::hybridcast::frames::{Frame, Offer};
pub use crate::message_body::parse as parse_message_body;
pub use crate::sources::lines::Lines;
pub use crate::sources::{SourceSpec, header};

pub mod ssdp {
    pub use crate::hybridcast::ssdp::{DIAL, answer, location, search, sought};
}
