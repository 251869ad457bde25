//! Whether a device that searches the network finds the gateway.

use std::time::Duration;

use semcast_sdk::discovery::{Sighting, find_gateways};
use tokio::time::Instant;

use super::{Level, Verdict};

const TOPIC: &str = "discovery";
const TIMEOUT: Duration = Duration::from_secs(3);
const BY_ADDRESS: &str =
    "Devices that are given the gateway's address, as by the QR code of `semcast pair`, need no search.";

/// `id` is the gateway's, if it answered.
pub async fn examine(id: Option<&str>, may_search: bool) -> Verdict {
    if !may_search {
        return Level::Skipped.says(TOPIC, "--no-discovery was given, so no multicast was sent.");
    }
    let found = match search(id).await {
        Ok(found) => found,
        Err(error) => {
            let advice = format!("Check that this machine is on the network. {BY_ADDRESS}");
            return Level::Warning.says(TOPIC, format!("The network cannot be searched: {error}.")).advise(advice);
        }
    };
    let (own, others): (Vec<_>, Vec<_>) = found.iter().partition(|gateway| Some(&*gateway.id) == id);
    let urls =
        |all: &[&Sighting]| all.iter().map(|one| format!("http://{}", one.addresses[0])).collect::<Vec<_>>().join(", ");
    match (own.first(), &others[..]) {
        (Some(own), _) if own.addresses.iter().all(|address| address.ip().is_loopback()) => Level::Warning
            .says(TOPIC, "The gateway is found only at a loopback address, which no other machine can reach.")
            .advise("Start it with --listen 0.0.0.0:8244, and check that its machine is on the network."),
        (Some(_), []) => Level::Ok.says(TOPIC, format!("A search from this machine finds the gateway at {}.", urls(&own))),
        (Some(_), _) => Level::Warning
            .says(TOPIC, format!("A search also finds other gateways: {}.", urls(&others)))
            .advise("A device that takes the only gateway cannot choose. Give it this one's address."),
        (None, [_, ..]) if id.is_none() => Level::Warning
            .says(TOPIC, format!("A search finds gateways at {}.", urls(&others)))
            .advise("If yours is among them, name it with --url."),
        (None, _) if id.is_none() => Level::Warning.says(TOPIC, "A search of the network finds no gateway either."),
        (None, _) => Level::Warning.says(TOPIC, "The gateway runs, but a search from this machine does not find it.").advise(format!(
            "Start it without --no-discovery and not on loopback only. Multicast (UDP port 5353) has to pass, which guest \
             Wi-Fi, a container's bridge and some firewalls prevent. {BY_ADDRESS}"
        )),
    }
}

/// A search ends soon after any gateway answers, which may be before this one has.
async fn search(id: Option<&str>) -> Result<Vec<Sighting>, semcast_sdk::Error> {
    let deadline = Instant::now() + TIMEOUT;
    loop {
        let found = find_gateways(TIMEOUT).await?;
        if Instant::now() >= deadline || found.iter().any(|gateway| id.is_none_or(|id| gateway.id == id)) {
            return Ok(found);
        }
    }
}
