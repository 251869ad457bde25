//! Finding gateways and devices on the local network, with DNS-SD.

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use mdns_sd::{HostnameResolutionEvent, Receiver, ResolvedService, ServiceDaemon, ServiceEvent, ServiceInfo};
use tokio::time::{Instant, timeout_at};

use crate::Error;

pub const GATEWAY_SERVICE: &str = "_semcast._tcp.local.";
pub const DEVICE_SERVICE: &str = "_semcast-device._tcp.local.";
const MAX_ADDRESSES: usize = 8;
const SEARCH: Duration = Duration::from_secs(3);
/// After the first answer, for other gateways to answer too.
const SETTLE: Duration = Duration::from_millis(300);

/// A responder and browser. Dropping it says goodbye to the network.
pub struct Discovery {
    daemon: ServiceDaemon,
    advertised: Vec<String>,
}

/// A service that someone advertises. Anyone can claim any of this.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sighting {
    /// Its TXT `id`, or else its name.
    pub id: String,
    pub name: String,
    /// Its `.local.` name.
    pub host: String,
    /// IPv4 first. Never empty.
    pub addresses: Vec<SocketAddr>,
    pub path: String,
}

/// Read it promptly: the responder waits while its queue is full.
pub struct Browser(Receiver<ServiceEvent>);

/// What happened to the record of this full name.
pub enum Change {
    Seen(String, Sighting),
    Gone(String),
    Unusable(String),
}

impl Discovery {
    pub fn new() -> Result<Self, Error> {
        Ok(Self { daemon: ServiceDaemon::new().map_err(failed)?, advertised: Vec::new() })
    }

    /// `id` is letters, digits and hyphens. An unspecified address stands for all of this machine's.
    pub fn advertise(&mut self, service: &str, name: &str, id: &str, address: SocketAddr) -> Result<(), Error> {
        let (host, properties) = (format!("semcast-{id}.local."), [("txtvers", "1"), ("id", id)]);
        let name = &name[..name.floor_char_boundary(63)];
        let fixed: Vec<IpAddr> = Some(address.ip()).filter(|ip| !ip.is_unspecified()).into_iter().collect();
        let mut info =
            ServiceInfo::new(service, name, &host, &fixed[..], address.port(), &properties[..]).map_err(failed)?;
        if fixed.is_empty() {
            if address.is_ipv4() {
                info.set_interfaces(vec![mdns_sd::IfKind::IPv4]);
            }
            info = info.enable_addr_auto();
        }
        self.advertised.push(info.get_fullname().into());
        self.daemon.register(info).map_err(failed)
    }

    pub fn browse(&self, service: &str) -> Result<Browser, Error> {
        self.daemon.browse(service).map(Browser).map_err(failed)
    }

    /// The addresses that answer to a `.local.` name within a second.
    pub async fn addresses_of(&self, host: &str) -> Vec<IpAddr> {
        let (Ok(answers), mut found) = (self.daemon.resolve_hostname(host, Some(1000)), BTreeSet::new()) else {
            return Vec::new();
        };
        while let Ok(answer) = answers.recv_async().await {
            if let HostnameResolutionEvent::AddressesFound(_, addresses) = answer {
                found.extend(addresses.iter().map(|ip| ip.to_ip_addr()).filter(is_usable));
            }
        }
        found.into_iter().take(MAX_ADDRESSES).collect()
    }

    /// Asks whether a record still holds, and drops it if nobody answers.
    pub fn doubt(&self, full_name: &str) {
        let _ = self.daemon.verify(full_name.into(), Duration::from_secs(3));
    }
}

impl Drop for Discovery {
    fn drop(&mut self) {
        for goodbye in self.advertised.iter().filter_map(|name| self.daemon.unregister(name).ok()) {
            let _ = goodbye.recv_timeout(Duration::from_millis(200));
        }
        let _ = self.daemon.shutdown();
    }
}

impl Browser {
    pub async fn next(&mut self) -> Option<Change> {
        loop {
            match self.0.recv_async().await.ok()? {
                ServiceEvent::ServiceResolved(service) => {
                    return Some(match Sighting::of(&service) {
                        Some(sighting) => Change::Seen(service.fullname, sighting),
                        None => Change::Unusable(service.fullname),
                    });
                }
                ServiceEvent::ServiceRemoved(_, full_name) => return Some(Change::Gone(full_name)),
                _ => {}
            }
        }
    }

    /// The next service that is seen, with the keys and values of its TXT record.
    pub async fn next_seen(&mut self) -> Option<(Sighting, BTreeMap<String, String>)> {
        loop {
            if let ServiceEvent::ServiceResolved(service) = self.0.recv_async().await.ok()?
                && let Some(sighting) = Sighting::of(&service)
            {
                let text = service.txt_properties.iter().map(|one| (one.key().into(), one.val_str().into()));
                return Some((sighting, text.collect()));
            }
        }
    }
}

impl Sighting {
    fn of(service: &ResolvedService) -> Option<Self> {
        let ips = service.addresses.iter().map(|ip| ip.to_ip_addr()).filter(is_usable);
        let mut addresses: Vec<_> = ips.map(|ip| SocketAddr::new(ip, service.port)).collect();
        addresses.sort_by_key(|address| (address.ip().is_loopback(), *address));
        addresses.dedup();
        addresses.truncate(MAX_ADDRESSES);
        let text = |key| service.get_property_val_str(key).filter(|value| !value.is_empty());
        let name = mdns_sd::instance_name_unescaped(&service.fullname);
        let (id, path) = (text("id").unwrap_or(&name).into(), text("path").unwrap_or("/").to_owned());
        (service.port != 0 && !addresses.is_empty() && path.starts_with('/')).then_some(Self {
            id,
            name,
            host: service.host.clone(),
            addresses,
            path,
        })
    }
}

/// The URL of the one gateway on the network. Several are an error, which lists them.
pub async fn find_gateway() -> Result<Option<String>, Error> {
    let mut urls: Vec<_> =
        find_gateways(SEARCH).await?.iter().map(|found| format!("http://{}", found.addresses[0])).collect();
    if urls.len() > 1 {
        return Err(Error::Discovery(format!("there are several gateways; name one: {}", urls.join(", "))));
    }
    Ok(urls.pop())
}

/// The gateways that answer, soon after the first does or at the end of `patience`.
pub async fn find_gateways(patience: Duration) -> Result<Vec<Sighting>, Error> {
    let discovery = Discovery::new()?;
    let (mut browser, mut found) = (discovery.browse(GATEWAY_SERVICE)?, BTreeMap::new());
    let mut deadline = Instant::now() + patience;
    while let Ok(Some(change)) = timeout_at(deadline, browser.next()).await {
        if let Change::Seen(_, gateway) = change {
            found.insert(gateway.id.clone(), gateway);
            deadline = deadline.min(Instant::now() + SETTLE);
        }
    }
    Ok(found.into_values().collect())
}

/// A link-local IPv6 address needs a zone, which a URL cannot carry.
fn is_usable(ip: &IpAddr) -> bool {
    !ip.is_unspecified() && !ip.is_multicast() && !matches!(ip, IpAddr::V6(ip) if ip.is_unicast_link_local())
}

fn failed(error: mdns_sd::Error) -> Error {
    Error::Discovery(error.to_string())
}
