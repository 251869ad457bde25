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

pub fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).expect("the system has a source of randomness");
    bytes
}
