//! Examines a running gateway through its routes, and changes nothing.

use std::collections::BTreeMap;

use jiff::Timestamp;
use semcast_io::fetch::without_secrets;
use semcast_sdk::data::SourceState;
use semcast_sdk::{Client, Filter, LibraryInfo, Me, Now, PlayerInfo, Role, Sequence, SourceInfo, is_loopback};
use serde_json::Value;
use tokio::time::timeout;

use super::probe::{Probe, ProbeError, TIMEOUT};
use super::{Level, Traffic, Verdict, advice, clock, discovery, library, listeners, player, source};

/// How many of the latest events are looked at.
const HISTORY: u64 = 10_000;
const TOKEN_ADVICE: &str = "On the gateway's machine, name its data folder with --data-dir. Elsewhere, set SEMCAST_TOKEN \
    to the token in that folder's owner-token file. A device that was revoked has to pair again.";

/// `address` may be the failure to settle on one.
pub async fn examine_gateway(
    address: anyhow::Result<String>,
    token_for: impl Fn(&str) -> anyhow::Result<String>,
    may_search: bool,
) -> Vec<Verdict> {
    let (mut verdicts, mut id) = (Vec::new(), None);
    let reached = match &address {
        Ok(address) => reach(address, &mut verdicts).await.map(|probe| (address, probe)),
        Err(error) => Err(Level::Problem.says("gateway", format!("{error:#}.")).advise("Name the gateway with --url.")),
    };
    match reached {
        Err(verdict) => verdicts.extend([verdict, clock::examine(None, Timestamp::now())]),
        Ok((address, mut probe)) => match sign_in(&mut probe, token_for(address)).await {
            // Without its id, the gateway cannot be told from others on the network.
            Err(verdict) => return verdicts.into_iter().chain([verdict]).collect(),
            Ok(me) => {
                if let Err(error) = look_inside(&probe, address, &me, &mut verdicts).await {
                    let what = format!("It failed to say how it is: {error}.");
                    verdicts.push(Level::Problem.says("gateway", what).advise("The gateway's log has more."));
                }
                id = Some(me.gateway);
            }
        },
    }
    verdicts.push(discovery::examine(id.as_deref(), may_search).await);
    verdicts
}

async fn reach(address: &str, verdicts: &mut Vec<Verdict>) -> Result<Probe, Verdict> {
    let shown = if address.contains("://") { without_secrets(address) } else { address.into() };
    let shown = shown.trim_end_matches('/');
    let problem = |what: String| Level::Problem.says("gateway", what);
    let probe = Probe::new(address)
        .ok_or_else(|| problem(format!("{shown} is not an address.")).advise("Write it as http://HOST:PORT."))?;
    let time = probe.check_health().await.map_err(|error| {
        let advice = match &error {
            ProbeError::Unreachable(why) if why.contains("certificate") => {
                "Check the name on its certificate, that this machine trusts its signer, and this machine's clock."
            }
            ProbeError::Unreachable(_) if is_loopback(address) => {
                "Start it with `semcast serve`. If it runs with another data folder or on another machine, give \
                 --data-dir or --url."
            }
            ProbeError::Unreachable(_) | ProbeError::TimedOut => {
                "Check that it is running, that its --listen address is not loopback only, and that no firewall is in \
                 the way. If it hangs, start it again."
            }
            ProbeError::Refused(_) => "Use its IP address, or a name that it was given with --server-name.",
            ProbeError::NotAGateway(_) => {
                "Another program has that port. Check the address, or start the gateway on another port."
            }
        };
        problem(format!("No gateway answers at {shown}: {error}.")).advise(advice)
    })?;
    verdicts
        .extend([Level::Ok.says("gateway", format!("It answers at {shown}.")), clock::examine(time, Timestamp::now())]);
    Ok(probe)
}

