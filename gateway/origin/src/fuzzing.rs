//! The parsers that the targets in `tests/fuzz` call. They are no part of the library's interface.

pub use crate::folder::name_of;
pub use crate::table_text::{TableText, without_declaration};
