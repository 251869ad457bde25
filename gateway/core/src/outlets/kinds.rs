//! The kinds of outlet, and the keys that all of them have.

use std::time::Duration;

use semcast_sdk::Filter;

#[cfg(feature = "mqtt")]
use super::mqtt::Mqtt;
use super::outlet::{AnyOutlet, Outlet, OutletContext, OutletKind};
use super::queue::checked_stale_after;
use super::rosbridge::Rosbridge;
use super::webhook::Webhook;
use crate::registry::{KeyError, Keys, Kinds, Spec};

/// One line for each.
fn built_in() -> Vec<OutletKind> {
    vec![
        #[cfg(feature = "mqtt")]
        OutletKind::new("mqtt", Mqtt::open),
        OutletKind::new("webhook", Webhook::open),
        OutletKind::new("rosbridge", Rosbridge::open),
    ]
}

pub struct OutletKinds {
    kinds: Vec<OutletKind>,
    /// The name of the outlet that the gateway is as a receiver.
    receiver: Option<&'static str>,
}

/// An outlet that is ready to run.
pub struct OutletTask {
    pub(super) outlet: Box<dyn AnyOutlet>,
    pub(super) filter: Filter,
    pub(super) stale_after: Duration,
}

struct Broken(String);

impl OutletKinds {
    /// The program's `own` kinds come before the built-in ones.
    pub fn new(own: Vec<OutletKind>, receiver: Option<&'static str>) -> Self {
        Self { kinds: own.into_iter().chain(built_in()).collect(), receiver }
    }
}

impl OutletTask {
    pub fn of(outlet: impl Outlet, filter: Filter) -> Self {
        Self { stale_after: Outlet::stale_after(&outlet), outlet: Box::new(outlet), filter }
    }
}

impl Kinds for OutletKinds {
    const NOUN: &'static str = "outlet";
    const ADDRESS: &'static str = "url";
    const HAS_FREE_NAMES: bool = true;
    type Task = OutletTask;

    fn open(&self, keys: &mut Keys<'_>) -> Result<OutletTask, KeyError> {
        let name = keys.required("kind")?;
        let kind = self.kinds.iter().find(|kind| kind.name.eq_ignore_ascii_case(name.trim())).ok_or_else(|| {
            let names: Vec<_> = self.kinds.iter().map(|kind| kind.name).collect();
            KeyError::new("kind", format!("there is no kind {name:?}; the kinds are {}", names.join(", ")))
        })?;
        keys.show("kind", kind.name);
        let filter = keys.get("filter")?.unwrap_or_default();
        let stale_after = keys.parsed("stale_after")?.map(checked_stale_after).transpose();
        let stale_after = stale_after.map_err(|error| KeyError::new("stale_after", error))?;
        let outlet = (kind.open)(keys)?;
        Ok(OutletTask { stale_after: stale_after.unwrap_or(outlet.stale_after()), outlet, filter })
    }

    fn check(&self, _: &OutletTask) -> anyhow::Result<()> {
        Ok(())
    }

    fn broken(&self, problem: String) -> OutletTask {
        OutletTask::of(Broken(problem), Filter::default())
    }

    fn default_name(&self, spec: &Spec) -> String {
        spec.text("kind").unwrap_or_default().to_lowercase()
    }

    fn refuse_name(&self, name: &str) -> Option<String> {
        (Some(name) == self.receiver).then(|| format!("two outlets are named {name:?}"))
    }
}

impl Outlet for Broken {
    async fn run(&mut self, context: &mut OutletContext) -> anyhow::Result<()> {
        context.queue.give_up(&self.0).await;
        Ok(())
    }
}
