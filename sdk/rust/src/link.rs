//! The frames between a gateway and a device that it dials.
//!
//! Approval is a connection of its own: `pair`, then `paired`. Every later one opens with `hello`, `proof` and
//! `welcome`; then events flow to the device, and `ack` and `reply` flow back.

use hmac::{Hmac, Mac};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use sha2::Sha256;

use crate::Sequence;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema), schemars(rename = "LinkFrame"))]
#[serde(tag = "type", rename_all = "lowercase")]
pub enum Frame {
    Pair {
        gateway: String,
        secret: String,
    },
    /// `id` is the one that the device advertises.
    Paired {
        id: Option<String>,
        name: Option<String>,
    },
    /// `address` is the `IP:PORT` that the gateway dialled. If it is not the device's own, someone is relaying.
    Hello {
        gateway: String,
        nonce: String,
        address: String,
    },
    /// `after` is the last sequence that the device has, if it keeps that itself.
    Proof {
        nonce: String,
        proof: String,
        after: Option<Sequence>,
    },
    Welcome {
        proof: String,
    },
    Ack {
        sequence: Sequence,
    },
    Reply {
        data: Value,
    },
}

/// One opening of a link, to which both proofs are bound.
pub struct Challenge<'a> {
    pub secret: &'a str,
    pub gateway_nonce: &'a str,
    pub device_nonce: &'a str,
    pub address: &'a str,
}

#[derive(Clone, Copy)]
pub enum Side {
    Gateway,
    Device,
}

impl Challenge<'_> {
    pub fn proof(&self, side: Side) -> String {
        let side = match side {
            Side::Gateway => "gateway",
            Side::Device => "device",
        };
        let mac = Hmac::<Sha256>::new_from_slice(self.secret.as_bytes()).expect("HMAC takes a key of any length");
        let mac = mac.chain_update([side, self.gateway_nonce, self.device_nonce, self.address].join("\n"));
        hex::encode(mac.finalize().into_bytes())
    }

    /// Each challenge is tried once, so the time that this takes gives nothing away.
    pub fn is_met(&self, side: Side, proof: &str) -> bool {
        self.proof(side).eq_ignore_ascii_case(proof)
    }
}

/// `bytes` random bytes, in hexadecimal.
pub fn random_hex(bytes: usize) -> String {
    let mut random = vec![0; bytes];
    getrandom::fill(&mut random).expect("the system has a source of randomness");
    hex::encode(random)
}
