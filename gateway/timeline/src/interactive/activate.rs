//! What an event of a table does when it fires.

use std::time::Duration;

use jiff::SignedDuration;
use semcast_signal::ait::Scope;
use semcast_signal::atsc::{self, Action, Event, EventRef, Tpt, Trigger};
use semcast_signal::{Carrier, Label, MediaTime, Message, web_url};

use super::{App, Effect, Engine, MAX_PENDING, Missing, Owner, State};

impl Engine {
    pub(super) fn fire(&mut self, target: EventRef, time: Option<SignedDuration>, now: MediaTime) {
        let time = time.or(self.clock(now));
        let diffusion = self.find(target).and_then(|(_, event)| event.diffusion);
        // An application's events keep their order, however long each is held.
        let behind = self.diffused.last_due(|(other, _)| other.app == target.app);
        match behind.max(diffusion.map(|diffusion| now + self.share(Some(diffusion)))) {
            Some(due) if self.diffused.len() < MAX_PENDING => self.diffused.add(due, (target, time)),
            _ => self.act(target, time, true),
        }
    }

    /// One that is not new changes state again, and tells nothing.
    pub(super) fn act(&mut self, target: EventRef, time: Option<SignedDuration>, is_new: bool) {
        let Some(segment) = self.present() else { return };
        let name = [target.app, Some(target.event)]
            .into_iter()
            .flatten()
            .map(|id| id.to_string())
            .collect::<Vec<_>>()
            .join(".");
        let mut message = Message::new(Carrier::Trigger, format!("{}?e={name}", segment.locator).into());
        (message.scheme, message.id, message.media_time) =
            (Some(segment.locator.clone()), Some(name), time.map(|time| MediaTime::default() + time));
        message.labels.extend(target.app.map(|app| ("app", Label::Text(app.to_string()))));
        message.labels.extend(target.data.map(|data| ("dataid", Label::Number(data.into()))));
        let found = self
            .find(target)
            .filter(|(_, event)| target.data.is_none() || event.data.iter().any(|(id, _)| *id == target.data));
        let Some((listed, event)) = found else {
            return if is_new {
                self.tell(message, Some(Missing::Event))
            };
        };
        if !segment.tpt.as_ref().is_some_and(|tpt| self.is_usable(tpt, listed)) {
            return;
        }
        let data = event
            .data
            .iter()
            .find(|(id, _)| target.data.is_none() || *id == target.data)
            .map(|(_, bytes)| bytes.clone());
        let (action, destination, url) = (event.action, event.destination, listed.entry.clone());
        let (scope, owner) =
            (url.as_ref().and_then(Scope::of_url).unwrap_or_default(), Owner::Segment(listed.global_id.clone()));
        let app = App {
            id: listed.id.to_string(),
            name: listed.name.clone(),
            url,
            autostart: true,
            destination,
            scope,
            owner,
            ..App::default()
        };
        let (state, others, cause) = match action {
            Action::Prepare => (Some(State::Ready), None, "prepare"),
            Action::Execute => (Some(State::Active), None, "execute"),
            Action::Suspend => (Some(State::Suspended), None, "suspend"),
            Action::Terminate => (Some(State::Released), None, "terminate"),
            Action::SuspendExecute => (Some(State::Active), Some(State::Suspended), "suspend_execute"),
            Action::TerminateExecute => (Some(State::Active), Some(State::Released), "terminate_execute"),
            Action::StreamEvent => (None, None, ""),
        };
        if let Some(others) = others {
            self.lifetimes.move_all(
                |other| other.id != app.id && matches!(other.owner, Owner::Segment(_)) && other.state != State::Ready,
                others,
                cause,
            );
        }
        if let Some(state) = state {
            self.lifetimes.enter(app, state, cause);
        }
        if is_new && (data.is_some() || action == Action::StreamEvent) {
            self.tell(Message { bytes: data.unwrap_or_default(), destination, ..message }, None);
        }
    }

    /// With no table, the locator is the application, and it gets every trigger.
    pub(super) fn execute_directly(&mut self, trigger: Trigger) {
        let (id, url) = (trigger.locator.clone(), web_url(None, &format!("http://{}", trigger.locator)));
        (self.has_segment, self.diffused) = Default::default();
        std::mem::take(&mut self.pending).iter().for_each(|(waiting, ..)| self.pass_on(waiting, Missing::Table));
        self.lifetimes.release(|app| matches!(app.owner, Owner::Direct | Owner::Segment(_)) && app.id != id, "segment");
        self.lifetimes.enter(
            App { id: id.clone(), url, autostart: true, owner: Owner::Direct, ..App::default() },
            State::Active,
            "direct",
        );
        let mut message = message_of(&trigger);
        message.media_time =
            trigger.media_time.and_then(|digits| Some(MediaTime::default() + digits.read(atsc::Dialect::Tdo)?));
        message.labels.push(("app", Label::Text(id)));
        self.tell(message, None);
    }

    pub(super) fn pass_on(&mut self, trigger: &Trigger, missing: Missing) {
        self.tell(message_of(trigger), Some(missing));
    }

    /// Ends the applications of tables that no longer hold, but for one that the next segment names by its global id.
    pub(super) fn release_strangers(&mut self, cause: &'static str) {
        let known = self.present().and_then(|segment| segment.tpt.as_ref());
        let listed: Option<Vec<_>> =
            known.map(|tpt| tpt.apps.iter().map(|app| (app.id.to_string(), app.global_id.clone())).collect());
        let is_stranger = |app: &App| match (&app.owner, &listed) {
            (Owner::Segment(None), _) if cause == "segment" => true,
            (Owner::Segment(global_id), Some(listed)) => !listed.contains(&(app.id.clone(), global_id.clone())),
            (owner, _) => *owner == Owner::Direct,
        };
        self.lifetimes.release(is_stranger, cause);
    }

    pub(super) fn is_usable(&self, tpt: &Tpt, app: &atsc::App) -> bool {
        let is_met = |needed: &String| self.capabilities.iter().any(|had| had.eq_ignore_ascii_case(needed));
        !app.is_test && tpt.capabilities.iter().chain(&app.capabilities).all(is_met)
    }

    fn find(&self, target: EventRef) -> Option<(&atsc::App, &Event)> {
        let app = self.present()?.tpt.as_ref()?.apps.iter().find(|app| Some(app.id) == target.app)?;
        Some((app, app.events.iter().find(|event| event.id == target.event)?))
    }

    /// After the changes that led to it, so that an application is there for its data.
    fn tell(&mut self, message: Message, missing: Option<Missing>) {
        self.flush_changes();
        self.effects.push_back((Effect::Message(message.into(), missing), Duration::ZERO));
    }
}

fn message_of(trigger: &Trigger) -> Message {
    let mut message = Message {
        scheme: Some(trigger.locator.clone()),
        ..Message::new(Carrier::Trigger, trigger.text.clone().into())
    };
    message.labels.extend(trigger.content_id.clone().map(|id| ("contentid", Label::Text(id))));
    message
}
