//! An app's request for a channel or an application. One runs at a time, and only the latest is remembered.

use std::sync::Arc;

use anyhow::{Context, ensure};
use semcast_io::locked;
use semcast_sdk::hybridcast::Resource;
use semcast_signal::ait::{Control, Scope};
use semcast_signal::web_url;
use serde::Deserialize;
use serde_json::Value;
use tokio_util::sync::CancellationToken;
use url::Url;

use super::Receiver;
use super::refusal::Refusal;
use crate::cues::{Command, Target};
use crate::events::API_SOURCE;

const TUNING_FAILED: &str = "Tuning Failed";
const AIT_FAILED: &str = "AIT Processing Error";
const INTERNAL: &str = "Internal server error";

#[derive(Deserialize)]
pub struct Request {
    resource: Resource,
    /// Clients send it when they only tune, too, with anything in it.
    #[serde(default)]
    hybridcast: Value,
}

pub struct CheckedRequest {
    resource: Resource,
    app: Option<(Url, Ids)>,
}

/// The protocol's schema and the AIT disagree on which of the two has 32 bits.
#[derive(Clone, Copy, Deserialize)]
struct Ids {
    orgid: u32,
    appid: u32,
}

impl Request {
    pub fn check(self, mode: &str) -> Result<CheckedRequest, Refusal> {
        let app = match mode {
            "tune" => None,
            "app" => {
                let ids = Ids::deserialize(&self.hybridcast).map_err(|_| Refusal::BAD_REQUEST)?;
                let url = self.hybridcast["aiturl"].as_str().ok_or(Refusal::BAD_REQUEST)?;
                Some((web_url(None, url).ok_or(Refusal::BAD_AIT)?, ids))
            }
            _ => return Err(Refusal::BAD_REQUEST),
        };
        Ok(CheckedRequest { resource: self.resource, app })
    }
}

impl Receiver {
    /// Gives the task's id.
    pub(super) fn begin(self: Arc<Self>, request: CheckedRequest, revoked: CancellationToken) -> Result<u64, Refusal> {
        let (receiver, mut task) = (self.clone(), locked(&self.task));
        if task.is_running {
            return Err(Refusal::BUSY);
        }
        (task.id, task.is_running) = (task.id + 1, true);
        tokio::spawn(async move {
            let outcome = revoked.run_until_cancelled(receiver.carry_out(request)).await.unwrap_or(Err(INTERNAL));
            let mut task = locked(&receiver.task);
            (task.is_running, task.failure) = (false, outcome.err());
        });
        Ok(task.id)
    }

    async fn carry_out(&self, CheckedRequest { resource, app }: CheckedRequest) -> Result<(), &'static str> {
        let screen = self.screen().await.map_err(|_| INTERNAL)?;
        // With no broadcast on, an app that asks for what `/status` says can still start an application.
        let is_tuning = app.is_none() || resource.is_broadcast() || screen.resource().is_broadcast();
        let source = if is_tuning { Some(self.tune(&screen, resource).ok_or(TUNING_FAILED)?) } else { None };
        let Some((url, ids)) = app else { return Ok(()) };
        self.launch(source.as_deref(), &url, ids).await.map_err(|error| {
            self.services
                .metrics
                .limits
                .met("hybridcast_ait", &format!("a companion app's application was not started: {error:#}"));
            AIT_FAILED
        })
    }

    /// The AIT is fetched as one from a signal is: only from a public or an allowed address.
    async fn launch(&self, source: Option<&str>, url: &Url, ids: Ids) -> anyhow::Result<()> {
        let cues = source.and_then(|source| self.sources.cues(source)).or_else(|| self.sources.cues(API_SOURCE));
        let cues = cues.context("no source runs applications")?;
        let mut entries = cues.read_ait(url, None).await?.into_iter();
        let entry = entries
            .find(|one| one.organisation == ids.orgid && u32::from(one.id) == ids.appid && one.control != Control::Kill)
            .filter(|entry| entry.url.is_some())
            .context("the AIT has no such web application")?;
        let id = format!("{}.{}", entry.organisation, entry.id);
        let replaces = locked(&self.task).started.replace(id.clone()).filter(|last| *last != id);
        let (target, scope) = (Target::FromAit(entry), Scope::of_url(url));
        let started = cues.ask(|done| Command::Start { target, scope, replaces, done }).await;
        ensure!(started == Some(true), "its source did not start it");
        Ok(())
    }
}
