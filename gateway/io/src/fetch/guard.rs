//! Which addresses a URL from a signal may lead to.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::str::FromStr;

use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use url::Host;

use super::FetchError;

/// IANA's special-purpose ranges that are not reachable from the internet, and multicast.
const NOT_PUBLIC_V4: [Ipv4Net; 14] = [
    v4([0, 0, 0, 0], 8),
    v4([10, 0, 0, 0], 8),
    v4([100, 64, 0, 0], 10),
    v4([127, 0, 0, 0], 8),
    v4([169, 254, 0, 0], 16),
    v4([172, 16, 0, 0], 12),
    v4([192, 0, 0, 0], 24),
    v4([192, 0, 2, 0], 24),
    v4([192, 88, 99, 0], 24),
    v4([192, 168, 0, 0], 16),
    v4([198, 18, 0, 0], 15),
    v4([198, 51, 100, 0], 24),
    v4([203, 0, 113, 0], 24),
    v4([224, 0, 0, 0], 3),
];
const GLOBAL_V6: Ipv6Net = v6(0x2000, 0, 3);
/// Teredo and other protocol ranges, documentation, and 6to4.
const NOT_PUBLIC_V6: [Ipv6Net; 4] = [v6(0x2001, 0, 23), v6(0x2001, 0xDB8, 32), v6(0x2002, 0, 16), v6(0x3FFF, 0, 20)];
const NAT64: Ipv6Net = v6(0x64, 0xFF9B, 96);

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Guard {
    pub allowed: Vec<AllowedHost>,
    /// Public addresses are refused too.
    pub offline: bool,
}

/// What the owner opened: a name, an address or a network, on one port or on all.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AllowedHost {
    target: Target,
    port: Option<u16>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Target {
    Name(String),
    Network(IpNet),
}

impl Guard {
    /// Judges a host before it is looked up, so that an offline gateway does not even ask for its address.
    pub fn admit_host(&self, host: &Host<&str>, port: u16) -> Result<(), FetchError> {
        match *host {
            Host::Ipv4(address) => self.admit_address(None, (address, port).into()),
            Host::Ipv6(address) => self.admit_address(None, (address, port).into()),
            Host::Domain(name) if self.offline && name != "localhost" && !self.allows_name(name, port) => {
                Err(FetchError::Offline(name.into()))
            }
            Host::Domain(_) => Ok(()),
        }
    }

    /// Judges the address that is about to be dialled, found under `name`.
    pub fn admit_address(&self, name: Option<&str>, address: SocketAddr) -> Result<(), FetchError> {
        let (ip, port) = (address.ip().to_canonical(), address.port());
        let opened = name.is_some_and(|name| self.allows_name(name, port))
            || self.on_port(port).any(|target| matches!(target, Target::Network(network) if network.contains(&ip)));
        let host = || name.map_or_else(|| ip.to_string(), String::from);
        match (opened, self.offline, is_public(ip)) {
            (true, ..) | (_, false, true) => Ok(()),
            (_, true, _) => Err(FetchError::Offline(host())),
            (_, false, false) => Err(FetchError::Refused { host: host(), address: ip }),
        }
    }

    fn allows_name(&self, name: &str, port: u16) -> bool {
        self.on_port(port).any(|target| matches!(target, Target::Name(one) if one == name.trim_end_matches('.')))
    }

    fn on_port(&self, port: u16) -> impl Iterator<Item = &Target> {
        self.allowed.iter().filter(move |one| one.port.is_none_or(|only| only == port)).map(|one| &one.target)
    }
}

impl AllowedHost {
    pub fn new(host: &Host<impl AsRef<str>>, port: Option<u16>) -> Self {
        let target = match host {
            Host::Domain(name) => Target::Name(name.as_ref().trim_end_matches('.').into()),
            Host::Ipv4(address) => Target::Network(IpAddr::V4(*address).into()),
            Host::Ipv6(address) => Target::Network(address.to_canonical().into()),
        };
        Self { target, port }
    }
}

impl FromStr for AllowedHost {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        if let Ok(network) = text.parse().or_else(|_| text.parse::<IpAddr>().map(|ip| ip.to_canonical().into())) {
            return Ok(Self { target: Target::Network(network), port: None });
        }
        let split = text.rsplit_once(':').and_then(|(host, port)| Some((host, Some(port.parse().ok()?))));
        let (host, port) = split.unwrap_or((text, None));
        match Host::parse(host) {
            Ok(host) if !text.contains(['*', ',']) => Ok(Self::new(&host, port)),
            _ => Err(format!("{text:?} is not a host; write NAME, NAME:PORT, ADDRESS or ADDRESS/PREFIX")),
        }
    }
}

