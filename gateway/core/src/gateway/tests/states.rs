//! Whatever starts, ends; and content is followed by its position.

use super::*;

const STATES: &str = "tv.break,tv.content,tv.sem";

/// A source `a` whose content `film` has a cue every 10 s.
async fn with_cues() -> (Rig, tempfile::TempDir) {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("film.csv"), "time,event\n10,ten\n20,twenty\n30,thirty\n40,forty\n").unwrap();
    let rig = Rig::with(&[]).await;
    rig.gateway.add_source(json!({"name": "a", "input": "puppet://a", "cues": folder.path()})).await.unwrap();
    (rig, folder)
}

#[tokio::test(start_paused = true)]
async fn a_timed_break_ends_by_our_clock_when_the_signal_stops() {
    let rig = Rig::with(&["a"]).await;
    let mut events = rig.events(STATES).await;
    rig.tell("a", Step::StartBreak(Some(30))).await;
    rig.tell("a", Step::Fail(3600)).await;
    assert_eq!(during(600, &mut events).await, ["0 break start", "32 break end"]);
}

#[tokio::test(start_paused = true)]
async fn a_short_stall_ends_nothing_and_an_outage_ends_what_has_no_length() {
    let rig = Rig::with(&["a"]).await;
    let mut events = rig.events("tv.break").await;
    rig.tell("a", Step::StartBreak(None)).await;
    rig.tell("a", Step::Fail(9)).await;
    assert_eq!(during(60, &mut events).await, ["0 break start"]);
    rig.tell("a", Step::Fail(11)).await;
    assert_eq!(during(60, &mut events).await, ["10 break end"]);
    rig.tell("a", Step::EndBreak).await;
    assert!(during(60, &mut events).await.is_empty());
}

#[tokio::test(start_paused = true)]
async fn removing_a_source_or_stopping_the_gateway_ends_its_break() {
    let rig = Rig::with(&["stays"]).await;
    rig.gateway.add_source(puppet("goes")).await.unwrap();
    let mut events = rig.events("tv.break,tv.source").await;
    rig.tell("goes", Step::StartBreak(None)).await;
    rig.gateway.remove_source("goes").await.unwrap();
    assert_eq!(during(1, &mut events).await, ["0 break start", "0 break end", "0 source down removed"]);
    rig.tell("stays", Step::StartBreak(None)).await;
    let ((), heard) = tokio::join!(rig.gateway.stop(), during(9, &mut events));
    assert_eq!(heard, ["0 break start", "0 break end"]);
}

#[tokio::test(start_paused = true)]
async fn a_delay_holds_back_events_and_not_health() {
    let rig = Rig::with(&["a"]).await;
    rig.gateway.change_source("a", json!({"delay_ms": 20_000})).await.unwrap();
    let mut events = rig.events("tv.sem,tv.source").await;
    rig.send("a", "goal").await;
    rig.tell("a", Step::Fail(3600)).await;
    assert_eq!(rig.gateway.sources()[0].info.reason.as_deref(), Some("stalled"));
    assert_eq!(during(60, &mut events).await, ["20 goal", "20 source down stalled"]);
}

#[tokio::test(start_paused = true)]
async fn cues_follow_the_playhead_through_a_pause_a_seek_and_a_change_of_rate() {
    let (rig, _folder) = with_cues().await;
    let mut events = rig.events(STATES).await;
    let mut after = async |position, rate, length| {
        rig.tell("a", Step::Playing("film", position, rate)).await;
        during(length, &mut events).await
    };
    assert_eq!(after(5, 1.0, 7).await, ["0 content recognised", "5 ten"]);
    assert!(after(12, 0.0, 100).await.is_empty());
    assert_eq!(after(12, 2.0, 5).await, ["4 twenty"]);
    assert_eq!(after(37, 1.0, 5).await, ["0 content seek", "3 forty"]);
    assert_eq!(after(8, 1.0, 5).await, ["0 content seek", "2 ten"]);
}

#[tokio::test(start_paused = true)]
async fn content_ends_with_an_outage_and_its_cues_with_it() {
    let (rig, _folder) = with_cues().await;
    let mut events = rig.events(STATES).await;
    rig.tell("a", Step::Playing("film", 15, 1.0)).await;
    rig.tell("a", Step::Fail(3600)).await;
    assert_eq!(during(60, &mut events).await, ["0 content recognised", "5 twenty", "10 content ended"]);
}
