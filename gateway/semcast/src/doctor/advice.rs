//! What to do about each reason that a gateway gives.

use semcast_sdk::OutletInfo;

pub const SCRAMBLED: &str = "Check the tuner's card and decoder, and that the URL does not ask for the raw stream. \
    semcast does not descramble.";
pub const ENCRYPTED: &str =
    "Use a rendition that is not encrypted whole, or have the player pass its messages on with the TV script.";

/// For the `reason` of a source that is down, or cannot be read whole. `input` is the source as it is shown.
pub fn for_source(reason: &str, detail: &str, input: &str) -> &'static str {
    let is_udp = input.starts_with("udp:");
    match reason {
        "scrambled" => SCRAMBLED,
        "encrypted" => ENCRYPTED,
        "ended" => "A recording plays once. Add it again or restart the gateway to replay it, or follow a live source.",
        "stalled" if detail.contains("no new segment") => {
            "The server answers, but its stream has stopped. Check the encoder, or get a fresh URL."
        }
        "stalled" if is_udp => {
            "Check that the sender is running and sends to this address and port, and that no firewall drops UDP. \
             For multicast, this machine needs a route to the group."
        }
        "stalled" | "lost" => {
            "Check the aerial and the network, that the channel is on the air, and that no recording has taken the tuner."
        }
        "unreachable" if is_udp => "The address has to be this machine's own or a multicast group, and the port free.",
        "unreachable" if detail.contains("certificate") => {
            "Check this machine's clock, and that it trusts whoever signed the server's certificate."
        }
        "unreachable" => "Check the host and port, and that the tuner or server is switched on and running.",
        "refused" if detail.contains("401") || detail.contains("403") => {
            "The server wants a key or a login. Give it with --header, or get a fresh URL."
        }
        "refused" if detail.contains("404") => "Check the URL's path; for a tuner server, the service's id.",
        "refused" => {
            "The server is there but gives no stream. A tuner server answers so when all its tuners are in use."
        }
        "unreadable" => "Check that the file or device exists, and that the gateway's user may read it.",
        "undecodable" => "Recognition needs ffmpeg. Check that it is installed, and that it can play this input.",
        "unrecognised" => "Name the stream or the manifest itself, and not a page or a list that leads to it.",
        _ => "The gateway's log has more.",
    }
}

/// For the `reason` of a message that was not converted.
pub fn for_failure(reason: &str) -> &'static str {
    match reason {
        "offline" => "Leave out --offline, or name the definition's host with --allow-host.",
        "address_refused" => "If you trust the definition's host, name it with --allow-host.",
        "definition_not_found" => {
            "The broadcaster has to publish the file at that URL. If you have a copy, use `semcast definitions preload`."
        }
        "timeout" => "Check the internet connection, raise --fetch-timeout, or use `semcast definitions preload`.",
        "fetch_failed" | "too_many_redirects" => {
            "Check that the gateway's machine reaches the definition's server, and that its clock is right."
        }
        "invalid_em" => "The sender has to mend the message. `semcast check` shows the place of its fault.",
        "time_unknown" => {
            "The stream lacks the clock that the message is timed by (PCR, NPT or time of day). Have the tuner or \
             recorder pass the whole service on."
        }
        "unknown_event" => {
            "The triggers and the table disagree. `semcast check` on the TPT and AMT shows what is read."
        }
        "table_unavailable" => {
            "Check that the trigger's host serves its table, and is public or named by --allow-host."
        }
        "too_many_waiting" => "Messages come faster than their definitions. Preload those, or send fewer messages.",
        "worker_failed" => "The process that runs scripts was ended. Look for a lack of memory in the system's log.",
        _ => "The definition or its message is at fault. `semcast check DEFINITION MESSAGES` shows where.",
    }
}

pub fn for_outlet(outlet: &OutletInfo) -> &'static str {
    let problem = outlet.problem.as_deref().unwrap_or_default().to_lowercase();
    let has = |words: &[&str]| words.iter().any(|word| problem.contains(word));
    match &*outlet.kind {
        _ if has(&["certificate"]) => "Check the name on its certificate, who signed it, and the gateway's clock.",
        "mqtt" if has(&["password", "authori"]) => {
            "Give the broker's user and password, as in mqtt://USER:PASSWORD@HOST, and check what that user may do."
        }
        "mqtt" => "Check that the broker is running, and listens on that host and port for other machines too.",
        "webhook" if has(&["answered"]) => "The server is there and refuses. Check the URL's path and the secret.",
        "webhook" => "Check that the webhook's server is running, and its host and port.",
        "rosbridge" => "Check that rosbridge_server is running on the robot, and its host and port.",
        _ => "Check that its peer is running and can be reached. The gateway's log has more.",
    }
}

/// For a part of the gateway itself that says it is degraded.
pub fn for_part(part: &str) -> &'static str {
    match part {
        "journal" => {
            "Check that the data folder's disk has room and can be written, or with --nats, that JetStream works."
        }
        "database" => "Check the disk. Devices that the new database lacks have to pair again.",
        "nats" => "Check the --nats URL, and that most of the NATS servers are running with JetStream on.",
        _ => "The gateway's log has more.",
    }
}
