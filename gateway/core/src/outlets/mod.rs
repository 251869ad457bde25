//! Where the gateway sends events by itself. Each outlet is a task with its own cursor on the journal, so one that
//! is dead slows nothing else.

mod home_assistant;
mod mqtt;
mod queue;
mod rosbridge;
mod spec;
mod topics;
mod webhook;

pub use crate::services::Services as Context;
use std::sync::Arc;

use anyhow::{Context as _, ensure};
use futures_util::FutureExt;
pub use queue::{Health, Queue};
use semcast_sdk::OutletInfo;
use spec::Kind;
pub use spec::{MqttTable, OutletSpec, RosbridgeTable, STALE_AFTER, WebhookTable, checked_stale_after};

pub struct Outlets(Vec<Arc<Health>>);

impl Outlets {
    /// They start at the journal's end, so a restart sends nothing again.
    pub async fn start(specs: &[OutletSpec], context: &Context) -> anyhow::Result<Self> {
        let mut all = Self(Vec::new());
        for spec in specs {
            let is_free = |name: &String| all.list().iter().all(|other| other.name != *name);
            let numbered = (2..).map(|number| format!("{}-{number}", spec.kind.name()));
            let name =
                spec.name.clone().or_else(|| std::iter::once(spec.kind.name().into()).chain(numbered).find(is_free));
            let name = name.unwrap_or_default();
            ensure!(is_free(&name), "two outlets are named {name:?}");
            let queue = Queue::open(&name, spec, context).await?;
            all.0.push(queue.health.clone());
            let (url, context) = (spec.url.clone(), context.clone());
            let task = match spec.kind.clone() {
                Kind::Mqtt(settings) => {
                    let outlet = mqtt::Mqtt::new(&name, &url, settings, context.clone()).await;
                    outlet.with_context(|| format!("outlet {name}"))?.run(queue).boxed()
                }
                Kind::Webhook { key } => webhook::run(url.clone(), key, context.fetcher.trusting(&url), queue).boxed(),
                Kind::Rosbridge { topic } => rosbridge::run(url, topic, context.metrics.limits.clone(), queue).boxed(),
            };
            context.tasks.spawn(task);
        }
        Ok(all)
    }

    pub fn list(&self) -> Vec<OutletInfo> {
        self.0.iter().map(|health| health.describe()).collect()
    }
}
