//! Connections that have yet to show a token. When the gateway is full, they make room.

use std::collections::{BTreeMap, HashMap};
use std::net::IpAddr;
use std::sync::{Arc, Mutex};

use tokio_util::sync::CancellationToken;

use crate::locked;

#[derive(Clone, Default)]
pub struct AnonymousConnections(Arc<Mutex<Connections>>);

#[derive(Default)]
struct Connections {
    by_address: HashMap<IpAddr, BTreeMap<u64, CancellationToken>>,
    count: u64,
}

pub struct Admission {
    pub address: IpAddr,
    pub evicted: CancellationToken,
    number: u64,
    anonymous: AnonymousConnections,
}

impl AnonymousConnections {
    pub fn enter(&self, address: IpAddr) -> Admission {
        let (mut connections, evicted) = (locked(&self.0), CancellationToken::new());
        connections.count += 1;
        let number = connections.count;
        connections.by_address.entry(address).or_default().insert(number, evicted.clone());
        Admission { address, evicted, number, anonymous: self.clone() }
    }

    /// Evicts the oldest connection of the address that has most, so a flood pushes out only itself.
    pub fn evict(&self) -> Option<IpAddr> {
        let mut connections = locked(&self.0);
        let (address, of_address) = connections.by_address.iter_mut().max_by_key(|(_, of_address)| of_address.len())?;
        of_address.pop_first()?.1.cancel();
        Some(*address)
    }
}

impl Admission {
    /// From here on it is never evicted.
    pub fn mark_authenticated(&self) {
        let by_address = &mut locked(&self.anonymous.0).by_address;
        if let Some(of_address) = by_address.get_mut(&self.address) {
            of_address.remove(&self.number);
            if of_address.is_empty() {
                by_address.remove(&self.address);
            }
        }
    }
}

impl Drop for Admission {
    fn drop(&mut self) {
        self.mark_authenticated();
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn a_flood_pushes_out_only_itself(flood in 3..40usize) {
            let (anonymous, flooder) = (AnonymousConnections::default(), IpAddr::from([10, 0, 0, 9]));
            let (phone, known) = (anonymous.enter([10, 0, 0, 2].into()), anonymous.enter(flooder));
            known.mark_authenticated();
            let admissions: Vec<_> = (0..flood).map(|_| anonymous.enter(flooder)).collect();
            prop_assert!((1..flood).all(|_| anonymous.evict() == Some(flooder)));
            prop_assert_eq!(admissions.iter().position(|admission| !admission.evicted.is_cancelled()), Some(flood - 1));
            prop_assert!(!phone.evicted.is_cancelled() && !known.evicted.is_cancelled());
        }
    }
}
