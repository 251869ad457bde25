//! What the receiver says is on. It is as late as its events, so that no route gives away what they hold back.

use std::collections::BTreeMap;

use semcast_io::locked;
use semcast_sdk::data::{App, AppState};
use semcast_sdk::hybridcast::{Channel, Resource};
use semcast_sdk::{Event, Filter, kind};

use super::Receiver;
use super::state::Tuned;
use crate::events::source_path;
use crate::hybridcast::OFF_AIR;
use crate::store::StoreError;

pub struct Screen {
    /// By source: those that are up, and have named their programme.
    pub channels: BTreeMap<String, Channel>,
    /// The source that stands for the channel on screen.
    pub source: Option<String>,
    pub active: Vec<App>,
}

impl Receiver {
    pub(super) async fn screen(&self) -> Result<Screen, StoreError> {
        let audience = self.audience();
        let (due, latest) = self.services.journal.latest_due(&audience).await?;
        let sources = Filter { sources: audience.filter.sources, ..Filter::default() };
        let events: Vec<_> = latest.iter().filter(|one| one.passes(&sources)).filter_map(|one| one.parse()).collect();
        let is_off = |source: &str| {
            let mut states = events.iter().filter(|event| event.kind == kind::SOURCE && event.source == source);
            states.any(|event| event.data["state"] == "down" || event.data["reason"] == OFF_AIR)
        };
        let programmes = events.iter().filter(|event| event.kind == kind::PROGRAMME && !is_off(&event.source));
        let channels: BTreeMap<_, _> =
            programmes.map(|event| (event.decoded_source_name().into(), channel(event))).collect();

        let mut held_back = self.services.journal.latest();
        held_back.retain(|entry| entry.kind == kind::APP && entry.sequence > due);
        let mut active = self.sources.apps();
        active.retain(|app| {
            let source = source_path(&app.source);
            app.state == AppState::Active
                && sources.passes_attributes(kind::APP, None, &source)
                && !self.is_muted(&source)
                && held_back.iter().all(|entry| entry.source != source)
        });
        let tuned = locked(&self.tuned).as_ref().map(|tuned| tuned.source.clone());
        Ok(Screen { source: tuned.or_else(|| channels.keys().next().cloned()), channels, active })
    }

    /// The gateway drives no tuner, so it can change only to a channel that a source has. Gives that source.
    pub(super) fn tune(&self, screen: &Screen, resource: Resource) -> Option<String> {
        let source = screen.channels.iter().find(|(_, channel)| channel.resource == resource)?.0;
        let muted = screen.channels.keys().filter(|other| *other != source).map(|other| source_path(other));
        *locked(&self.tuned) = Some(Tuned { source: source.clone(), muted: muted.collect() });
        Some(source.clone())
    }

    pub(super) fn is_muted(&self, source: &str) -> bool {
        locked(&self.tuned).as_ref().is_some_and(|tuned| tuned.muted.iter().any(|muted| muted == source))
    }
}

impl Screen {
    pub fn resource(&self) -> Resource {
        let channel = self.source.as_ref().and_then(|source| self.channels.get(source));
        channel.map_or(Resource::new(0, 0, 0), |channel| channel.resource)
    }
}

fn channel(programme: &Event) -> Channel {
    let attribute = |name: &str| programme.extensions.get(name);
    let id = |name| attribute(name).and_then(|id| u16::try_from(id.as_u64()?).ok()).unwrap_or(0);
    let resource = Resource::new(id("networkid"), id("streamid"), programme.service.unwrap_or(0));
    let media = match resource.original_network_id {
        0x7880..=0x7FE8 => "TD",
        4 => "BS",
        6 | 7 => "CS",
        _ => "",
    };
    // A satellite channel's number is its service id. A terrestrial one's is in the NIT, which is not read.
    let number = if matches!(media, "BS" | "CS") { format!("{:03}", resource.service_id) } else { String::new() };
    let name =
        attribute("servicename").and_then(|name| name.as_str()).map_or(programme.decoded_source_name(), Into::into);
    Channel { media: media.into(), number, name: name.into(), resource }
}
