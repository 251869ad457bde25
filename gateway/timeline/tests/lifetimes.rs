//! When the applications of an AIT start and end, on a clock that the test turns.

mod support;

use semcast_signal::ait::{Application, Control, Scope};
use semcast_timeline::interactive::Lifetimes;
use support::Tv;

const ENTRY: u8 = 0x40;

fn entry(id: u16, control: Control, priority: u8) -> Application {
    let url = format!("http://tv.test/{id}.html").parse().ok();
    Application { organisation: 7, id, control, priority, url, is_service_bound: true, ..Application::default() }
}

fn at_url(id: u16, url: &str) -> Application {
    Application { url: url.parse().ok(), ..entry(id, Control::Autostart, 1) }
}

impl Tv {
    fn apps(&mut self, act: impl FnOnce(&mut Lifetimes)) -> &mut Self {
        act(&mut self.engine.lifetimes);
        self.settle()
    }

    fn start(&mut self, id: u16, scope: Scope) -> &mut Self {
        self.apps(|apps| apps.start(&entry(id, Control::Autostart, 1), Some(scope)));
        let now = self.now;
        self.saw(&[(now, &format!("7.{id} Active by start"))])
    }

    fn programme(&mut self, event_id: u16) -> &mut Self {
        self.apps(|apps| apps.handle_programme(Some(event_id)))
    }

    fn dii(&mut self, data_event: u8, quit_bits: Option<u8>, app_event: Option<u8>) -> &mut Self {
        self.apps(|apps| apps.handle_index(ENTRY, data_event, quit_bits, app_event))
    }

    fn ait(&mut self, entries: &[Application]) -> &mut Self {
        self.apps(|apps| apps.handle_ait("air", entries.to_vec()))
    }

    fn retune(&mut self) -> &mut Self {
        self.engine.retune();
        self.settle()
    }
}

#[test]
fn without_a_scope_only_a_stop_or_a_change_of_channel_ends_an_application() {
    let mut tv = Tv::new();
    tv.programme(1).dii(1, None, Some(1)).start(1, Scope::None).start(2, Scope::None);
    tv.at(1000).programme(2).dii(2, Some(0xFF), Some(2)).saw(&[]);
    tv.at(2000).apps(|apps| assert!(apps.stop("7.1", "stop"))).saw(&[(2000, "7.1 Released by stop")]);
    tv.at(3000).apps(|apps| assert!(!apps.stop("7.1", "stop"))).retune().saw(&[(3000, "7.2 Released by channel")]);
}

#[test]
fn the_programme_scope_ends_when_the_present_event_changes() {
    let mut tv = Tv::new();
    tv.programme(0xA).dii(1, None, Some(1)).at(1000).start(1, Scope::Programme).at(2000).start(2, Scope::None);
    tv.at(3000).dii(2, Some(0xFF), Some(2)).saw(&[]);
    tv.at(4000).programme(0xB).saw(&[(4000, "7.1 Released by program")]);
    tv.at(5000).start(3, Scope::Programme).at(6000).programme(0xC).saw(&[(6000, "7.3 Released by program")]);
    tv.at(7000).retune().saw(&[(7000, "7.2 Released by channel")]);
}

#[test]
fn learning_the_programme_or_hearing_it_again_is_no_change() {
    let mut tv = Tv::new();
    tv.start(1, Scope::Programme).at(1000).programme(0xA).saw(&[]);
    tv.at(2000).programme(0xA).saw(&[]);
    tv.at(3000).programme(0xB).saw(&[(3000, "7.1 Released by program")]);
}

#[test]
fn the_data_event_scope_ends_when_the_carousel_is_replaced() {
    let mut tv = Tv::new();
    tv.programme(1).dii(15, None, Some(1)).at(1000).start(1, Scope::DataEvent).at(2000).start(2, Scope::DataEvent);
    tv.at(3000).programme(2).dii(15, Some(0xFF), Some(2)).saw(&[]);
    tv.at(4000).dii(0, None, None).saw(&[(4000, "7.1 Released by data_event"), (4000, "7.2 Released by data_event")]);
    tv.at(5000).start(3, Scope::DataEvent).at(6000).dii(0, None, None).saw(&[]);
    tv.at(7000).dii(1, None, None).saw(&[(7000, "7.3 Released by data_event")]);
}

#[test]
fn an_application_goes_by_the_data_event_of_its_own_carousel() {
    let mut tv = Tv::new();
    tv.dii(1, None, None).apps(|apps| apps.handle_index(0x50, 1, None, None)).start(1, Scope::DataEvent);
    tv.apps(|apps| apps.start(&at_url(2, "arib-dc://-1.-1.-1/50/0001/a.html"), Some(Scope::DataEvent))).take();
    tv.at(1000).apps(|apps| apps.handle_index(0x50, 2, None, None)).saw(&[(1000, "7.2 Released by data_event")]);
    tv.at(2000).dii(2, None, None).saw(&[(2000, "7.1 Released by data_event")]);
}

