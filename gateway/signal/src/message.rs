//! The one message type in which every carrier ends.

use std::fmt;

use jiff::{SignedDuration, Timestamp};
use sha2::{Digest, Sha256};

use crate::{MediaTime, Stamp};

/// An event message: its private data, and what its carrier says about it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    pub carrier: Carrier,
    /// The private data, exactly as it arrived.
    pub bytes: Vec<u8>,
    pub scheme: Option<String>,
    pub scheme_value: Option<String>,
    pub id: Option<String>,
    pub service: Option<u16>,
    /// When the message is on screen. The timeline fills it in.
    pub media_time: Option<MediaTime>,
    /// The carrier's other header fields, under their event attribute names.
    pub labels: Vec<(&'static str, Label)>,
    /// Absent for a message that came in no signal, and so can never be a repeat.
    pub identity: Option<Identity>,
}

impl Message {
    pub fn new(carrier: Carrier, bytes: Vec<u8>) -> Self {
        Self {
            carrier,
            bytes,
            scheme: None,
            scheme_value: None,
            id: None,
            service: None,
            media_time: None,
            labels: Vec::new(),
            identity: None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Carrier {
    Api,
    Arib,
}

impl Carrier {
    pub fn name(self) -> &'static str {
        match self {
            Self::Api => "api",
            Self::Arib => "arib",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Label {
    Number(i32),
    Text(String),
}

/// When a message asks to be fired.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum When {
    Now,
    /// When the service's normal play time reaches this value.
    Npt(Stamp),
    /// When the stream's own time of day reaches this instant.
    Clock(Timestamp),
    /// This long after the start of the present programme.
    IntoProgramme(SignedDuration),
}

/// A digest of what the signal says and nothing else, so two receivers of one message compute the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Identity([u8; 16]);

impl Identity {
    pub fn of(parts: &[&[u8]]) -> Self {
        let mut digest = Sha256::new();
        for part in parts {
            digest.update((part.len() as u64).to_be_bytes());
            digest.update(part);
        }
        let digest = digest.finalize();
        Self(std::array::from_fn(|index| digest[index]))
    }
}

impl fmt::Display for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:032x}", u128::from_be_bytes(self.0))
    }
}
