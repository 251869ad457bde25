//! The last step: outlets and devices.

use std::collections::BTreeMap;

use semcast_sdk::data::SourceState;
use semcast_sdk::{Device, DeviceState, Filter, OutletInfo, Role, kind};
use semcast_studio::check::counted;

use super::{Level, Traffic, Verdict, advice};

/// With more devices than this, the rest are counted, not named.
const MAX_NAMED: usize = 20;

/// `listening` counts the open connections to `/v1/events`.
pub fn examine(
    outlets: &[OutletInfo],
    devices: &[Device],
    listening: Option<usize>,
    history: &BTreeMap<String, Traffic>,
) -> Vec<Verdict> {
    let mut verdicts = Vec::new();
    for outlet in outlets {
        let verdict = examine_outlet(outlet);
        let filtered = examine_filter(&verdict.topic, &outlet.filter, history);
        verdicts.extend([verdict].into_iter().chain(filtered));
    }
    for device in devices.iter().take(MAX_NAMED) {
        let verdict = examine_device(device);
        let filtered = examine_filter(&verdict.topic, &device.filter, history);
        verdicts.extend([verdict].into_iter().chain(filtered));
    }
    if let Some(rest) = devices.get(MAX_NAMED..).filter(|rest| !rest.is_empty()) {
        let (more, connected) =
            (counted(rest.len(), "other device"), rest.iter().filter(|device| device.connected).count());
        verdicts.push(
            Level::Skipped.says("devices", format!("Of {more}, {connected} connected. `semcast devices` lists all.")),
        );
    }
    match listening {
        Some(0) if outlets.is_empty() && devices.iter().all(|device| device.role == Role::Tv) => verdicts.push(
            Level::Warning
                .says("devices", "Nothing listens: there is no device and no outlet.")
                .advise("`semcast pair` adds a phone, --mqtt a broker, and `semcast listen` shows the events here."),
        ),
        Some(open @ 1..) => {
            verdicts.push(Level::Ok.says("devices", format!("Events go out on {}.", counted(open, "connection"))))
        }
        _ => {}
    }
    verdicts
}

/// For a device's own token.
pub fn examine_own(device: &Device) -> Verdict {
    let Device { name, filter, delay_ms, .. } = device;
    let what = format!("It is that of {name:?}, which gets {}{}.", describe(filter), delay(*delay_ms));
    Level::Ok.says("token", what)
}

fn examine_outlet(outlet: &OutletInfo) -> Verdict {
    let OutletInfo { name, target, sent, dropped, .. } = outlet;
    let topic = format!("{} {name}", if outlet.kind == "mqtt" { "broker" } else { "outlet" });
    let it = if target.is_empty() { "It" } else { target };
    match (outlet.state, &outlet.problem) {
        (_, Some(problem)) => {
            Level::Problem.says(&topic, format!("{it} is down: {problem}.")).advise(advice::for_outlet(outlet))
        }
        (Some(SourceState::Up), _) if *dropped > 0 => Level::Warning
            .says(&topic, format!("{it} is up. Events sent: {sent}; dropped: {dropped}."))
            .advise("Events are dropped when they go stale while it is down or slow, or when it refuses them."),
        (Some(SourceState::Up), _) => {
            Level::Ok.says(&topic, format!("{it} is up. Events sent: {sent}{}.", delay(outlet.delay_ms)))
        }
        _ => Level::Skipped
            .says(&topic, format!("{it} has not been reached or tried yet. A webhook is tried with its first event.")),
    }
}

fn examine_device(device: &Device) -> Verdict {
    let topic = format!("device {:?}", device.name);
    match &device.problem {
        _ if device.state == DeviceState::Waiting => Level::Warning
            .says(&topic, "It was found on the network, and gets nothing until it is approved.")
            .advise("If it is yours, approve it in the console or with `semcast devices approve`."),
        _ if device.connected => Level::Ok.says(&topic, format!("It is connected{}.", delay(device.delay_ms))),
        Some(problem) => Level::Problem.says(&topic, format!("The gateway cannot reach it: {problem}.")).advise(
            "Check that it is switched on and on this network. If it was reset, revoke it and approve it again.",
        ),
        None => Level::Warning
            .says(&topic, "It is paired, but not connected.")
            .advise("Open its app or page, and check that it is on the gateway's network."),
    }
}

fn examine_filter(topic: &str, filter: &Filter, history: &BTreeMap<String, Traffic>) -> Option<Verdict> {
    let all = || {
        history
            .iter()
            .flat_map(|(source, traffic)| traffic.kinds.iter().map(move |(kind, subject)| (source, kind, subject)))
    };
    let has_passed = all()
        .any(|(source, kind, subject)| kind != kind::GAP && filter.passes_attributes(kind, subject.as_deref(), source));
    let seen: Vec<_> =
        all().filter_map(|(source, _, subject)| Some(format!("{} from {source}", subject.as_ref()?))).take(5).collect();
    (!has_passed && !seen.is_empty()).then(|| {
        Level::Warning
            .says(topic, format!("It gets {}, and none of the latest events is one.", describe(filter)))
            .advise(format!("Check its filter against what came, such as {}.", seen.join(", ")))
    })
}

fn describe(filter: &Filter) -> String {
    let lists = [("type", &filter.kinds), ("subject", &filter.subjects), ("source", &filter.sources)];
    let terms = lists
        .into_iter()
        .filter(|(_, list)| !list.is_empty())
        .map(|(name, list)| format!("{name} {}", list.join(" or ")));
    terms
        .reduce(|all, term| format!("{all} and {term}"))
        .map_or("every event".into(), |terms| format!("only events with {terms}"))
}

fn delay(milliseconds: u32) -> String {
    if milliseconds == 0 { String::new() } else { format!(", with a delay of {milliseconds} ms") }
}
