//! The gateway's settings, and the TOML file that can hold them.

mod file;
mod settings;

pub use settings::Settings;
