//! Signs in to Jellyfin with a code that the owner enters in one of its apps.

use std::time::Duration;

use reqwest::{Method, StatusCode};
use semcast_io::input::Interruption;
use serde_json::{Value, json};
use tokio::time::sleep;

use super::super::server::Reply;
use super::super::{Link, json, reason};
use super::Jellyfin;

const ASK_EVERY: Duration = Duration::from_secs(1);
const MAX_CODE: usize = 16;

impl Jellyfin {
    /// Resolves once the server has a token that it takes: the one that was kept, or else a new one.
    pub(super) async fn sign_in(&mut self, link: &Link<'_>) -> Result<(), Interruption> {
        let (kept, source, server) =
            (link.context.parts.sign_ins.as_ref(), link.context.name(), self.server.base.to_string());
        if let Some(kept) = kept.filter(|_| self.server.token.is_none()) {
            self.server.token = kept.token(source, &server).await;
        }
        let mut why = "it is not signed in";
        if self.server.token.is_some() {
            match self.sessions(link).await {
                Err(refusal) if refusal.reason == reason::BAD_TOKEN => why = "its sign-in was revoked",
                answered => return answered.map(drop),
            }
        }
        self.server.token = None;
        let token = loop {
            if let Some(token) = self.offer_code(link, why).await? {
                break token;
            }
        };
        if let Some(kept) = kept {
            kept.keep(source, &server, &token).await;
        }
        self.server.token = Some(token);
        Ok(())
    }

    /// `None` if the code has expired.
    async fn offer_code(&mut self, link: &Link<'_>, why: &str) -> Result<Option<String>, Interruption> {
        let reply = self.ask(link, Method::POST, self.server.url(&["QuickConnect", "Initiate"], &[]), None).await?;
        let offer = self.read(reply)?;
        let code =
            json::text(&offer["Code"]).filter(|code| code.len() <= MAX_CODE && code.chars().all(char::is_alphanumeric));
        let (code, secret) = code
            .zip(json::text(&offer["Secret"]))
            .ok_or_else(|| self.server.unrecognised("it gives no Quick Connect code"))?;
        let detail = format!("{why}; in a Jellyfin app, open Settings > Quick Connect and enter the code {code}");
        link.context.parts.health.down_as(Interruption::new(reason::SIGN_IN, detail)).await;
        loop {
            sleep(ASK_EVERY).await;
            let url = self.server.url(&["QuickConnect", "Connect"], &[("secret", &secret)]);
            let reply = self.ask(link, Method::GET, url, None).await?;
            if reply.status == StatusCode::NOT_FOUND {
                return Ok(None);
            }
            if self.read(reply)?["Authenticated"] == true {
                break;
            }
        }
        let url = self.server.url(&["Users", "AuthenticateWithQuickConnect"], &[]);
        let reply = self.ask(link, Method::POST, url, Some(json!({"Secret": secret}))).await?;
        Ok(json::text(&self.read(reply)?["AccessToken"]))
    }

    fn read(&self, Reply { status, body, .. }: Reply) -> Result<Value, Interruption> {
        match status {
            StatusCode::OK => Ok(serde_json::from_slice(&body.unwrap_or_default()).unwrap_or_default()),
            StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN => Err(Interruption::new(
                reason::BAD_TOKEN,
                "Quick Connect is turned off on this Jellyfin; turn it on under Dashboard > General, or set an API key as token",
            )),
            status => Err(self.server.refusal(status)),
        }
    }
}
