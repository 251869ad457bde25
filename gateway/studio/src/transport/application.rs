//! An application in the AIT, and what ends it.

use jiff::SignedDuration;
use semcast_signal::ait::{self, Application, Control, Scope, Tags};
use semcast_signal::carousel::index_section;
use semcast_signal::ts::Stream;
use url::Url;

use super::Error;
use super::position::{SECOND, ticks};
use super::sender::{AT_START, REPEAT, Repeater};

/// An application that has ended stays listed this long, so that every receiver sees why.
const LINGER: i64 = 2 * SECOND;
const PRIVATE_SECTIONS: u8 = 0x05;
/// Announces an AIT of web applications.
const SIGNALLING: [u8; 2] = [0x6F, 0x00];

#[derive(Clone, Debug)]
pub struct App {
    pub organisation: u32,
    pub id: u16,
    pub name: Option<String>,
    pub url: Url,
    pub scope: Scope,
    /// From the first picture.
    pub start: Option<SignedDuration>,
    pub end: Option<SignedDuration>,
}

impl App {
    pub(super) fn stream(pid: u16) -> Stream {
        Stream { kind: PRIVATE_SECTIONS, pid, descriptors: SIGNALLING.into() }
    }

    /// Whether a carousel's index ends it. For the other scopes, the AIT does.
    pub(super) fn ends_by_index(&self) -> bool {
        !matches!(self.scope, Scope::None | Scope::Programme)
    }

    pub(super) fn table(&self, pid: u16) -> Result<Repeater, Error> {
        let entry = |control| Application {
            organisation: self.organisation,
            id: self.id,
            control,
            name: self.name.clone(),
            url: Some(self.url.clone()),
            priority: 1,
            is_service_bound: true,
            scope: Some(self.scope),
        };
        let end = self.end.map(ticks);
        let changes = [
            Some((self.start.map_or(AT_START, ticks), vec![entry(Control::Autostart)])),
            end.filter(|_| !self.ends_by_index()).map(|end| (end, vec![entry(Control::Kill)])),
            end.map(|end| (end + LINGER, Vec::new())),
        ];
        let section = |((at, entries), version): ((i64, Vec<_>), u8)| {
            Ok((at, vec![ait::to_section(&entries, version, Tags::default())?]))
        };
        let changes: Result<Vec<_>, Error> = changes.into_iter().flatten().zip(0..).map(section).collect();
        Ok(Repeater::new(pid, REPEAT, changes?))
    }

    pub(super) fn index(&self, pid: u16) -> Result<Repeater, Error> {
        let section = |has_ended: bool| {
            let (step, tags) = (u8::from(has_ended), Tags::default());
            let (data_event, private) = match self.scope {
                Scope::QuitSignal(flag) => (0, vec![tags.quit_signal, 1, step << (8 - flag.clamp(1, 8))]),
                Scope::AppEvent => (0, vec![tags.app_event, 1, step]),
                _ => (step, Vec::new()),
            };
            index_section(2 + 2 * u16::from(step), data_event, &private).map(|section| vec![section])
        };
        let (running, ended) = (section(false)?, section(true)?);
        Ok(Repeater::new(pid, REPEAT, [(AT_START, running)].into_iter().chain(self.end.map(|end| (ticks(end), ended)))))
    }
}
