//! What triggers and their tables do and when, on a clock that the test turns.

mod support;

use std::collections::{BTreeSet, HashMap};

use proptest::collection::vec;
use proptest::prelude::*;
use semcast_timeline::interactive::{Arrival, Engine, State};
use support::{Tv, time};

const A: &str = "tv.test/a";
const B: &str = "tv.test/b";
const STARTED: &str = "1 Active by execute";

/// Event 1 executes, 7 to 9 prepare, suspend and terminate, and 2 to 5 hand over `word` and their number.
fn application(id: u16, word: &str, attributes: &str) -> String {
    let actions = [(1, "execute"), (7, "register"), (8, "suspend"), (9, "terminate")];
    let events: String = (actions.into_iter().chain([(10, "suspend-execute"), (11, "terminate-execute")]))
        .map(|(id, action)| format!(r#"<Event eventId="{id}" action="{action}"/>"#))
        .chain(
            (2..=5).map(|id| format!(r#"<Event eventId="{id}" action="stream-event"><data>{word}{id}</data></Event>"#)),
        )
        .collect();
    format!(r#"<Application appID="{id}" {attributes}><URL>http://tv.test/{id}.html</URL>{events}</Application>"#)
}

fn tpt(locator: &str, version: u8, attributes: &str, apps: &str) -> String {
    format!(r#"<TPT protocolVersion="1.0" id="{locator}" tptVersion="{version}" {attributes}>{apps}</TPT>"#)
}

/// A table of the dialect with decimal times.
fn decimal(locator: &str, version: u8, word: &str) -> String {
    tpt(locator, version, "", &application(1, word, ""))
}

/// Each entry is an event of application 1, and the start and end of its window.
fn amt(locator: &str, entries: &[(u16, i64, i64)]) -> String {
    let entry =
        |(event, start, end): &_| format!(r#"<Activation targetId="1.{event}" startTime="{start}" endTime="{end}"/>"#);
    let entries: String = entries.iter().map(entry).collect();
    format!(r#"<AMT protocolVersion="1.0" segmentId="{locator}" beginMT="0">{entries}</AMT>"#)
}

/// A table of the dialect with hexadecimal times. Event 2 has the data `one` and `two`.
fn hexadecimal(locator: &str) -> String {
    format!(
        r#"<TPT majorProtocolVersion="1" id="{locator}" tptVersion="1">
          <TDO appID="1"><URL entry="true">http://tv.test/1.html</URL>
            <Event eventID="1" action="exec"/>
            <Event eventID="2" action="exec"><Data dataID="1">b25l</Data><Data dataID="2">dHdv</Data></Event>
            <Event eventID="7" action="prep"/><Event eventID="8" action="susp"/><Event eventID="9" action="kill"/>
          </TDO></TPT>"#
    )
}

fn tuned(tables: impl Into<String>) -> Tv {
    let mut tv = Tv::new();
    tv.publish(A, tables);
    tv
}

#[test]
fn a_time_base_fetches_the_tables_whose_entries_then_run_an_application() {
    let entries = [(7, 2000), (1, 3000), (2, 4000), (8, 5000), (1, 6000), (9, 7000)].map(|(id, at)| (id, at, at));
    let mut tv = tuned(decimal(A, 1, "Q") + &amt(A, &entries));
    tv.trigger("tv.test/a?m=1000").at(60_000).saw(&[
        (1000, "1 Ready by prepare"),
        (2000, STARTED),
        (3000, "Q2"),
        (4000, "1 Suspended by suspend"),
        (5000, STARTED),
        (6000, "1 Released by terminate"),
    ]);
    assert_eq!(tv.fetches, [(0, A.into())]);
}

#[test]
fn each_action_does_the_same_in_both_dialects_from_every_state() {
    use State::{Active, Ready, Released, Suspended};
    let ways_in: [&[u16]; 4] = [&[], &[7], &[1], &[1, 8]];
    let outcomes = [
        (7, [Ready, Ready, Active, Suspended]),
        (1, [Active; 4]),
        (8, [Released, Ready, Suspended, Suspended]),
        (9, [Released; 4]),
    ];
    for tables in [decimal(A, 1, "Q"), hexadecimal(A)] {
        for (event, states) in outcomes {
            for (way_in, expected) in ways_in.into_iter().zip(states) {
                let mut tv = tuned(&tables);
                for event in way_in.iter().chain([&event]) {
                    tv.receive(&format!("{A}?e=1.{event}"), Arrival::Sent);
                }
                assert_eq!(tv.changes.last().map_or(Released, |app| app.state), expected, "{way_in:?}, {event}");
            }
        }
    }
}

#[test]
fn a_composite_action_suspends_or_ends_the_other_application() {
    let mut tv = tuned(tpt(A, 1, "", &(application(1, "Q", "") + &application(2, "R", ""))));
    tv.trigger("tv.test/a?e=1.1").at(1000).trigger("tv.test/a?e=2.10").at(2000).trigger("tv.test/a?e=1.11").saw(&[
        (0, STARTED),
        (1000, "1 Suspended by suspend_execute"),
        (1000, "2 Active by suspend_execute"),
        (2000, "2 Released by terminate_execute"),
        (2000, "1 Active by terminate_execute"),
    ]);
}

#[test]
fn tables_are_replaced_on_their_update_period() {
    let periodic =
        |version, word, period| tpt(A, version, &format!(r#"updatingTime="{period}""#), &application(1, word, ""));
    let first = [(1, 2826, 99_000), (2, 3826, 99_000), (3, 4826, 99_000), (4, 13_826, 99_000)];
    let second = [first[0], (4, 15_826, 99_000), (5, 17_826, 99_000)];
    let mut tv = tuned(periodic(1, "A", 10) + &amt(A, &first));
    tv.trigger("tv.test/a?m=1826").publish(A, periodic(2, "B", 20) + &amt(A, &second));
    tv.at(29_000).saw(&[(1000, STARTED), (2000, "A2"), (3000, "A3"), (14_000, "B4"), (16_000, "B5")]);
    tv.publish(A, decimal(A, 3, "C") + &amt(A, &[second[2], (2, 36_826, 99_000)])).at(99_000).saw(&[(35_000, "C2")]);
    assert_eq!(tv.fetch_times(), [0, 10_000, 30_000]);
}

#[test]
fn tables_are_replaced_when_a_trigger_names_another_version() {
    let entries = [(1, 1826, 99_000), (2, 4645, 99_000), (3, 9645, 99_000), (4, 19_645, 99_000)];
    let version = |number, word| decimal(A, number, word) + &amt(A, &entries);
    let mut tv = tuned(version(1, "A"));
    tv.trigger("tv.test/a?m=1826").publish(A, version(2, "B"));
    tv.at(2000).trigger("tv.test/a?m=3645").at(4000).trigger("tv.test/a?v=1").saw(&[(0, STARTED), (3000, "A2")]);
    tv.at(5000).trigger("tv.test/a?v=2").at(6000).trigger("tv.test/a?v=2").publish(A, version(3, "C"));
    tv.at(15_000).trigger("tv.test/a?v=3").at(20_000).saw(&[(8000, "B3"), (18_000, "C4")]);
    tv.publish(A, version(0, "D")).trigger("tv.test/a?e=1.5&v=0").saw(&[(20_000, "D5")]);
    assert_eq!(tv.fetch_times(), [0, 5000, 15_000, 20_000]);
}

#[test]
fn an_activation_fires_on_arrival_at_its_time_or_at_once_if_late() {
    let mut tv = tuned(hexadecimal(A));
    tv.trigger("tv.test/a?m=3e8").at(500).trigger("tv.test/a?e=1.1").saw(&[(500, STARTED)]);
    tv.trigger("tv.test/a?e=1.2.1&t=2710").at(20_000).saw(&[(9000, "one")]);
    tv.trigger("tv.test/a?e=1.2.2&t=2710").saw(&[(20_000, "two")]);
    assert!(tv.fired.iter().all(|(_, event, at)| event == "1.2" && *at == Some(time(10_000))));
}

#[test]
fn the_table_decides_the_radix_of_triggers_that_came_before_it() {
    for (tables, due) in [(decimal(A, 1, "Q"), 1000), (hexadecimal(A), 0x1000)] {
        let mut tv = tuned(tables);
        tv.is_server_slow = true;
        tv.trigger("tv.test/a?m=1000").trigger("tv.test/a?e=1.1&t=2000").trigger("tv.test/a?e=1.7").at(700);
        tv.saw(&[]).is_server_slow = false;
        tv.at(9000).saw(&[(700, "1 Ready by prepare"), (due, STARTED)]);
    }
}

#[test]
fn a_hexadecimal_segment_may_follow_a_decimal_one() {
    let mut tv = tuned(decimal(A, 1, "Q"));
    tv.publish(B, hexadecimal(B)).trigger("tv.test/a?m=500").at(1000);
    tv.trigger("tv.test/b?m=3e8").trigger("tv.test/b?e=1.1&t=7d0").at(9000).saw(&[(2000, STARTED)]);
}

#[test]
fn an_activation_fires_once_however_often_and_however_it_is_spelt() {
    let mut tv = tuned(decimal(A, 1, "Q") + &amt(A, &[(2, 3000, 60_000)]));
    tv.trigger("tv.test/a?m=0");
    for at in [1000, 2000, 3000, 4000, 50_000] {
        tv.at(at).trigger("tv.test/a?e=1.2&t=3000").receive("tv.test/a?t=03000&e=2", Arrival::Sent);
    }
    tv.trigger("tv.test/a?m=0").at(99_000).saw(&[(3000, "Q2")]);
}

#[test]
fn a_new_time_moves_a_waiting_activation_and_fires_a_spent_one_again() {
    let mut tv = tuned(decimal(A, 1, "Q"));
    tv.trigger("tv.test/a?m=0").trigger("tv.test/a?e=1.2&t=5000").trigger("tv.test/a?e=1.3&t=9000");
    tv.at(1000).trigger("tv.test/a?e=1.2&t=7000").trigger("tv.test/a?e=1.3&t=2000");
    tv.at(10_000).saw(&[(2000, "Q3"), (7000, "Q2")]);
    tv.trigger("tv.test/a?e=1.2&t=12000").at(20_000).saw(&[(12_000, "Q2")]);
}

#[test]
fn a_trigger_moves_an_entry_of_the_amt_and_an_update_does_not_put_it_back() {
    let version = |number| decimal(A, number, "Q") + &amt(A, &[(2, 5000, 60_000)]);
    let mut tv = tuned(version(1));
    tv.trigger("tv.test/a?m=0").at(1000).trigger("tv.test/a?e=2&t=8000");
    tv.publish(A, version(2)).at(2000).trigger("tv.test/a?v=2").at(60_000).saw(&[(8000, "Q2")]);
}

#[test]
fn a_time_base_corrects_the_clock_under_a_waiting_activation() {
    let mut tv = tuned(decimal(A, 1, "Q"));
    tv.trigger("tv.test/a?m=0").trigger("tv.test/a?e=1.2&t=5000").trigger("tv.test/a?e=1.3&t=9000");
    tv.at(2000).trigger("tv.test/a?m=2300").at(6000).trigger("tv.test/a?m=4000");
    tv.at(20_000).saw(&[(4700, "Q2"), (11_000, "Q3")]);
}

#[test]
fn a_viewer_gets_an_entry_on_joining_inside_its_window_but_not_after() {
    for (joined, expected) in [(4000, Some(1000)), (5000, Some(0)), (7999, Some(0)), (8001, None)] {
        let mut tv = tuned(decimal(A, 1, "Q") + &amt(A, &[(2, 5000, 8000)]));
        let seen = tv.trigger(&format!("{A}?m={joined}")).at(60_000).take();
        assert_eq!(seen, Vec::from_iter(expected.map(|at| (at, "Q2".into()))), "joined at {joined}");
    }
}

#[test]
fn one_clock_spans_segments_that_each_count_from_their_beginning() {
    let segment = |locator, begin, data| {
        let entry = format!(r#"<Activation targetTDO="1" targetEvent="2" targetData="{data}" startTime="1000"/>"#);
        hexadecimal(locator) + &format!(r#"<AMT segmentId="{locator}" beginMT="{begin}">{entry}</AMT>"#)
    };
    let expected =
        [(2000, STARTED), (2000, "one"), (11_000, "1 Released by segment"), (12_000, STARTED), (12_000, "two")];
    let in_one_reply = segment(A, 10_000, 1) + &segment(B, 20_000, 2);
    let by_url_list = segment(A, 10_000, 1) + "<UrlList><TptUrl>http://tv.test/b</TptUrl></UrlList>";
    for tables in [in_one_reply, by_url_list] {
        tuned(tables).publish(B, segment(B, 20_000, 2)).trigger("tv.test/a?m=2328").at(60_000).saw(&expected);
    }
}

#[test]
fn the_time_base_of_a_service_keeps_its_locator_across_segments() {
    let segment = |locator, begin, data| {
        let entry = format!(r#"<Activation targetTDO="1" targetEvent="2" targetData="{data}" startTime="5000"/>"#);
        hexadecimal(locator) + &format!(r#"<AMT segmentId="{locator}" beginMT="{begin}">{entry}</AMT>"#)
    };
    let mut tv = Tv::new();
    tv.publish("tv.test/service", segment(A, 0, 1) + &segment(B, 10_000, 2));
    for at in (0..20_000).step_by(2000) {
        tv.at(at).trigger(&format!("tv.test/service?m={at:x}"));
    }
    tv.saw(&[(5000, STARTED), (5000, "one"), (10_000, "1 Released by segment"), (15_000, STARTED), (15_000, "two")]);
}

#[test]
fn a_new_segment_has_its_own_clock_and_ends_the_last_one() {
    let mut tv = tuned(decimal(A, 1, "A") + &amt(A, &[(1, 0, 0), (2, 5000, 5000)]));
    tv.publish(B, decimal(B, 1, "B") + &amt(B, &[(1, 1000, 1000), (2, 5000, 5000)]));
    tv.trigger("tv.test/a?m=0").trigger("tv.test/a?e=1.3&t=4000").at(3000).trigger("tv.test/b?m=0").at(60_000);
    tv.saw(&[(0, STARTED), (3000, "1 Released by segment"), (4000, STARTED), (8000, "B2")]);
    assert_eq!(tv.fetches, [(0, A.into()), (3000, B.into())]);
}

#[test]
fn a_change_of_channel_ends_the_application_and_cancels_what_waits() {
    let mut tv = tuned(decimal(A, 1, "Q") + &amt(A, &[(1, 0, 0), (2, 5000, 5000)]));
    tv.trigger("tv.test/a?m=0").trigger("tv.test/a?e=1.3&t=4000").at(3000).engine.retune();
    tv.at(60_000).saw(&[(0, STARTED), (3000, "1 Released by channel")]);
}

#[test]
fn direct_execution_needs_no_table() {
    let (mut tv, first, second) = (Tv::new(), "tv.test/a?m=3e8&c=one", "tv.test/a?m=7d0&c=two");
    tv.receive(first, Arrival::Direct).at(1000).receive(second, Arrival::Direct);
    tv.saw(&[(0, "tv.test/a Active by direct"), (0, first), (1000, second)]);
    tv.at(2000).receive(B, Arrival::Direct);
    tv.saw(&[(2000, "tv.test/a Released by segment"), (2000, "tv.test/b Active by direct"), (2000, B)]);
    assert_eq!(tv.fetches, []);
}

#[test]
fn a_missing_table_is_retried_ever_more_slowly() {
    let mut tv = Tv::new();
    tv.trigger("tv.test/a?e=1.1").at(5000).trigger("tv.test/a?m=0").at(31_000).saw(&[(30_000, "no Table")]);
    tv.publish(A, decimal(A, 1, "Q")).at(62_000).trigger("tv.test/a?e=1.2").trigger("tv.test/a?e=1.99");
    tv.at(300_000).saw(&[(63_000, "Q2"), (63_000, "no Event")]);
    assert_eq!(tv.fetch_times(), [0, 1000, 3000, 7000, 15_000, 31_000, 63_000]);
}

#[test]
fn tables_are_dropped_at_their_expiry() {
    let table = tpt(A, 1, r#"expireDate="1970-01-01T00:00:10Z""#, &application(1, "Q", ""));
    let mut tv = tuned(table + &amt(A, &[(1, 0, 0), (2, 9000, 9000), (3, 11_000, 11_000)]));
    tv.trigger("tv.test/a?m=0").at(20_000).saw(&[(0, STARTED), (9000, "Q2"), (10_000, "1 Released by expired")]);
    tv.publish(A, decimal(A, 2, "R")).trigger("tv.test/a?e=1.4").saw(&[(20_000, "R4")]);
}

#[test]
fn test_applications_and_unmet_capabilities_are_skipped() {
    let apps = [(1, r#"testApp="true""#), (2, r#"Capabilities="3d""#), (3, r#"Capabilities="html""#)];
    let mut tv = Tv::with(Engine::new(vec!["html".into()], 1));
    tv.publish(A, tpt(A, 1, "", &apps.map(|(id, attributes)| application(id, "Q", attributes)).concat()));
    tv.trigger("tv.test/a?e=1.1").trigger("tv.test/a?e=2.1").trigger("tv.test/a?e=3.1");
    tv.saw(&[(0, "3 Active by execute")]);
}

#[test]
fn spread_and_diffusion_scatter_receivers_over_their_period() {
    let table = decimal(A, 1, "Q").replace(r#"action="execute""#, r#"action="execute" diffusion="4""#);
    let (mut fetched, mut started) = (BTreeSet::new(), BTreeSet::new());
    for seed in 0..200 {
        let mut tv = Tv::with(Engine::new(Vec::new(), seed));
        let seen =
            tv.publish(A, &table).trigger("tv.test/a?m=0&s=5").trigger("tv.test/a?e=1.1&t=9000").at(20_000).take();
        assert_eq!((tv.fetches.len(), seen.len()), (1, 1));
        fetched.insert((tv.fetches[0].0 - 1) / 1000);
        started.insert((seen[0].0 - 1) / 1000);
    }
    assert_eq!((fetched, started), ((0..5).collect(), (9..13).collect()));
}

#[derive(Clone, Debug)]
enum Step {
    Trigger(String, Arrival),
    Publish(&'static str, u8, Vec<(u16, i64, i64)>),
    Wait(i64),
    SlowServer(bool),
}

fn step() -> impl Strategy<Value = Step> {
    let locator = || prop_oneof![4 => Just(A), 1 => Just(B)];
    let event = || prop::sample::select(vec![1u16, 2, 2, 3, 3, 7, 8, 9, 10, 11]);
    let moment = || (0..8i64).prop_map(|second| second * 1000);
    let terms = prop_oneof![
        2 => moment().prop_map(|at| format!("m={at}")),
        4 => ("(1\\.|2\\.)?", event(), moment()).prop_map(|(app, event, at)| format!("e={app}{event}&t={at}")),
        1 => "e=[12]\\.(1|7|8|9|10|11)",
    ];
    let arrival = prop_oneof![Just(Arrival::OnAir), Just(Arrival::Sent)];
    let entries = vec((event(), moment(), moment()).prop_map(|(id, at, open)| (id, at, at + open)), 0..6);
    prop_oneof![
        8 => (locator(), terms, "(&v=[0-3])?(&s=1)?", arrival)
            .prop_map(|(locator, terms, more, arrival)| Step::Trigger(format!("{locator}?{terms}{more}"), arrival)),
        2 => (locator(), 0..4u8, entries).prop_map(|(locator, version, entries)| Step::Publish(locator, version, entries)),
        3 => (0..6000i64).prop_map(Step::Wait),
        1 => any::<bool>().prop_map(Step::SlowServer),
    ]
}

/// Some steps, each up to three times, in any order.
fn steps() -> impl Strategy<Value = Vec<Step>> {
    let repeated = vec((step(), 1..4usize).prop_map(|(step, times)| vec![step; times]), 0..30);
    repeated.prop_map(|steps| steps.concat()).prop_shuffle()
}

proptest! {
    #[test]
    fn no_order_or_repetition_fires_an_activation_twice_or_breaks_the_state_machine(steps in steps()) {
        let mut tv = tuned(decimal(A, 0, "Q"));
        for step in steps {
            match step {
                Step::Trigger(text, arrival) => _ = tv.receive(&text, arrival),
                Step::Publish(locator, version, entries) => {
                    let apps: String = (1..=1 + u16::from(version % 2)).map(|id| application(id, "Q", "")).collect();
                    let period = if version == 2 { r#"updatingTime="3""# } else { "" };
                    tv.publish(locator, tpt(locator, version, period, &apps) + &amt(locator, &entries));
                }
                Step::Wait(time) => _ = tv.at(tv.now + time),
                Step::SlowServer(is_slow) => tv.is_server_slow = is_slow,
            }
        }
        tv.is_server_slow = false;
        tv.at(tv.now + 60_000);

        let mut fired = BTreeSet::new();
        for activation in &tv.fired {
            prop_assert!(fired.insert(activation), "{activation:?} fired twice");
        }
        let mut states = HashMap::new();
        for app in &tv.changes {
            use State::{Active, Ready, Released, Suspended};
            let change = (states.insert(&app.id, app.state).unwrap_or(Released), app.state);
            let is_legal = matches!(
                change,
                (Released, Ready) | (Released | Ready | Suspended, Active) | (Active, Suspended) | (Ready | Active | Suspended, Released)
            );
            prop_assert!(is_legal, "application {} went {change:?}", app.id);
        }
        states.retain(|_, state| *state != State::Released);
        prop_assert_eq!(tv.engine.lifetimes.all().map(|app| (&app.id, app.state)).collect::<HashMap<_, _>>(), states);
    }

    #[test]
    fn any_order_or_repetition_fires_each_activation_on_time(
        times in vec(1..9000i64, 4),
        order in Just((0..24usize).collect::<Vec<_>>()).prop_shuffle(),
    ) {
        let mut tv = tuned(decimal(A, 0, "Q"));
        for kind in order.into_iter().map(|number| number % 8) {
            match kind {
                0..4 => tv.trigger(&format!("{A}?e=1.{}&t={}", kind + 2, times[kind])),
                4 => tv.trigger("tv.test/a?m=0"),
                _ => tv.publish(A, decimal(A, kind as u8, "Q")).trigger(&format!("{A}?v={kind}")),
            };
        }
        let mut expected: Vec<_> = times.into_iter().zip(2..).map(|(at, event)| (at, format!("Q{event}"))).collect();
        expected.sort();
        prop_assert_eq!(tv.at(60_000).take(), expected);
    }
}

#[test]
fn after_an_advert_an_application_comes_back_and_its_data_does_not() {
    let mut tv = tuned(decimal(A, 1, "a") + &amt(A, &[(1, 0, 600_000), (2, 0, 600_000)]));
    tv.publish(B, decimal(B, 1, "b")).trigger("tv.test/a?m=1000").saw(&[(0, STARTED), (0, "a2")]);
    tv.at(1000).trigger("tv.test/b?m=0").saw(&[(1000, "1 Released by segment")]);
    tv.at(31_000).trigger("tv.test/a?m=60000").saw(&[(31_000, STARTED)]);
}

#[test]
fn a_new_segment_is_not_judged_on_the_last_ones_clock() {
    let mut tv = tuned(decimal(A, 1, "a"));
    tv.publish(B, decimal(B, 1, "b") + &amt(B, &[(2, 50_000, 200_000)])).trigger("tv.test/a?m=100000");
    tv.trigger("tv.test/b?e=1.1").at(500).trigger("tv.test/b?m=500").saw(&[(0, STARTED)]);
    tv.at(60_000).saw(&[(50_000, "b2")]);
}

#[test]
fn an_event_does_not_overtake_one_that_is_diffused() {
    let mut tv = tuned(decimal(A, 1, "a").replace(r#"action="execute""#, r#"action="execute" diffusion="3""#));
    let log = tv.trigger("tv.test/a?e=1.1").trigger("tv.test/a?e=1.9").at(3000).take();
    assert_eq!(log.iter().map(|(_, what)| &**what).collect::<Vec<_>>(), [STARTED, "1 Released by terminate"]);
}