async fn sign_in(probe: &mut Probe, token: anyhow::Result<String>) -> Result<Me, Verdict> {
    let problem = |what: String| Level::Problem.says("token", what).advise(TOKEN_ADVICE);
    probe.token = Some(token.map_err(|error| problem(format!("There is none to try: {error:#}.")))?);
    probe.json("v1/me").await.map_err(|error| problem(format!("The gateway does not take it: {error}.")))
}

async fn look_inside(probe: &Probe, address: &str, me: &Me, verdicts: &mut Vec<Verdict>) -> Result<(), ProbeError> {
    let now: Now = probe.json("v1/now").await?;
    if me.role != Role::Owner {
        verdicts.extend(me.device.iter().map(listeners::examine_own));
        for (name, told) in now.sources.into_iter().filter(|(_, told)| told.state.is_some()) {
            let (state, reason, detail, faults) = (told.state, told.reason, told.detail, BTreeMap::new());
            let info = SourceInfo { name, input: String::new(), delay_ms: 0, state, reason, detail, faults };
            verdicts.push(source::examine_state(&info));
        }
        verdicts
            .push(Level::Skipped.says("messages, outlets and other devices", "Only the owner's token may see them."));
        return Ok(());
    }
    verdicts.push(Level::Ok.says("token", "It is the owner's."));
    verdicts.extend(degraded(probe).await);
    // Before the history is read, which counts as listening.
    let listening = probe.gauge("semcast_listeners").await;
    let sources: Vec<SourceInfo> = probe.json("v1/sources").await?;
    let token = probe.token.as_deref().unwrap_or_default();
    let history =
        history(address, token, now.sequence).await.map_err(|error| ProbeError::Unreachable(error.to_string()))?;
    // A gateway of an earlier release has neither route.
    let players: Vec<PlayerInfo> = probe.json("v1/players").await.unwrap_or_default();
    let folders: Vec<LibraryInfo> = probe.json("v1/library").await.unwrap_or_default();
    verdicts.extend(source::examine_all(&sources, &history, &now, !players.is_empty()));
    let is_down =
        |name: &str| sources.iter().any(|source| source.name == name && source.state != Some(SourceState::Up));
    let followed = players.iter().filter(|player| !is_down(&player.source));
    verdicts.extend(followed.flat_map(|one| player::examine_playback(one, !folders.is_empty())));
    verdicts.extend(folders.iter().flat_map(library::examine));
    let (outlets, devices): (Vec<_>, Vec<_>) = (probe.json("v1/outlets").await?, probe.json("v1/devices").await?);
    verdicts.extend(listeners::examine(&outlets, &devices, listening, &history));
    Ok(())
}

/// What the gateway says of its own parts. The others are examined here, in more depth.
async fn degraded(probe: &Probe) -> Vec<Verdict> {
    let health: Value = probe.json("v1/health").await.unwrap_or_default();
    let degraded = health["degraded"].as_array().into_iter().flatten();
    let degraded = degraded.filter_map(|one| one["part"].as_str().zip(one["problem"].as_str()));
    let own = degraded.filter(|(part, _)| !["source", "outlet", "clock"].contains(part));
    own.map(|(part, why)| Level::Problem.says(part, format!("It is degraded: {why}.")).advise(advice::for_part(part)))
        .collect()
}

/// By source, up to the event `last`.
async fn history(address: &str, token: &str, last: Sequence) -> Result<BTreeMap<String, Traffic>, semcast_sdk::Error> {
    let (mut history, start) = (BTreeMap::<_, Traffic>::new(), Sequence(last.0.saturating_sub(HISTORY)));
    let mut events = Client::new(address, token)?.resume(Filter::default(), start).await?;
    // After a restart, the last number may be that of no event.
    while events.cursor() < Some(last)
        && let Ok(event) = timeout(TIMEOUT / 4, events.next()).await
    {
        let event = event?;
        history.entry(event.decoded_source_name().into()).or_default().count(&event);
    }
    Ok(history)
}
