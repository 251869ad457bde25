//! What an outlet's queue gives, and when.

use super::*;

async fn with_lamp() -> Rig {
    let rig = Rig::with(&["a"]).await;
    let keys =
        json!({"kind": "lamp", "name": "lamp", "filter": {"type": ["tv.sem", "tv.break"]}, "stale_after": "20s"});
    rig.gateway.add_outlet(keys).await.unwrap();
    rig
}

/// Plugs it in after `length` seconds, and gives what it then shows.
async fn back_after(length: u64, rig: &mut Rig) -> Vec<String> {
    sleep(seconds(length)).await;
    rig.is_unplugged.store(false, Ordering::Relaxed);
    sleep(seconds(9)).await;
    rig.shown()
}

#[tokio::test(start_paused = true)]
async fn an_event_that_was_held_up_says_so_and_a_stale_one_is_dropped() {
    let mut rig = with_lamp().await;
    for (outage, expected) in [(1, &["goal"][..]), (6, &["goal late"]), (21, &[])] {
        rig.is_unplugged.store(true, Ordering::Relaxed);
        rig.send("a", "goal").await;
        assert_eq!(rig.gateway.outlets()[0].info.problem.as_deref(), Some("it is unplugged"));
        assert_eq!(back_after(outage, &mut rig).await, expected);
    }
    let lamp = rig.gateway.outlets().remove(0).info;
    assert_eq!((lamp.sent, lamp.dropped), (2, 1));
}

#[tokio::test(start_paused = true)]
async fn the_latest_change_of_a_state_is_given_however_long_the_outlet_was_away() {
    let mut rig = with_lamp().await;
    rig.is_unplugged.store(true, Ordering::Relaxed);
    for step in [Step::StartBreak(None), Step::Send("goal".into()), Step::EndBreak] {
        rig.tell("a", step).await;
    }
    assert_eq!(back_after(600, &mut rig).await, ["break end"]);
}

#[tokio::test(start_paused = true)]
async fn a_changed_outlet_goes_on_where_it_was() {
    let mut rig = with_lamp().await;
    rig.send("a", "one").await;
    rig.is_unplugged.store(true, Ordering::Relaxed);
    rig.send("a", "two").await;
    rig.gateway.change_outlet("lamp", json!({"colour": "red "})).await.unwrap();
    rig.send("a", "three").await;
    assert_eq!(back_after(1, &mut rig).await, ["one", "red two", "red three"]);
}

#[tokio::test(start_paused = true)]
async fn an_end_that_is_owed_is_sent_once_after_a_restart() {
    let folder = tempfile::tempdir().unwrap();
    let start = || Rig::start(Settings { data_dir: Some(folder.path().into()), ..Settings::default() });
    let mut rig = start().await;
    rig.gateway.add_source(puppet("a")).await.unwrap();
    rig.gateway.add_outlet(json!({"kind": "lamp", "filter": {"type": ["tv.break"]}})).await.unwrap();
    rig.tell("a", Step::StartBreak(None)).await;
    rig.is_unplugged.store(true, Ordering::Relaxed);
    rig.tell("a", Step::EndBreak).await;
    assert_eq!(rig.shown(), ["break start"]);
    for expected in [&["break end"][..], &[]] {
        rig.gateway.stop().await;
        rig = start().await;
        assert_eq!(back_after(0, &mut rig).await, expected);
    }
}

#[tokio::test(start_paused = true)]
async fn an_end_that_waits_in_a_delay_outlasts_a_new_name_and_a_stop() {
    for is_stopped in [false, true] {
        let mut rig = with_lamp().await;
        rig.tell("a", Step::StartBreak(None)).await;
        rig.gateway.change_outlet("lamp", json!({"delay_ms": 30_000})).await.unwrap();
        rig.tell("a", Step::EndBreak).await;
        if is_stopped {
            rig.gateway.stop().await;
        } else {
            rig.gateway.change_outlet("lamp", json!({"name": "hall"})).await.unwrap();
            sleep(seconds(60)).await;
        }
        assert_eq!(Vec::from_iter(std::iter::from_fn(|| rig.shown.try_recv().ok())), ["break start", "break end"]);
    }
}

#[tokio::test(start_paused = true)]
async fn lowering_a_delay_makes_nothing_late() {
    for is_of_source in [true, false] {
        let mut rig = with_lamp().await;
        rig.gateway.add_source(puppet("b")).await.unwrap();
        let gateway = &rig.gateway;
        let set = async |delay_ms: u32| {
            let keys = json!({"delay_ms": delay_ms});
            if is_of_source {
                gateway.change_source("b", keys).await.is_ok()
            } else {
                gateway.change_outlet("lamp", keys).await.is_ok()
            }
        };
        assert!(set(60_000).await);
        rig.send("b", "goal").await;
        rig.send("b", "foul").await;
        sleep(seconds(30)).await;
        assert!(set(0).await);
        assert_eq!(back_after(0, &mut rig).await, ["goal", "foul"]);
    }
}

#[tokio::test(start_paused = true)]
async fn an_outlets_delay_makes_nothing_late() {
    let mut rig = with_lamp().await;
    rig.gateway.change_outlet("lamp", json!({"delay_ms": 30_000})).await.unwrap();
    rig.send("a", "goal").await;
    sleep(seconds(29)).await;
    assert!(rig.shown().is_empty());
    sleep(seconds(2)).await;
    assert_eq!(rig.shown(), ["goal"]);
}
