use std::collections::BTreeMap;

use super::*;

/// Home Assistant's side of an outlet, with what a broker would retain of it.
struct Home {
    outlet: HomeAssistant,
    retained: BTreeMap<String, String>,
    sequence: u64,
}

impl Home {
    fn new() -> Self {
        Self { outlet: HomeAssistant::new("ha".into(), Topics::new("g")), retained: BTreeMap::new(), sequence: 0 }
    }

    fn event(&mut self, kind: &str, fields: Value) -> Event {
        self.sequence += 1;
        let mut event = json!({
            "specversion": "1.0", "id": "1", "source": "/sources/den", "type": kind, "time": "2026-01-01T00:00:00Z",
            "sequence": format!("{:020}", self.sequence), "datacontenttype": "application/json", "data": {},
        });
        event.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
        serde_json::from_value(event).unwrap()
    }

    fn keep(&mut self, all: Vec<Publication>) {
        self.retained.extend(all.into_iter().map(|one| (one.topic, one.payload)));
        self.retained.retain(|_, payload| !payload.is_empty());
    }

    fn tell(&mut self, kind: &str, fields: Value) {
        let event = self.event(kind, fields);
        let all = self.outlet.update_sensors(&event);
        self.keep(all);
    }

    fn play(&mut self, state: &str, title: &str, position: f64) {
        let kind = if title == "News" { "live" } else { "film" };
        self.tell(
            kind::PLAYBACK,
            json!({"data": {"state": state, "title": title, "kind": kind, "position": position}}),
        );
    }

    fn reach(&mut self, subject: &str, position: f64) {
        self.tell(kind::SEM, json!({"subject": subject, "mediatime": position.to_string()}));
    }

    fn sensor(&self, key: &str) -> Value {
        serde_json::from_str(&self.retained[&format!("semcast/g/sources/den/{key}")]).unwrap()
    }

    fn in_credits(&self) -> bool {
        self.sensor("playback")["credits"].as_bool().unwrap()
    }
}

fn set(subjects: &[&str]) -> BTreeSet<String> {
    subjects.iter().map(|&subject| subject.into()).collect()
}

#[test]
fn credits_last_through_a_pause_and_end_with_their_item() {
    let mut home = Home::new();
    home.play("playing", "One", 0.0);
    home.reach("credits", 100.0);
    home.reach("chapter", 100.0);
    home.play("paused", "One", 105.0);
    home.play("playing", "One", 105.0);
    assert!(home.in_credits());
    home.play("playing", "Two", 500.0);
    assert!(!home.in_credits());
    home.reach("credits", 600.0);
    home.play("stopped", "Two", 610.0);
    home.play("playing", "Two", 700.0);
    assert!(!home.in_credits());
}

#[test]
fn an_earlier_chapter_ends_the_credits() {
    let mut home = Home::new();
    home.play("playing", "One", 0.0);
    home.reach("credits", 100.0);
    home.reach("chapter", 40.0);
    assert!(!home.in_credits());
}

#[test]
fn credits_ahead_of_playback_count_only_for_an_item_that_is_that_far() {
    for (position, expected) in [(101.0, true), (0.0, false)] {
        let mut home = Home::new();
        home.tell(kind::SOURCE, json!({}));
        home.reach("credits", 100.0);
        assert!(!home.in_credits());
        home.play("playing", "One", position);
        assert_eq!(home.in_credits(), expected);
    }
}

#[test]
fn credits_that_are_replayed_or_from_another_source_change_nothing() {
    let mut home = Home::new();
    home.play("playing", "One", 0.0);
    let before = home.retained.clone();
    home.tell(kind::SEM, json!({"subject": "credits", "replayed": true}));
    home.tell(kind::SEM, json!({"subject": "credits", "source": "/sources/attic"}));
    assert_eq!(home.retained, before);
}

#[test]
fn a_programme_is_cleared_only_when_live_tv_ends() {
    let mut home = Home::new();
    home.tell(kind::PROGRAMME, json!({"data": {"title": "Recorded"}, "service": 1}));
    home.play("playing", "A recording", 0.0);
    assert_eq!(home.sensor("programme")["title"], "Recorded");
    home.play("playing", "News", 0.0);
    home.tell(kind::PROGRAMME, json!({"data": {"title": "News"}, "servicename": "Two"}));
    home.play("paused", "News", 0.0);
    assert_eq!(home.sensor("programme"), json!({"title": "News", "channel": "Two", "source": "den"}));
    home.play("playing", "One", 0.0);
    assert_eq!(home.sensor("programme"), json!({"title": null, "channel": null, "source": "den"}));
}

#[test]
fn events_that_an_introduction_overtook_take_no_sensor_back() {
    let mut home = Home::new();
    let waiting = [
        home.event(kind::SEM, json!({"subject": "credits"})),
        home.event(kind::PLAYBACK, json!({"data": {"state": "stopped"}})),
        home.event(kind::SOURCE, json!({"data": {"reason": "removed"}})),
        home.event(kind::SOURCE, json!({"data": {"reason": "connected"}})),
        home.event(kind::PLAYBACK, json!({"data": {"state": "playing"}})),
    ];
    let all = home.outlet.introduction(&waiting[3..]);
    home.keep(all);
    assert_eq!(home.sensor("playback")["state"], "playing");
    for event in &waiting {
        assert_eq!(home.outlet.update_sensors(event), []);
    }
}

#[test]
fn a_removal_leaves_nothing_retained_also_for_a_source_of_an_earlier_run() {
    let mut home = Home::new();
    home.play("playing", "One", 0.0);
    assert_eq!(home.retained.len(), 6);
    home.outlet = Home::new().outlet;
    home.tell(kind::SOURCE, json!({"data": {"reason": "removed"}}));
    assert_eq!(home.retained, BTreeMap::new());
}

#[test]
fn a_sheets_subject_goes_with_it_unless_it_has_fired() {
    let mut home = Home::new();
    let all = home.outlet.set_sheet_subjects(set(&["thunder", "typo", "credits"]));
    home.keep(all);
    assert_eq!(home.outlet.learn(vec!["thunder".into()]), (vec!["thunder".into()], Vec::new()));
    let all = home.outlet.set_sheet_subjects(set(&[]));
    home.keep(all);
    let topics: Vec<_> = home.retained.keys().collect();
    assert_eq!(topics, ["ha/device_automation/semcast_g/thunder/config", "ha/event/semcast_g/event/config"]);
    assert!(!home.retained[topics[1]].contains("typo"));
}

#[test]
fn a_full_memory_keeps_out_no_subject_of_a_film() {
    let mut home = Home::new();
    home.outlet.learn((0..MAX_LEARNT).map(|number| number.to_string()).collect());
    home.outlet.set_sheet_subjects(set(&["thunder"]));
    for (subject, event_type) in [("credits", "credits"), ("thunder", "thunder"), ("goal", OTHER)] {
        assert_eq!(home.outlet.learn(vec![subject.into()]), (Vec::new(), Vec::new()));
        let event = home.event(kind::SEM, json!({"subject": subject}));
        assert_eq!(home.outlet.event_payload(&event)["event_type"], event_type);
    }
}
