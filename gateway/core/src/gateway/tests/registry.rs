//! Sources and outlets that come, change and go while the gateway runs.

use std::collections::BTreeMap;

use proptest::prelude::*;
use serde_json::Value;

use super::*;
use crate::pipeline::testing::on_virtual_clock;

fn specs(all: &[Value]) -> Vec<Spec> {
    all.iter().map(|keys| Spec::new(keys.as_object().unwrap().clone())).collect()
}

fn inputs(gateway: &Gateway) -> Vec<(String, String)> {
    gateway.sources().into_iter().map(|source| (source.info.name, source.info.input)).collect()
}

fn tasks() -> usize {
    tokio::runtime::Handle::current().metrics().num_alive_tasks()
}

#[tokio::test(start_paused = true)]
async fn a_thousand_changes_leave_no_task_or_metric_and_cost_another_source_nothing() {
    let rig = Rig::with(&["steady"]).await;
    let mut steady = rig.gateway.events(Filter::default().kind("tv.sem").source("steady")).await.unwrap();
    let mut after_first = None;
    for round in 0..1000 {
        let (gateway, name) = (&rig.gateway, format!("n{round}"));
        gateway.add_source(puppet(&name)).await.unwrap();
        gateway.add_outlet(json!({"kind": "lamp", "name": name})).await.unwrap();
        rig.tell(&name, Step::StartBreak(None)).await;
        gateway.change_source(&name, json!({"input": "puppet://other"})).await.unwrap();
        rig.send("steady", &name).await;
        gateway.change_outlet(&name, json!({"colour": "red"})).await.unwrap();
        gateway.remove_source(&name).await.unwrap();
        gateway.remove_outlet(&name).await.unwrap();
        assert_eq!(steady.next().await.unwrap().subject, Some(name));
        settle().await;
        let now = (tasks(), gateway.metrics().lines().count());
        assert_eq!(now, *after_first.get_or_insert(now), "round {round}");
    }
}

#[tokio::test(start_paused = true)]
async fn stopping_or_dropping_a_gateway_ends_every_task() {
    for is_stopped in [true, false] {
        let rig = Rig::with(&["a"]).await;
        rig.gateway.add_outlet(json!({"kind": "lamp", "name": "lamp"})).await.unwrap();
        rig.tell("a", Step::StartBreak(Some(60))).await;
        assert!(tasks() > 0);
        if is_stopped {
            rig.gateway.stop().await
        } else {
            drop(rig.gateway)
        }
        sleep(seconds(5)).await;
        assert_eq!(tasks(), 0, "stopped: {is_stopped}");
    }
}

#[tokio::test(start_paused = true)]
async fn two_gateways_in_one_process_share_nothing() {
    let (one, other) = (Rig::with(&["a"]).await, Rig::with(&["a"]).await);
    let (mut of_one, mut of_other) = (one.events("tv.sem").await, other.events("tv.sem").await);
    one.send("a", "goal").await;
    assert_eq!(during(1, &mut of_one).await, ["0 goal"]);
    assert!(during(1, &mut of_other).await.is_empty());
    let counts = |rig: &Rig| rig.gateway.metrics().contains("type=\"tv.sem\"");
    assert_eq!((counts(&one), counts(&other)), (true, false));
    one.gateway.stop().await;
    other.send("a", "foul").await;
    assert_eq!(during(1, &mut of_other).await, ["0 foul"]);
}

#[tokio::test(start_paused = true)]
async fn a_change_of_channel_keeps_the_name_and_ends_the_old_channels_break() {
    let rig = Rig::with(&[]).await;
    rig.gateway.add_source(puppet("居間")).await.unwrap();
    let mut events = rig.events("tv.sem,tv.break").await;
    rig.tell("居間", Step::StartBreak(Some(60))).await;
    rig.gateway.change_source("居間", json!({"input": "puppet://two"})).await.unwrap();
    rig.send("居間", "old").await;
    rig.send("two", "new").await;
    assert_eq!(during(90, &mut events).await, ["0 break start", "0 break end", "0 new"]);
    assert_eq!(inputs(&rig.gateway), [("居間".into(), "puppet://two".into())]);
}

