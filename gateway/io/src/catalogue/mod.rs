//! What knows content by its fingerprints or watermark codes: a folder, and the answers that a server gives from one.

pub mod codes;
mod consult;
mod library;
pub mod wire;

pub use codes::Code;
pub use library::Library;
