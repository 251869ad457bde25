use ReportedState::{Buffering, Paused, Playing, Stopped};
use proptest::prelude::*;

use super::*;

/// A report's state, title and position.
type Said = Option<(ReportedState, Option<String>, Option<i64>)>;

/// A tracker and its server's list. Times are seconds from the start.
struct Rig {
    tracker: Tracker,
    listed: Vec<Session>,
    start: Instant,
}

impl Rig {
    fn new() -> Self {
        let start = Instant::now();
        Self { tracker: Tracker::new(start), listed: Vec::new(), start }
    }

    fn at(&self, second: u64) -> Instant {
        self.start + Duration::from_secs(second)
    }

    fn list(&mut self, key: &str, device: &str, title: &str, offset: i64) {
        self.listed.retain(|session| session.key != key);
        self.listed.push(Session {
            key: key.into(),
            viewer: Viewer { device: [device.into(), device.into()], ..Viewer::default() },
            state: Playing,
            offset: Some(SignedDuration::from_secs(offset)),
            item: Item { key: Some(title.into()), title: Some(title.into()), ..Item::default() },
            part: None,
        });
    }

    fn look(&mut self, second: u64) -> Said {
        self.tracker.choose(&self.listed, |_| true, None, self.at(second)).map(said)
    }

    /// A notification from the device `tv`.
    fn tell(&mut self, second: u64, key: &str, title: &str, state: ReportedState, offset: i64) -> Said {
        let at = self.at(second);
        let offset = Some(SignedDuration::from_secs(offset));
        let told =
            Notification { key: key.into(), client: Some("tv".into()), item: Some(title.into()), state, offset, at };
        match self.tracker.notice(told) {
            Step::Nothing => None,
            Step::Report(report) => Some(said(report)),
            Step::Look(told) => self.tracker.choose(&self.listed, |_| true, Some(told), at).map(said),
        }
    }
}

fn said(report: Report) -> (ReportedState, Option<String>, Option<i64>) {
    (report.state, report.item.and_then(|item| item.title.clone()), report.position.map(|at| at.as_secs()))
}

fn playing(title: &str, position: i64) -> Said {
    Some((Playing, Some(title.into()), Some(position)))
}

const STOPPED: Said = Some((Stopped, None, None));

fn watching_alien() -> Rig {
    let mut rig = Rig::new();
    rig.list("1", "tv", "Alien", 100);
    assert_eq!(rig.look(0), playing("Alien", 100));
    rig
}

#[test]
fn a_stop_under_a_new_key_is_a_stop_though_the_session_is_still_listed() {
    let mut rig = watching_alien();
    assert_eq!(rig.tell(1, "2", "Alien", Stopped, 101), STOPPED);
    assert_eq!(rig.look(2), STOPPED);
    rig.list("1", "tv", "Aliens", 0);
    assert_eq!(rig.tell(3, "1", "Aliens", Playing, 1), playing("Aliens", 1));
}

#[test]
fn the_late_stop_of_a_replaced_session_does_not_stop_its_successor() {
    let mut rig = watching_alien();
    rig.listed.clear();
    rig.list("2", "tv", "Alien", 105);
    assert_eq!(rig.tell(5, "2", "Alien", Playing, 105), playing("Alien", 105));
    assert_eq!(rig.tell(6, "1", "Alien", Stopped, 104), None);
    assert_eq!(rig.look(7), None);
}

#[test]
fn the_list_is_asked_for_again_soon_while_it_lags_behind_a_notification() {
    for key in ["1", "2"] {
        let mut rig = watching_alien();
        assert_eq!(rig.tell(1, key, "Aliens", Playing, 0), None);
        assert_eq!(rig.tracker.ask_at(), rig.at(1) + ASK_AGAIN);
    }
}

#[test]
fn clients_that_fall_silent_are_gone_until_they_report_again() {
    let mut rig = watching_alien();
    let timeout = CLIENT_TIMEOUT.as_secs();
    rig.list("2", "phone", "Brazil", 7);
    assert_eq!(rig.look(timeout - 1), None);
    assert_eq!(rig.look(timeout), playing("Brazil", 7));
    assert_eq!(rig.look(2 * timeout), STOPPED);
    assert_eq!(rig.look(3 * timeout), STOPPED);
    assert_eq!(rig.tell(4 * timeout, "1", "Alien", Playing, 110), playing("Alien", 110));
}

#[test]
fn a_paused_client_need_not_report() {
    let mut rig = watching_alien();
    rig.tell(1, "1", "Alien", Paused, 100);
    assert_eq!(rig.look(1000), None);
}

#[test]
fn a_broken_connection_neither_changes_the_session_nor_turns_the_playhead_back() {
    let mut rig = watching_alien();
    rig.list("2", "phone", "Brazil", 7);
    rig.listed.reverse();
    rig.tracker.reconnect(rig.at(8));
    assert_eq!(rig.look(8), playing("Alien", 108));
    rig.list("1", "tv", "Alien", 300);
    rig.tracker.reconnect(rig.at(200));
    assert_eq!(rig.look(200), playing("Alien", 300));
}

proptest! {
    #[test]
    fn only_a_new_offset_gives_a_position(
        steps in prop::collection::vec((prop::sample::select(vec![Playing, Paused, Buffering]), 99..102i64), 0..30),
    ) {
        let mut rig = watching_alien();
        let mut last = 100;
        for (second, (state, offset)) in (1..).zip(steps) {
            let wanted = (state, Some("Alien".into()), Some(offset).filter(|_| offset != last));
            prop_assert_eq!(rig.tell(second, "1", "Alien", state, offset), Some(wanted));
            prop_assert_eq!(rig.look(second), None);
            last = offset;
        }
    }
}
