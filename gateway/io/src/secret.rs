//! Tokens and pairing codes.

use std::time::Duration;

use semcast_sdk::link::random_hex;
use sha2::{Digest, Sha256};

pub const CODE_LIFETIME: Duration = Duration::from_mins(5);

/// Tokens are compared by their hashes, so the time taken says nothing about them.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct TokenHash(pub [u8; 32]);

impl TokenHash {
    pub fn of(token: &str) -> Self {
        Self(Sha256::digest(token).into())
    }
}

/// 192 random bits, as characters that need no quoting in a shell or a URL.
pub fn new_token() -> String {
    random_hex(24)
}

/// The token that this environment variable holds, if it holds one.
pub fn from_environment(variable: &str) -> anyhow::Result<Option<String>> {
    let token = std::env::var_os(variable).unwrap_or_default().to_string_lossy().trim().to_owned();
    anyhow::ensure!(token.is_ascii(), "{variable} has characters that an HTTP header cannot carry");
    Ok(Some(token).filter(|token| !token.is_empty()))
}

pub fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).expect("the system has a source of randomness");
    bytes
}