#[tokio::test(start_paused = true)]
async fn a_refused_change_leaves_the_source_running() {
    let rig = Rig::with(&["fixed"]).await;
    let gateway = &rig.gateway;
    gateway.add_source(puppet("a")).await.unwrap();
    let mut events = rig.events("tv.sem,tv.source").await;
    let refusal = async |name, keys| gateway.change_source(name, keys).await.unwrap_err();
    assert!(matches!(refusal("a", json!({"name": "fixed"})).await, ChangeError::NameTaken(_)));
    assert!(matches!(refusal("b", json!({"delay_ms": 1})).await, ChangeError::NotFound(_)));
    assert!(matches!(refusal("fixed", json!({"input": "puppet://b"})).await, ChangeError::SetElsewhere(_)));
    for (keys, named) in
        [(json!({"colour": 1}), "colour"), (json!({"delay_ms": -1}), "delay_ms"), (json!({"input": null}), "input")]
    {
        assert!(matches!(refusal("a", keys).await, ChangeError::Invalid(error) if error.to_string().contains(named)));
    }
    rig.send("a", "goal").await;
    assert_eq!(during(1, &mut events).await, ["0 goal"]);
}

#[tokio::test(start_paused = true)]
async fn a_reload_touches_only_what_has_changed_and_a_faulty_one_nothing() {
    let rig = Rig::with(&["kept", "changed", "gone"]).await;
    rig.gateway.add_source(puppet("added")).await.unwrap();
    let mut health = rig.events("tv.source").await;
    let reload =
        async |sources: &[Value]| rig.gateway.reload(Settings { sources: specs(sources), ..Settings::default() }).await;
    assert!(reload(&[puppet("new"), json!({"input": "puppet://x", "colour": 1})]).await.is_err());
    assert!(during(1, &mut health).await.is_empty());
    reload(&[puppet("kept"), json!({"name": "changed", "input": "puppet://two"}), puppet("new")]).await.unwrap();
    settle().await;
    let mut told = Vec::new();
    while let Ok(Some(event)) = timeout(seconds(1), health.next()).await {
        told.push(format!("{} {}", event.source_name(), event.data["reason"].as_str().unwrap()));
    }
    told.sort();
    assert_eq!(told, ["changed connected", "gone removed", "new connected"]);
    assert_eq!(inputs(&rig.gateway).len(), 4);
}

#[tokio::test(start_paused = true)]
async fn a_secret_is_never_shown_and_never_follows_to_another_host() {
    let rig = Rig::with(&[]).await;
    let keys = json!({"kind": "lamp", "name": "a", "url": "http://one.example/", "password": "hunter2"});
    let added = rig.gateway.add_outlet(keys).await.unwrap();
    assert!(added.secrets == ["password"] && !serde_json::to_string(&added).unwrap().contains("hunter2"));
    let secrets = async |url| rig.gateway.change_outlet("a", json!({"url": url})).await.unwrap().secrets;
    assert_eq!(secrets("http://one.example/hall").await, ["password"]);
    assert!(secrets("http://two.example/hall").await.is_empty());
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(12))]

    #[test]
    fn any_changes_give_what_a_map_would_hold_also_after_a_restart(
        changes in prop::collection::vec((0..4u8, "[abc]", "[abc]"), 0..20),
    ) {
        let folder = tempfile::tempdir().unwrap();
        let settings = || Settings { data_dir: Some(folder.path().into()), ..Settings::default() };
        on_virtual_clock(async {
            let (gateway, mut model) = (Rig::start(settings()).await.gateway, BTreeMap::new());
            for (change, name, other) in changes {
                let (is_there, input) = (model.contains_key(&name), format!("puppet://{other}"));
                let (outcome, expected) = match change {
                    0 => (gateway.add_source(json!({"name": name, "input": input})).await.is_ok(), !is_there),
                    1 => (gateway.change_source(&name, json!({"input": input})).await.is_ok(), is_there),
                    2 => {
                        let is_free = name == other || !model.contains_key(&other);
                        (gateway.change_source(&name, json!({"name": other})).await.is_ok(), is_there && is_free)
                    }
                    _ => (gateway.remove_source(&name).await.is_ok(), is_there),
                };
                assert_eq!(outcome, expected);
                match change {
                    _ if !outcome => {}
                    0 | 1 => _ = model.insert(name, input),
                    2 => _ = model.remove(&name).map(|input| model.insert(other, input)),
                    _ => _ = model.remove(&name),
                }
                assert_eq!(inputs(&gateway), Vec::from_iter(model.clone()));
            }
            gateway.stop().await;
            assert_eq!(inputs(&Rig::start(settings()).await.gateway), Vec::from_iter(model));
        });
    }
}
