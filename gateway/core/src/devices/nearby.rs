//! The devices that advertise themselves on the network.

use std::net::IpAddr;
use std::sync::Arc;

use semcast_io::net::LimitCounts;
use semcast_sdk::discovery::{Browser, Change, Discovery, Sighting};
use sha2::{Digest, Sha256};
use tokio::sync::watch;

const MAX_RECORDS: usize = 256;

#[derive(Clone, Debug, PartialEq)]
pub struct Record {
    full_name: String,
    pub sighting: Sighting,
}

/// Oldest first.
#[derive(Clone)]
pub struct Nearby {
    pub records: watch::Receiver<Vec<Record>>,
    discovery: std::sync::Weak<Discovery>,
}

impl Nearby {
    /// Without `discovery`, nothing is ever found.
    pub fn new(discovery: Option<(&Arc<Discovery>, Browser)>, limits: &LimitCounts) -> Self {
        let (sender, records) = watch::channel(Vec::new());
        let Some((discovery, browser)) = discovery else { return Self { records, discovery: Default::default() } };
        tokio::spawn(watch_network(browser, sender, limits.clone()));
        Self { records, discovery: Arc::downgrade(discovery) }
    }

    /// Newest first.
    pub fn claiming(&self, id: &str) -> Vec<Record> {
        self.records.borrow().iter().rev().filter(|record| record.sighting.id == id).cloned().collect()
    }

    pub async fn addresses_of(&self, host: Option<&str>) -> Vec<IpAddr> {
        match self.discovery.upgrade().zip(host) {
            Some((discovery, host)) => discovery.addresses_of(host).await,
            None => Vec::new(),
        }
    }

    pub fn doubt(&self, record: &Record) {
        if let Some(discovery) = self.discovery.upgrade() {
            discovery.doubt(&record.full_name);
        }
    }
}

impl Record {
    /// It covers the addresses, so an approval goes only to what the owner was shown.
    pub fn waiting_id(&self) -> String {
        hex::encode(&Sha256::digest(format!("{self:?}"))[..6])
    }

    pub fn urls(&self) -> impl Iterator<Item = String> {
        self.sighting.addresses.iter().map(|address| format!("ws://{address}{}", self.sighting.path))
    }
}

async fn watch_network(mut browser: Browser, records: watch::Sender<Vec<Record>>, limits: LimitCounts) {
    while let Some(change) = browser.next().await {
        let (name, sighting) = match change {
            Change::Seen(name, sighting) => (name, Some(sighting)),
            Change::Gone(name) => (name, None),
            Change::Unusable(name) => {
                limits.met("mdns_record", &format!("{name} has no usable address, port or path"));
                (name, None)
            }
        };
        records.send_modify(|records| {
            records.retain(|record| record.full_name != name);
            records.extend(sighting.map(|sighting| Record { full_name: name, sighting }));
            if records.len() > MAX_RECORDS {
                limits.met("mdns_records", "too many devices are advertised; the oldest is forgotten");
                records.remove(0);
            }
        });
    }
}