fn is_public(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => !NOT_PUBLIC_V4.iter().any(|network| network.contains(&address)),
        IpAddr::V6(address) if NAT64.contains(&address) => {
            is_public(Ipv4Addr::from_bits(address.to_bits() as u32).into())
        }
        IpAddr::V6(address) => {
            GLOBAL_V6.contains(&address) && !NOT_PUBLIC_V6.iter().any(|network| network.contains(&address))
        }
    }
}

const fn v4([a, b, c, d]: [u8; 4], prefix: u8) -> Ipv4Net {
    Ipv4Net::new_assert(Ipv4Addr::new(a, b, c, d), prefix)
}

const fn v6(a: u16, b: u16, prefix: u8) -> Ipv6Net {
    Ipv6Net::new_assert(Ipv6Addr::new(a, b, 0, 0, 0, 0, 0, 0), prefix)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use url::Url;

    use super::*;

    fn guard(allowed: &[&str], offline: bool) -> Guard {
        Guard { allowed: allowed.iter().map(|host| host.parse().unwrap()).collect(), offline }
    }

    fn admits(guard: &Guard, host: &str) -> bool {
        let url = Url::parse(&format!("http://{host}/")).unwrap();
        guard.admit_host(&url.host().unwrap(), url.port_or_known_default().unwrap()).is_ok()
    }

    #[test]
    fn only_public_addresses_pass_however_they_are_spelt() {
        let private = "127.0.0.1 127.1 2130706433 0x7f.0.0.1 0.0.0.0 10.1.2.3 172.31.0.1 192.168.1.1 169.254.169.254 \
            100.64.0.1 224.0.0.251 255.255.255.255 [::1] [::] [fe80::1] [fd00::1] [ff02::1] [::ffff:10.0.0.1] \
            [64:ff9b::a00:1] [2002:a00:1::] [::10.0.0.1]";
        for host in private.split(' ') {
            assert!(!admits(&Guard::default(), host), "{host}");
        }
        for host in ["93.184.216.34", "172.32.0.1", "[2606:4700::1]", "[64:ff9b::5db8:d822]"] {
            assert!(admits(&Guard::default(), host), "{host}");
        }
    }

    #[test]
    fn the_owner_opens_just_what_is_named() {
        let guard = guard(&["192.168.1.0/24", "127.0.0.1:8000", "NAS.local", "[::1]:81"], false);
        for (host, open) in [("192.168.1.9", true), ("192.168.2.9", false), ("127.0.0.1:8000", true)] {
            assert_eq!(admits(&guard, host), open, "{host}");
        }
        assert!(admits(&guard, "[::1]:81") && !admits(&guard, "127.0.0.1:8001"));
        let private = "10.0.0.2:80".parse().unwrap();
        assert!(guard.admit_address(Some("nas.local."), private).is_ok());
        assert!(guard.admit_address(Some("nas.local.example.com"), private).is_err());
    }

    #[test]
    fn offline_refuses_a_name_before_it_is_looked_up() {
        let guard = guard(&["tv.example"], true);
        assert!(admits(&guard, "tv.example") && !admits(&guard, "other.example") && !admits(&guard, "93.184.216.34"));
    }

    proptest! {
        #[test]
        fn a_mapped_address_is_judged_as_itself(bits: u32) {
            let address = Ipv4Addr::from_bits(bits);
            let verdict = |ip: IpAddr| Guard::default().admit_address(None, (ip, 80).into()).is_ok();
            prop_assert_eq!(verdict(address.into()), verdict(address.to_ipv6_mapped().into()));
            prop_assert!(!(verdict(address.into()) && (address.is_private() || address.is_loopback() || address.is_multicast())));
        }

        #[test]
        fn an_opened_address_opens_no_other(opened: u32, other: u32, port: u16) {
            let guard = guard(&[&format!("{}:{port}", Ipv4Addr::from_bits(opened))], true);
            let admits = |bits| guard.admit_address(None, (Ipv4Addr::from_bits(bits), port).into()).is_ok();
            prop_assert!(admits(opened));
            prop_assert_eq!(admits(other), other == opened);
        }
    }
}
