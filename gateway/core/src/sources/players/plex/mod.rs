//! A player of a Plex server.

pub mod replies;
mod tracker;

use std::convert::Infallible;

use replies::{Notification, Session};
use reqwest::{Method, StatusCode};
use semcast_io::input::Interruption;
use semcast_sdk::ReportedState;
use tokio::time::{Instant, sleep_until};
use tracker::{Step, Tracker};
use url::Url;

use super::address::Address;
use super::choice::Choice;
use super::server::{Server, secret_header};
use super::{Link, Player};
use crate::playback::{Item, Report, Traits};
use crate::registry::{KeyError, Keys};

const PORT: u16 = 32400;

pub struct Plex {
    server: Server,
    choice: Choice,
    tracker: Tracker,
}

impl Player for Plex {
    const TRAITS: Traits = Traits::RELAYED;

    fn open(input: &str, keys: &mut Keys<'_>) -> Result<Self, KeyError> {
        let address = Address::parse(input, &["token", "device", "user", "tls"])?.without_path()?;
        let server = Server::read("Plex", &address, PORT, "", keys)?;
        Ok(Self { server, choice: Choice::read(&address, keys)?, tracker: Tracker::new(Instant::now()) })
    }

    async fn follow(&mut self, link: &mut Link<'_>) -> Result<Infallible, Interruption> {
        let first = self.get(link, self.server.url(&["status", "sessions"], &[])).await?;
        if first.is_some_and(|text| !text.contains("MediaContainer")) {
            return Err(self.server.unrecognised("it gives no list of sessions"));
        }
        let token: Vec<_> = self.server.token.iter().map(|token| ("X-Plex-Token", token.as_str())).collect();
        let (mut socket, _) =
            self.server.socket(link, self.server.url(&[":", "websockets", "notifications"], &token)).await?;
        link.up().await;
        self.tracker.reconnect(Instant::now());
        loop {
            tokio::select! {
                biased;
                () = sleep_until(self.tracker.ask_at()) => self.look(None, link).await?,
                frame = socket.receive() => match Notification::all(&frame.ok_or_else(|| self.server.closed())?) {
                    Ok(all) => for notification in all {
                        match self.tracker.notice(notification) {
                            Step::Nothing => {}
                            Step::Report(report) => link.report(report).await,
                            Step::Look(told) => self.look(Some(told), link).await?,
                        }
                    },
                    Err(error) => link.bad_reply(error),
                },
            }
        }
    }
}

impl Plex {
    /// Reads the list of sessions, because of `told` or because it is time.
    async fn look(&mut self, told: Option<Notification>, link: &Link<'_>) -> Result<(), Interruption> {
        let text = self.get(link, self.server.url(&["status", "sessions"], &[])).await?;
        let at = Instant::now();
        let Some(sessions) = text.and_then(|text| Session::list(&text).inspect_err(|error| link.bad_reply(error)).ok())
        else {
            self.tracker.ask_later(told.is_some(), at);
            return Ok(());
        };
        sessions.iter().for_each(|session| self.choice.note(&session.viewer, link));
        let Some(mut report) = self.tracker.choose(&sessions, |viewer| self.choice.fits(viewer), told, at) else {
            return Ok(());
        };
        if let Some(session) = self.tracker.followed().and_then(|key| sessions.iter().find(|one| one.key == key)) {
            // A slow answer must not let the gap between two episodes be told as a stop.
            link.report(Report::of(ReportedState::Buffering)).await;
            let item = self.described(session, link).await;
            report.item = Some(self.tracker.set_item(item));
        }
        link.report(report).await;
        Ok(())
    }

    /// Its item with the markers, the chapters and the ids. A failure costs only those.
    async fn described(&mut self, session: &Session, link: &Link<'_>) -> Item {
        let mut item = session.item.clone();
        if let Some(key) = item.key.as_deref().filter(|_| item.programme.is_none()) {
            let query = [("includeMarkers", "1"), ("includeChapters", "1"), ("includeGuids", "1")];
            if let Ok(Some(text)) = self.get(link, self.server.url(&["library", "metadata", key], &query)).await {
                let added = replies::add_metadata(&mut item, session.part.as_deref(), &text);
                added.unwrap_or_else(|error| link.bad_reply(error));
            }
        }
        item
    }

    /// `None` if the reply is over the limit.
    async fn get(&mut self, link: &Link<'_>, url: Url) -> Result<Option<String>, Interruption> {
        let token = self.server.token.as_deref().map(secret_header);
        let finish = |request: reqwest::RequestBuilder| {
            token.into_iter().fold(request, |request, token| request.header("X-Plex-Token", token))
        };
        let reply = self.server.ask(link, Method::GET, url, finish).await?;
        if reply.status != StatusCode::OK {
            return Err(self.server.refusal(reply.status));
        }
        Ok(reply.body.map(|body| semcast_signal::xml::decode(&body).into_owned()))
    }
}
