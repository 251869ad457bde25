//! Connections that have yet to show a token. When the gateway is full, they make room.

use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;
use std::sync::{Arc, Mutex};

use tokio_util::sync::CancellationToken;

use crate::locked;

#[derive(Clone, Default)]
pub struct Lobby(Arc<Mutex<Guests>>);

#[derive(Default)]
struct Guests {
    by_address: HashMap<IpAddr, BTreeMap<u64, CancellationToken>>,
    count: u64,
}

pub struct Ticket {
    pub address: IpAddr,
    pub evicted: CancellationToken,
    number: u64,
    lobby: Lobby,
}

impl Lobby {
    pub fn enter(&self, address: IpAddr) -> Ticket {
        let (mut guests, evicted) = (locked(&self.0), CancellationToken::new());
        guests.count += 1;
        let number = guests.count;
        guests.by_address.entry(address).or_default().insert(number, evicted.clone());
        Ticket { address, evicted, number, lobby: self.clone() }
    }

    /// Evicts the oldest guest of the address that has most, so a flood pushes out only itself.
    pub fn evict(&self) -> Option<IpAddr> {
        let mut guests = locked(&self.0);
        let (address, crowd) = guests.by_address.iter_mut().max_by_key(|(_, crowd)| crowd.len())?;
        crowd.pop_first()?.1.cancel();
        Some(*address)
    }
}

impl Ticket {
    /// From here on it is never evicted.
    pub fn leave_lobby(&self) {
        let by_address = &mut locked(&self.lobby.0).by_address;
        if let Some(crowd) = by_address.get_mut(&self.address) {
            crowd.remove(&self.number);
            if crowd.is_empty() {
                by_address.remove(&self.address);
            }
        }
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        self.leave_lobby();
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn a_flood_pushes_out_only_itself(flood in 3..40usize) {
            let (lobby, flooder) = (Lobby::default(), IpAddr::from([10, 0, 0, 9]));
            let (phone, known) = (lobby.enter([10, 0, 0, 2].into()), lobby.enter(flooder));
            known.leave_lobby();
            let tickets: Vec<_> = (0..flood).map(|_| lobby.enter(flooder)).collect();
            prop_assert!((1..flood).all(|_| lobby.evict() == Some(flooder)));
            prop_assert_eq!(tickets.iter().position(|ticket| !ticket.evicted.is_cancelled()), Some(flood - 1));
            prop_assert!(!phone.evicted.is_cancelled() && !known.evicted.is_cancelled());
        }
    }
}
