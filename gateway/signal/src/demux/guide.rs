//! The present programme and the name of each service.

use std::collections::BTreeMap;

use jiff::civil::DateTime;

use super::services::{MAX_SERVICES, Services};
use crate::Programme;
use crate::{Reading, Signal};

pub(super) const MAX_WAIT: u32 = 8;
use crate::arib::{Listing, Region};

#[derive(Debug, Default)]
pub(super) struct Guide {
    /// Kept for every service, since a listing may come before the tables that say whether it is followed.
    present: BTreeMap<u16, Present>,
    names: BTreeMap<u16, Vec<u8>>,
    /// Set by a PMT or SIT that only ISDB sends.
    pub is_isdb: bool,
    pub reading: Reading,
    /// Listings that came round again. Enough of them show that no PAT or PMT will come.
    pub waited: u32,
    region: Option<Region>,
}

#[derive(Debug)]
struct Present {
    listing: Listing,
    announced: bool,
}

impl Guide {
    pub fn handle_listing(&mut self, listing: Listing) {
        // A new version of the same event is not a new programme.
        let key = |listing: &Listing| -> (Option<u16>, Option<DateTime>) {
            (listing.event_id, listing.start.filter(|_| listing.event_id.is_none()))
        };
        self.waited += u32::from(self.present.contains_key(&listing.service) && self.waited < MAX_WAIT);
        let old = self.present.get(&listing.service);
        if old.is_some() || self.present.len() < MAX_SERVICES {
            let announced = old.is_some_and(|old| old.announced && key(&old.listing) == key(&listing));
            self.present.insert(listing.service, Present { listing, announced });
        }
    }

    pub fn handle_name(&mut self, service: u16, name: Vec<u8>) {
        if self.names.len() < MAX_SERVICES || self.names.contains_key(&service) {
            self.names.insert(service, name);
        }
    }

    /// Gives each followed service's programme that has not been given yet.
    pub fn announce(&mut self, services: &Services, out: &mut Vec<Signal>) {
        for Present { listing, announced } in self.present.values_mut().filter(|present| !present.announced) {
            let region = {
                let (is_isdb, has_waited) =
                    (self.is_isdb || listing.is_japanese_network(), services.is_settled() || self.waited >= MAX_WAIT);
                Region::detect(listing.language, is_isdb, has_waited, self.reading)
            };
            self.region = self.region.or(region);
            if let Some(region) = region.filter(|_| services.follows(listing.service)) {
                *announced = true;
                let service_name = self.names.get(&listing.service).map(|name| region.text(name));
                out.push(Signal::Programme(Box::new(Programme { service_name, ..listing.programme(region) })));
            }
        }
    }

    pub fn region(&self) -> Region {
        self.region.unwrap_or_default()
    }

    pub fn services(&self) -> impl Iterator<Item = u16> {
        self.present.keys().copied()
    }

    /// Only once the region is known, since the same bytes are other letters elsewhere.
    pub fn name(&self, service: u16) -> Option<String> {
        Some(self.region?.text(self.names.get(&service)?))
    }
}
