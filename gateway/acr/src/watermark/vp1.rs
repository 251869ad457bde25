//! The VP1 payload: a server's code, and a count of 1.5-second intervals.

use jiff::SignedDuration;

use super::bch::{self, PARITY_BITS};

pub(super) const HEADER: [u8; 4] = [0xAE, 0x0A, 0xB9, 0xE4];
const PAYLOAD_BITS: u32 = 50;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Vp1 {
    /// A large domain has 23 bits of server code and 25 of interval; a small one 31 and 17.
    pub is_large_domain: bool,
    pub server: u32,
    pub interval: u32,
    /// Flips when the server has an event to fetch.
    pub query: bool,
}

/// What parity and payload are XORed with.
#[derive(Clone, Copy)]
pub(super) struct Whitening(u128, u64);

impl Whitening {
    pub const PLAIN: Self = Self(0x1CDF_F6D7_B221_2E12_0365, 0x0_8428_C02E_0737);
    pub const EXTENDED: Self = Self(0x0739_4F1E_0E53_237A_44F8, 0x3_2747_5C49_9D6C);
}

impl Vp1 {
    pub const INTERVAL: SignedDuration = SignedDuration::from_millis(1500);
    /// The highest server code of a small domain.
    pub const MAX_SERVER: u32 = (1 << 31) - 1;

    /// When this interval starts, counted from the start of interval 0.
    pub fn start(self) -> SignedDuration {
        SignedDuration::from_millis(i64::from(self.interval) * Self::INTERVAL.as_millis() as i64)
    }

    /// The 50 bits. Each code is cut to its width.
    pub fn payload(self) -> u64 {
        let width = interval_bits(self.is_large_domain);
        let (server, interval) =
            (u64::from(self.server) % (1 << (48 - width)), u64::from(self.interval) % (1 << width));
        u64::from(self.is_large_domain) << 49 | (server << width | interval) << 1 | u64::from(self.query)
    }

    pub(super) fn from_payload(payload: u64) -> Self {
        let (is_large_domain, codes) = (payload >> 49 == 1, (payload >> 1) % (1 << 48));
        let width = interval_bits(is_large_domain);
        let (server, interval) = ((codes >> width) as u32, (codes % (1 << width)) as u32);
        Self { is_large_domain, server, interval, query: payload & 1 == 1 }
    }

    /// Reads parity, payload and one bit of padding, and mends what the code can.
    pub(super) fn from_packet(packet: &[u8], whitening: Whitening) -> Option<Self> {
        let bits = u128::from_be_bytes(packet.try_into().ok()?) >> 1;
        let (parity, payload) = (bits >> PAYLOAD_BITS, bits as u64 % (1 << PAYLOAD_BITS));
        bch::mend(payload ^ whitening.1, parity ^ whitening.0).map(Self::from_payload)
    }

    pub(super) fn packet(self, whitening: Whitening) -> [u8; 16] {
        const { assert!(PARITY_BITS + PAYLOAD_BITS + 1 == u128::BITS) };
        let (parity, payload) = (bch::parity(self.payload()) ^ whitening.0, self.payload() ^ whitening.1);
        ((parity << PAYLOAD_BITS | u128::from(payload)) << 1).to_be_bytes()
    }
}

fn interval_bits(is_large_domain: bool) -> u32 {
    if is_large_domain { 25 } else { 17 }
}
