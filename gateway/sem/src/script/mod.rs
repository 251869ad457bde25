//! Runs definition files, which are a stranger's code.
//!
//! The engine cannot interrupt its own built-ins, so it lives in a worker process that [`Scripts`] kills at the
//! deadline and starts again. The worker is the gateway's own binary, calling [`serve`].

mod about;
mod engine;
mod health;
mod process;
mod protocol;
mod sandbox;
mod scripts;
mod worker;

use std::sync::Arc;
use std::time::Duration;

pub use about::About;
pub use process::Launch;
pub use scripts::Scripts;
use sha2::{Digest, Sha256};
pub use worker::serve;

use crate::{Failure, MAX_DEFINITION, Reason, text};

/// Processor time for loading a file, and for each call.
pub const TIME_LIMIT: Duration = Duration::from_millis(100);
/// Bytes that one definition may hold.
pub const MEMORY_LIMIT: usize = 32 << 20;

/// The text of a definition file.
#[derive(Clone, Debug)]
pub struct Script {
    id: u128,
    source: Arc<str>,
}

impl Script {
    /// Equal text shares its state in the worker only within one `origin`.
    pub fn new(origin: &[&str], source: &str) -> Self {
        let mut digest = Sha256::new();
        for part in origin.iter().chain([&source]) {
            digest.update(part.len().to_be_bytes());
            digest.update(part);
        }
        let digest = digest.finalize();
        Self { id: u128::from_be_bytes(std::array::from_fn(|index| digest[index])), source: source.into() }
    }

    /// From a file in any of the usual encodings. `charset` is what its server declared.
    pub fn decode(origin: &[&str], file: &[u8], charset: Option<&str>) -> Result<Self, Failure> {
        if file.len() > MAX_DEFINITION {
            return Err(too_large());
        }
        match text::decode(file, charset) {
            Some(source) if source.trim_start().starts_with('<') && !source.trim_start().starts_with("<!--") => {
                Err(Reason::InvalidDefinition.because("the file is an HTML or XML page, not JavaScript"))
            }
            Some(source) if !source.contains('\0') => Ok(Self::new(origin, &source)),
            _ => Err(Reason::InvalidDefinition.because(text::why_not(file))),
        }
    }

    pub fn source(&self) -> &str {
        &self.source
    }
}

pub fn too_large() -> Failure {
    let limit = MAX_DEFINITION >> 20;
    Reason::DefinitionTooLarge.because(format!("the definition file is over the limit of {limit} MiB"))
}

fn out_of_time() -> Failure {
    Reason::ScriptTimeout.because(format!("the script ran past its limit of {} ms", TIME_LIMIT.as_millis()))
}
