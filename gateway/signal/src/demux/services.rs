//! Which services a multiplex has, and which of them are followed.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use crate::ts::{Pat, Pmt, Section};

/// A multiplex has a few dozen at most.
pub(super) const MAX_SERVICES: usize = 256;
/// A one-segment stream has no PAT, and keeps its PMT on one of these.
pub(super) const ONE_SEGMENT_PMT_PIDS: RangeInclusive<u16> = 0x1FC8..=0x1FCF;
/// Repeats of another service's PMT after which the preferred one is taken to be absent, as it is when a
/// recorder drops services and leaves the PAT as it was.
const MAX_WAIT: u32 = 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Follow {
    /// Every service. A message on a stream that several share still comes out once.
    All,
    /// The first service of the PAT, with one-segment services last.
    First,
    Only(u16),
}

#[derive(Debug)]
pub(super) struct Services {
    follow: Follow,
    /// The choice made under [`Follow::First`].
    chosen: Option<u16>,
    waited: u32,
    pat: Option<Pat>,
    /// The version of the PAT being collected, and its sections so far.
    pat_parts: (u8, BTreeMap<u8, Pat>),
    pmts: BTreeMap<u16, Pmt>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Change {
    None,
    Tables,
    Channel,
}

impl Services {
    pub fn new(follow: Follow) -> Self {
        Self { follow, chosen: None, waited: 0, pat: None, pat_parts: Default::default(), pmts: BTreeMap::new() }
    }

    pub fn handle_pat(&mut self, section: &Section<'_>, part: Pat) -> Change {
        let (version, parts) = &mut self.pat_parts;
        parts.retain(|&number, old| {
            *version == section.version && old.stream_id == part.stream_id && number <= section.last_number
        });
        *version = section.version;
        let stream_id = part.stream_id;
        parts.insert(section.number, part);
        if parts.len() <= section.last_number.into() {
            return Change::None;
        }
        let mut services: Vec<_> = parts.values().flat_map(|part| &part.services).take(MAX_SERVICES).copied().collect();
        services.sort_by_key(|(_, pid)| ONE_SEGMENT_PMT_PIDS.contains(pid));
        let pat = Pat { stream_id, services };
        if self.pat.as_ref() == Some(&pat) {
            return Change::None;
        }

        let is_listed = |service| pat.services.iter().any(|&(id, _)| id == service);
        let other_multiplex = self.pat.as_ref().is_some_and(|old| old.stream_id != stream_id);
        let retuned = other_multiplex || self.chosen.is_some_and(|service| !is_listed(service));
        self.pmts.retain(|&service, _| !other_multiplex && is_listed(service));
        if retuned || self.chosen.is_none() {
            (self.chosen, self.waited) = (None, 0);
            if let Some(&(first, _)) = pat.services.first() {
                self.offer(first);
            }
        }
        self.pat = Some(pat);
        if retuned { Change::Channel } else { Change::Tables }
    }

    pub fn handle_pmt(&mut self, pmt: Pmt) -> Change {
        let service = pmt.service;
        let room = self.pmts.len() < MAX_SERVICES || self.pmts.contains_key(&service);
        if !room || !(self.listed().is_empty() || self.listed().iter().any(|&(id, _)| id == service)) {
            return Change::None;
        }
        let mut changed = self.pmts.get(&service) != Some(&pmt);
        self.pmts.insert(service, pmt);
        if !self.is_settled() && self.pmts().next().is_some_and(|best| best.service == service) {
            self.waited += 1;
            changed |= self.waited >= MAX_WAIT && self.stop_waiting();
        }
        if changed { Change::Tables } else { Change::None }
    }

    /// Follows this service, if one is to be chosen and none has been.
    pub fn offer(&mut self, service: u16) {
        if self.follow == Follow::First {
            self.chosen.get_or_insert(service);
        }
    }

    /// Makes do with the best service whose PMT has come. Says whether that changed the choice.
    pub fn stop_waiting(&mut self) -> bool {
        let best = self.pmts().next().map(|pmt| pmt.service);
        let changes = self.follow == Follow::First && !self.is_settled() && best.is_some();
        if changes {
            self.chosen = best;
        }
        changes
    }

    /// The one followed service, where there is just one.
    pub fn single(&self) -> Option<u16> {
        match self.follow {
            Follow::All => None,
            Follow::First => self.chosen,
            Follow::Only(service) => Some(service),
        }
    }

    pub fn follows(&self, service: u16) -> bool {
        self.follow == Follow::All || self.single() == Some(service)
    }

    /// Whether the PMT of every followed service has come.
    pub fn is_settled(&self) -> bool {
        match self.follow {
            Follow::All => self.pat.is_some() && self.listed().iter().all(|(id, _)| self.pmts.contains_key(id)),
            _ => self.single().is_some_and(|service| self.pmts.contains_key(&service)),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.listed().is_empty() && self.pmts.is_empty()
    }

    pub fn stream_id(&self) -> Option<u16> {
        self.pat.as_ref().map(|pat| pat.stream_id)
    }

    /// The services of the PAT with their PMT PIDs, the preferred one first.
    pub fn listed(&self) -> &[(u16, u16)] {
        self.pat.as_ref().map_or(&[], |pat| &pat.services)
    }

    /// The PMTs that have come, the preferred one first.
    pub fn pmts(&self) -> impl Iterator<Item = &Pmt> {
        let listed = self.listed().iter().filter_map(|(id, _)| self.pmts.get(id));
        listed.chain(self.pmts.values().filter(|_| self.listed().is_empty()))
    }

    pub fn followed(&self) -> impl Iterator<Item = &Pmt> {
        self.pmts().filter(|pmt| self.follows(pmt.service))
    }
}
