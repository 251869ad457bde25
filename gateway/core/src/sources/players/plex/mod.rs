//! A player of a Plex server.

pub mod replies;

use std::collections::HashSet;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use jiff::SignedDuration;
use replies::{Notification, Session};
use reqwest::{Method, StatusCode};
use semcast_io::input::Interruption;
use semcast_sdk::ReportedState;
use tokio::time::{Instant, sleep_until};
use url::Url;

use super::address::Address;
use super::choice::{CLIENT_TIMEOUT, Choice, MAX_SESSIONS};
use super::server::{Server, secret_header};
use super::{Link, Player};
use crate::playback::{Item, Report, Traits};
use crate::registry::{KeyError, Keys};

const PORT: u16 = 32400;
/// A `stopped` can get lost, or come under another key, so the list is asked for as well.
const ASK_EVERY: Duration = Duration::from_secs(5);
/// A session may be announced just before it is listed.
const ASK_AGAIN: Duration = Duration::from_millis(500);

pub struct Plex {
    server: Server,
    choice: Choice,
}

/// What one connection knows.
struct State {
    followed: Option<Followed>,
    /// The sessions that are listed and not followed, whose notifications call for no look at the list.
    others: HashSet<String>,
    /// A session whose client has fallen silent or has stopped, and which the server still lists.
    gone: Option<String>,
    ask_at: Instant,
}

struct Followed {
    key: String,
    device: [String; 2],
    item: Arc<Item>,
    state: ReportedState,
    /// The server repeats it until the client reports another.
    offset: Option<SignedDuration>,
    heard_at: Instant,
}

impl Player for Plex {
    const TRAITS: Traits = Traits::RELAYED;

    fn open(input: &str, keys: &mut Keys<'_>) -> Result<Self, KeyError> {
        let address = Address::parse(input, &["token", "device", "user", "tls"])?.without_path()?;
        Ok(Self { server: Server::read("Plex", &address, PORT, "", keys)?, choice: Choice::read(&address, keys)? })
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
        let mut state = State { followed: None, others: HashSet::new(), gone: None, ask_at: Instant::now() };
        loop {
            tokio::select! {
                biased;
                () = sleep_until(state.ask_at) => self.look(&mut state, None, link).await?,
                frame = socket.receive() => match Notification::all(&frame.ok_or_else(|| self.server.closed())?) {
                    Ok(all) => for notification in all {
                        self.notice(&mut state, notification, link).await?;
                    },
                    Err(error) => link.bad_reply(error),
                },
            }
        }
    }
}

impl Plex {
    async fn notice(&mut self, state: &mut State, told: Notification, link: &Link<'_>) -> Result<(), Interruption> {
        let is_stop = told.state == ReportedState::Stopped;
        let is_own = |followed: &Followed| {
            let is_same_player =
                followed.key == told.key || (is_stop && told.client.as_ref() == Some(&followed.device[1]));
            is_same_player && (told.item.is_none() || told.item == followed.item.key)
        };
        match state.followed.as_mut().filter(|followed| is_own(followed)) {
            Some(followed) if is_stop => {
                // It may be listed for a moment longer.
                state.gone = Some(followed.key.clone());
                (state.followed, state.ask_at) = (None, Instant::now() + ASK_AGAIN);
                link.report(Report::of(ReportedState::Stopped)).await;
            }
            Some(followed) => {
                followed.heard_at = told.at;
                link.report(followed.update(told.state, told.offset, told.at)).await;
            }
            None if state.others.contains(&told.key) => {}
            None if is_stop => state.ask_at = state.ask_at.min(Instant::now() + ASK_AGAIN),
            None => {
                state.gone.take_if(|key| *key == told.key);
                self.look(state, Some(told), link).await?;
            }
        }
        Ok(())
    }

    /// Reads the list of sessions. `told` is newer than what the list says of its session.
    async fn look(
        &mut self,
        state: &mut State,
        told: Option<Notification>,
        link: &Link<'_>,
    ) -> Result<(), Interruption> {
        let text = self.get(link, self.server.url(&["status", "sessions"], &[])).await?;
        let at = Instant::now();
        state.ask_at = at + ASK_EVERY;
        let Some(sessions) = text.and_then(|text| Session::list(&text).inspect_err(|error| link.bad_reply(error)).ok())
        else {
            return Ok(());
        };
        sessions.iter().for_each(|session| self.choice.note(&session.viewer, link));
        let listed = |key: &str| sessions.iter().find(|session| session.key == key);
        if told.as_ref().is_some_and(|told| listed(&told.key).is_none()) {
            state.ask_at = at + ASK_AGAIN;
        }
        let old = state.followed.take();
        if let Some(old) =
            old.as_ref().filter(|old| old.state == ReportedState::Playing && at - old.heard_at >= CLIENT_TIMEOUT)
        {
            state.gone = Some(old.key.clone());
        }
        state.gone.take_if(|key| listed(key).is_none());
        let is_gone = |session: &Session| state.gone.as_ref().is_some_and(|key| *key == session.key);
        let chosen = || {
            sessions.iter().filter(|session| {
                self.choice.fits(&session.viewer) && session.state != ReportedState::Stopped && !is_gone(session)
            })
        };
        // The newest session of the device comes first, since its next episode may be listed beside the last.
        let same = chosen().filter(|session| old.as_ref().is_some_and(|old| old.device == session.viewer.device));
        let same = same.max_by_key(|session| {
            (
                told.as_ref().is_some_and(|told| told.key == session.key),
                old.as_ref().is_some_and(|old| old.key == session.key),
            )
        });
        let session = same.or(chosen().min_by_key(|session| session.state == ReportedState::Paused));
        let is_other = |other: &&Session| session.is_none_or(|own| own.key != other.key) && !is_gone(other);
        state.others = sessions.iter().filter(is_other).take(MAX_SESSIONS).map(|other| other.key.clone()).collect();
        let Some(session) = session else {
            link.report(Report::of(ReportedState::Stopped)).await;
            return Ok(());
        };
        let told =
            told.filter(|told| told.key == session.key && (told.item.is_none() || told.item == session.item.key));
        let is_same = |old: &Followed| {
            old.key == session.key && old.item.key == session.item.key && old.item.title == session.item.title
        };
        if let Some(old) = old.filter(is_same) {
            state.followed = Some(old);
            return Ok(());
        }
        let item = self.described(session.item.clone(), link).await.into();
        let (key, device) = (session.key.clone(), session.viewer.device.clone());
        let followed =
            state.followed.insert(Followed { key, device, item, state: session.state, offset: None, heard_at: at });
        let (now, offset, at) =
            told.map_or((session.state, session.offset, at), |told| (told.state, told.offset, told.at));
        link.report(followed.update(now, offset, at)).await;
        Ok(())
    }

    /// With its markers, its chapters and its ids. A failure costs only those.
    async fn described(&mut self, mut item: Item, link: &Link<'_>) -> Item {
        if let Some(key) = item.key.as_deref().filter(|_| item.programme.is_none()) {
            let query = [("includeMarkers", "1"), ("includeChapters", "1"), ("includeGuids", "1")];
            if let Ok(Some(text)) = self.get(link, self.server.url(&["library", "metadata", key], &query)).await {
                replies::add_metadata(&mut item, &text).unwrap_or_else(|error| link.bad_reply(error));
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

impl Followed {
    fn update(&mut self, state: ReportedState, offset: Option<SignedDuration>, at: Instant) -> Report {
        let position = offset.filter(|_| offset != self.offset);
        (self.state, self.offset) = (state, offset.or(self.offset));
        Report { item: Some(self.item.clone()), position, at, ..Report::of(state) }
    }
}
