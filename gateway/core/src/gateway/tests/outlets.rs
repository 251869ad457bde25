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
async fn an_outlets_delay_makes_nothing_late() {
    let mut rig = with_lamp().await;
    rig.gateway.change_outlet("lamp", json!({"delay_ms": 30_000})).await.unwrap();
    rig.send("a", "goal").await;
    sleep(seconds(29)).await;
    assert!(rig.shown().is_empty());
    sleep(seconds(2)).await;
    assert_eq!(rig.shown(), ["goal"]);
}
