//! SSDP's datagrams, and the networks on which they travel.

use std::net::{Ipv4Addr, SocketAddrV4};

use if_addrs::IfAddr;
use ipnet::Ipv4Net;

pub const GROUP: SocketAddrV4 = SocketAddrV4::new(Ipv4Addr::new(239, 255, 255, 250), 1900);
pub const DIAL: &str = "urn:dial-multiscreen-org:service:dial:1";
pub const MAX_DATAGRAM: usize = 2048;

/// Each address of this machine, with its network. Loopback and tunnels are no home network.
pub fn networks() -> Vec<Ipv4Net> {
    let interfaces = if_addrs::get_if_addrs().unwrap_or_default().into_iter();
    let network = |interface: if_addrs::Interface| match interface.addr {
        IfAddr::V4(address) => Ipv4Net::new(address.ip, address.prefixlen).ok(),
        IfAddr::V6(_) => None,
    };
    interfaces.filter(|interface| !interface.is_loopback() && !interface.is_p2p()).filter_map(network).collect()
}

pub fn search() -> String {
    format!("M-SEARCH * HTTP/1.1\r\nHOST: {GROUP}\r\nMAN: \"ssdp:discover\"\r\nMX: 1\r\nST: {DIAL}\r\n\r\n")
}

/// What a datagram searches for, if it is a search.
pub fn sought(datagram: &[u8]) -> Option<&str> {
    let text = str::from_utf8(datagram).ok().filter(|text| text.starts_with("M-SEARCH * "))?;
    header(text, "man").filter(|man| man.trim_matches('"') == "ssdp:discover").and(header(text, "st"))
}

pub fn answer(target: &str, udn: &str, location: &str) -> String {
    let (usn, version) =
        (if target == udn { udn.into() } else { format!("{udn}::{target}") }, env!("CARGO_PKG_VERSION"));
    format!(
        "HTTP/1.1 200 OK\r\nCACHE-CONTROL: max-age=1800\r\nEXT:\r\nLOCATION: {location}\r\n\
         SERVER: {}/0 UPnP/1.0 semcast/{version}\r\nST: {target}\r\nUSN: {usn}\r\n\r\n",
        std::env::consts::OS
    )
}

/// Where a DIAL device says that its description is, if the datagram is such an answer.
pub fn location(datagram: &[u8]) -> Option<String> {
    let text = String::from_utf8_lossy(datagram);
    let mut status = text.split_whitespace();
    let is_answer = status.next()?.starts_with("HTTP/1.") && status.next()? == "200" && header(&text, "st")? == DIAL;
    header(&text, "location").filter(|_| is_answer).map(String::from)
}

fn header<'a>(text: &'a str, wanted: &str) -> Option<&'a str> {
    let mut headers = text.lines().skip(1).filter_map(|line| line.split_once(':'));
    headers.find(|(name, _)| name.trim().eq_ignore_ascii_case(wanted)).map(|(_, value)| value.trim())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn headers_are_read_in_any_case_and_with_any_line_ending(url in "http://[a-z0-9.:/]{1,30}", end in "\r?\n", name in "(?i-u)location") {
            let said = answer(DIAL, "uuid:1", &url).replace("LOCATION: ", &format!("{name}:")).replace("\r\n", &end);
            prop_assert_eq!((location(said.as_bytes()), sought(said.as_bytes())), (Some(url.clone()), None));
            prop_assert_eq!(location(answer("upnp:rootdevice", "uuid:1", &url).as_bytes()), None);
            let asked = search().replace("\r\n", &end);
            prop_assert_eq!((sought(asked.as_bytes()), location(asked.as_bytes())), (Some(DIAL), None));
        }

        #[test]
        fn noise_is_neither(start in "M-SEARCH \\* |HTTP/1.1 200 |", noise: Vec<u8>) {
            let datagram = [start.as_bytes(), &noise].concat();
            prop_assert_eq!((sought(&datagram), location(&datagram)), (None, None));
        }
    }
}