#[test]
fn the_quit_flag_ends_every_application_that_heeds_it_once() {
    let (mut tv, scope) = (Tv::new(), Scope::QuitSignal(1));
    tv.programme(1).dii(1, None, None).at(1000).start(1, scope).at(2000).start(2, scope).start(3, Scope::None);
    tv.at(3000).programme(2).dii(2, Some(0), Some(2)).saw(&[]);
    tv.at(4000).dii(2, Some(0x80), None).at(4100).dii(2, Some(0x80), None).at(4200).dii(2, None, None);
    tv.saw(&[(4000, "7.1 Released by quit_signal"), (4000, "7.2 Released by quit_signal")]);
    tv.at(5000).start(4, scope).at(6000).dii(2, Some(0x80), None).saw(&[(6000, "7.4 Released by quit_signal")]);
}

#[test]
fn the_quit_bitmap_ends_applications_one_by_one() {
    let mut tv = Tv::new();
    tv.dii(1, None, None).start(1, Scope::QuitSignal(1)).start(2, Scope::QuitSignal(2)).start(3, Scope::None);
    tv.at(1000).dii(1, Some(0b1000_0000), None).saw(&[(1000, "7.1 Released by quit_signal")]);
    tv.at(2000).start(4, Scope::QuitSignal(8));
    tv.at(3000).dii(1, Some(0b0100_0000), None).saw(&[(3000, "7.2 Released by quit_signal")]);
    tv.at(4000).dii(1, Some(0b1111_1110), None).saw(&[]);
    tv.at(5000).dii(1, Some(0b0000_0001), None).saw(&[(5000, "7.4 Released by quit_signal")]);
}

#[test]
fn the_application_event_scope_ends_when_its_id_changes() {
    let (mut tv, scope) = (Tv::new(), Scope::AppEvent);
    tv.programme(1).dii(1, None, Some(1)).at(1000).start(1, scope).at(2000).start(2, scope).start(3, Scope::None);
    tv.at(3000).programme(2).dii(2, Some(0xFF), Some(1)).dii(2, None, None).dii(2, None, Some(1)).saw(&[]);
    tv.at(4000).dii(2, None, Some(2)).saw(&[(4000, "7.1 Released by app_event"), (4000, "7.2 Released by app_event")]);
    tv.at(5000).start(4, scope).at(6000).dii(2, None, Some(3)).saw(&[(6000, "7.4 Released by app_event")]);
}

#[test]
fn the_scope_comes_from_the_call_or_else_the_url_or_else_the_ait() {
    let described = |id, url| Application { scope: Some(Scope::Programme), ..at_url(id, url) };
    let url = "http://tv.test/?app_time_scope=3&termination_flag_tag=2";
    let mut apps = Lifetimes::default();
    apps.start(&described(1, url), Some(Scope::AppEvent));
    apps.start(&described(2, url), None);
    apps.start(&described(3, "http://tv.test/"), None);
    let scopes: Vec<_> = apps.all().map(|app| app.scope).collect();
    assert_eq!(scopes, [Scope::AppEvent, Scope::QuitSignal(2), Scope::Programme]);
}

#[test]
fn control_codes_start_offer_and_end_applications() {
    let mut tv = Tv::new();
    let first = [entry(1, Control::Autostart, 1), entry(2, Control::Present, 9), entry(3, Control::Kill, 9)];
    tv.ait(&first).at(500).ait(&first).saw(&[(0, "7.1 Active by autostart"), (0, "7.2 Ready by present")]);
    tv.at(1000).apps(|apps| assert!(apps.start_listed("7.2", None) && !apps.start_listed("7.3", None)));
    tv.saw(&[(1000, "7.2 Active by start")]);
    tv.at(2000).ait(&[entry(1, Control::Kill, 1), first[1].clone()]).saw(&[(2000, "7.1 Released by kill")]);
    tv.at(3000).ait(&[]).saw(&[(3000, "7.2 Released by left_ait")]);
}

#[test]
fn the_highest_priority_starts_and_only_a_higher_one_displaces_it() {
    let all = [(1, 2), (2, 5), (3, 5), (4, 6)].map(|(id, priority)| entry(id, Control::Autostart, priority));
    let mut tv = Tv::new();
    tv.ait(&all[..2]).saw(&[(0, "7.1 Ready by present"), (0, "7.2 Active by autostart")]);
    tv.at(1000).ait(&all[..3]).saw(&[(1000, "7.3 Ready by present")]);
    tv.at(2000).ait(&all).saw(&[(2000, "7.2 Released by priority"), (2000, "7.4 Active by autostart")]);
}

#[test]
fn a_repeated_ait_does_not_restart_what_has_ended() {
    let ait = [Application { scope: Some(Scope::Programme), ..entry(1, Control::Autostart, 1) }];
    let mut tv = Tv::new();
    tv.programme(1).ait(&ait).at(1000).programme(2).at(2000).ait(&ait);
    tv.saw(&[(0, "7.1 Active by autostart"), (1000, "7.1 Released by program")]);
    tv.at(3000).retune().ait(&ait).saw(&[(3000, "7.1 Active by autostart")]);
}

#[test]
fn an_application_that_is_not_bound_to_its_service_outlives_a_change_of_channel() {
    let unbound = |id, control| Application { is_service_bound: false, ..entry(id, control, 1) };
    let mut tv = Tv::new();
    tv.ait(&[unbound(1, Control::Autostart), unbound(2, Control::Present)]).take();
    tv.at(1000).retune().saw(&[(1000, "7.2 Released by channel")]);
}
