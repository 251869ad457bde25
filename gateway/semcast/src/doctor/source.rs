//! A gateway's sources.

use std::collections::BTreeMap;

use jiff::Timestamp;
use semcast_gateway::events::{API_SOURCE, TV_SOURCE};
use semcast_gateway::is_player_input;
use semcast_sdk::data::SourceState;
use semcast_sdk::{Now, SourceInfo};

use super::{Level, Traffic, Verdict, advice, clock, player};

pub fn examine_all(
    sources: &[SourceInfo],
    history: &BTreeMap<String, Traffic>,
    now: &Now,
    has_reports: bool,
) -> Vec<Verdict> {
    let mut verdicts = Vec::new();
    for source in sources {
        let (state, name) = (examine_state(source), &source.name);
        let (is_up, topic) = (state.level == Level::Ok, state.topic.clone());
        verdicts.push(state);
        verdicts.extend(examine_damage(&topic, &source.faults));
        let traffic = history.get(name).map(|traffic| traffic.examine(&topic)).unwrap_or_default();
        if traffic.is_empty() && is_up && !is_player_input(&source.input) {
            let advice = "That is usual outside interactive programmes. `semcast doctor INPUT` reads all of its services \
                and says why. In a multiplex, --service picks the one that the gateway follows.";
            verdicts.push(Level::Warning.says(&topic, "No message has come from it lately.").advise(advice));
        }
        verdicts.extend(traffic);
        let programme = now.sources.get(name).and_then(|told| told.programme.as_ref());
        let on_air = programme.filter(|_| is_up && source.input.contains("://") && !is_player_input(&source.input));
        verdicts.extend(on_air.and_then(|programme| clock::against_guide(programme, Timestamp::now())));
    }
    let others = history.iter().filter(|(name, _)| [API_SOURCE, TV_SOURCE].contains(&name.as_str()));
    verdicts.extend(others.flat_map(|(name, traffic)| traffic.examine(&format!("source {name}"))));
    if verdicts.is_empty() && !has_reports {
        let what = "The gateway follows no source, and no TV app has sent it a message lately.";
        let advice = "Start it with --source INPUT, or pair the TV's app. `semcast send` sends a message by hand.";
        verdicts.push(Level::Problem.says("source", what).advise(advice));
    }
    verdicts
}

pub fn examine_state(source: &SourceInfo) -> Verdict {
    if let Some(verdict) = player::examine_state(source, Level::Warning) {
        return verdict;
    }
    let topic = format!("source {}", source.name);
    let (reason, detail) = (source.reason.as_deref().unwrap_or_default(), source.detail.as_deref().unwrap_or_default());
    let it = if source.input.is_empty() { "It" } else { &source.input };
    match (source.state, reason) {
        (None, _) => Level::Problem
            .says(&topic, format!("{it} has sent nothing that can be read yet."))
            .advise(format!("A tuner can take 20 s to start. After that: {}", advice::for_source("stalled", "", it))),
        (Some(SourceState::Up), _) if !detail.is_empty() => Level::Problem
            .says(&topic, format!("{it} is up, but {detail}."))
            .advise(advice::for_source(reason, detail, it)),
        (Some(SourceState::Up), _) if source.delay_ms > 0 => {
            Level::Ok.says(&topic, format!("{it} is up. Its events are held back for {} ms.", source.delay_ms))
        }
        (Some(SourceState::Up), _) => Level::Ok.says(&topic, format!("{it} is up.")),
        (Some(SourceState::Down), "ended") if source.input.contains("://") => Level::Problem
            .says(&topic, format!("{it} is down, since its server ended the stream. The gateway keeps asking."))
            .advise(advice::for_source("lost", detail, it)),
        (Some(SourceState::Down), _) => Level::Problem
            .says(&topic, format!("{it} is down ({reason}): {detail}."))
            .advise(advice::for_source(reason, detail, it)),
    }
}

pub fn examine_damage(topic: &str, faults: &BTreeMap<String, u64>) -> Option<Verdict> {
    let counts: Vec<_> = faults.iter().map(|(kind, count)| format!("{kind}: {count}")).collect();
    let is_reception =
        ["lost_sync", "damaged_packet", "counter_gap", "bad_crc"].iter().any(|kind| faults.contains_key(*kind));
    let advice = match is_reception {
        true => "A few are normal. If the counts keep rising, check the aerial, the cable and the network.",
        false => "The gateway's log names the first few, and so does `semcast scan INPUT`.",
    };
    let what = format!("Parts of it could not be used, and a message in them is lost ({}).", counts.join(", "));
    (!counts.is_empty()).then(|| Level::Warning.says(topic, what).advise(advice))
}
