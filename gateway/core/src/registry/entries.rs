//! Adds, changes and removes sources or outlets, one change at a time.

use std::sync::{Arc, Mutex};

use semcast_io::locked;
use semcast_io::setting::DelayMs;
use semcast_sdk::{Configured, SetBy};
use serde_json::{Map, Value};
use tracing::{info, warn};
use url::Url;

use super::delay::Delay;
use super::keys::{Keys, Reading};
use super::name::normalised;
use super::plan::{Kinds, Plan, SettingError};
use super::spec::Spec;
use crate::store::registry::Tables;
use crate::store::{Store, StoreError};

/// Of each, that can be added while the gateway runs.
const MAX_ADDED: usize = 256;
const DELAY: &str = "delay_ms";

/// Runs sources, or outlets.
pub trait Driver: Send + Sync + 'static {
    type Kinds: Kinds;
    /// What one of them has from its addition to its removal, whatever its settings. Dropping it ends its tasks.
    type Slot: Send + Sync + 'static;

    /// `is_delay_given` says that the delay is in its settings, and is not just the one that it last had.
    fn open(
        &self,
        name: &str,
        delay: &Delay,
        is_delay_given: bool,
    ) -> impl Future<Output = Result<Self::Slot, StoreError>> + Send;

    /// Ends what runs in the slot, and starts `task` there. `change` has the settings before and after.
    fn run(
        &self,
        slot: &Self::Slot,
        task: Task<Self>,
        change: Option<(&Spec, &Spec)>,
    ) -> impl Future<Output = ()> + Send;

    fn remove(&self, slot: &Self::Slot) -> impl Future<Output = ()> + Send;
}

type Task<D> = <<D as Driver>::Kinds as Kinds>::Task;

pub struct Registry<D: Driver> {
    pub kinds: Arc<D::Kinds>,
    pub driver: D,
    store: Store,
    /// In the order in which they came.
    entries: Mutex<Vec<Arc<Entry<D>>>>,
    /// Held for the whole of a change. It holds `false` once the gateway is stopping.
    is_open: tokio::sync::Mutex<bool>,
}

pub struct Entry<D: Driver> {
    pub name: String,
    pub slot: Arc<D::Slot>,
    pub delay: Delay,
    spec: Spec,
    reading: Reading,
}

/// Why a source or an outlet was not added, changed or removed. Nothing has changed then.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ChangeError {
    /// The settings are wrong.
    #[error(transparent)]
    Invalid(#[from] SettingError),
    /// It holds `source` or `outlet`.
    #[error("there is no such {0}")]
    NotFound(&'static str),
    /// It holds the name.
    #[error("the name {0:?} is taken")]
    NameTaken(String),
    /// It comes from a flag, the config file or the program, and only its delay can be changed here.
    #[error("it is set by {}, so only its delay_ms can be changed here", where_set(*.0))]
    SetElsewhere(SetBy),
    /// Too many were added.
    #[error("the limit of {MAX_ADDED} have been added")]
    Full,
    /// The gateway is stopping.
    #[error("the gateway is stopping")]
    Stopping,
    /// The change could not be kept.
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl<D: Driver> Registry<D> {
    const NOUN: &'static str = <D::Kinds as Kinds>::NOUN;
    const TABLES: Tables = Tables(Self::NOUN);

    pub fn new(kinds: Arc<D::Kinds>, driver: D, store: Store) -> Arc<Self> {
        Arc::new(Self { kinds, driver, store, entries: Mutex::default(), is_open: true.into() })
    }

    pub fn all(&self) -> Vec<Arc<Entry<D>>> {
        locked(&self.entries).clone()
    }

    pub fn get(&self, name: &str) -> Option<Arc<Entry<D>>> {
        let name = normalised(name);
        locked(&self.entries).iter().find(|entry| entry.name == name).cloned()
    }

    /// Checks a configuration. What it needs of the machine is checked only where the settings are new.
    pub fn plan(&self, specs: &[Spec]) -> Result<Vec<Plan<D::Kinds>>, SettingError> {
        let plans = Plan::all(&*self.kinds, specs)?;
        for plan in plans
            .iter()
            .filter(|plan| self.get(&plan.name).is_none_or(|now| !now.spec.agrees_with(&plan.spec, &[DELAY])))
        {
            plan.check(&self.kinds)?;
        }
        Ok(plans)
    }

    /// Makes these the configured ones, and runs the stored ones beside them. One whose settings are as before is not
    /// touched, and neither is one that the program has attached.
    pub async fn configure(self: &Arc<Self>, mut plans: Vec<Plan<D::Kinds>>) -> Result<(), ChangeError> {
        self.in_turn(move |this| async move {
            for (name, keys) in this.store.run(|db| Self::TABLES.all(db)).await? {
                if plans.iter().any(|plan| plan.name == name) {
                    warn!(name, "a configured {0} has the name of an added one, and runs in its place", Self::NOUN);
                    continue;
                }
                let spec = Spec::stored(keys);
                let plan =
                    Plan::new(&*this.kinds, spec.clone(), |_| false).map(|plan| Plan { name: name.clone(), ..plan });
                plans.push(plan.unwrap_or_else(|error| Plan::broken(&this.kinds, name, spec, error)));
            }
            for entry in this.all() {
                if !entry.is_attached() && plans.iter().all(|plan| plan.name != entry.name) {
                    this.take_out(&entry).await;
                }
            }
            for plan in plans {
                match this.get(&plan.name) {
                    Some(entry) => {
                        if plan.delay_ms.is_some() && plan.spec.keys.get(DELAY) != entry.spec.keys.get(DELAY) {
                            entry.delay.set(plan.delay_ms.unwrap_or_default());
                        } else if plan.delay_ms.is_none() && entry.spec.keys.contains_key(DELAY) {
                            entry.delay.set(this.stored_delay(&plan.name).await?);
                        }
                        this.update(&entry, plan).await;
                    }
                    None => {
                        let delay_ms = plan.delay_ms.unwrap_or(this.stored_delay(&plan.name).await?);
                        let (slot, delay) = this.open(&plan.name, plan.delay_ms, delay_ms).await?;
                        this.put_in(plan, slot, delay).await;
                    }
                }
            }
            Ok(())
        })
        .await
    }

    /// It starts at once, and is kept.
    pub async fn add(self: &Arc<Self>, mut keys: Map<String, Value>) -> Result<Arc<Entry<D>>, ChangeError> {
        self.in_turn(move |this| async move {
            if this.all().iter().filter(|entry| entry.spec.set_by == SetBy::Api).count() >= MAX_ADDED {
                return Err(ChangeError::Full);
            }
            keys.retain(|_, value| !value.is_null());
            let plan = this.plan_stored(keys, None)?;
            let delay_ms = plan.delay_ms.unwrap_or_default();
            let (slot, delay) = this.open(&plan.name, plan.delay_ms, delay_ms).await?;
            this.keep(&plan.name, &plan.name, &plan.spec, delay_ms).await?;
            Ok(this.put_in(plan, slot, delay).await)
        })
        .await
    }

    /// Runs one that the program has made itself. It has no settings, and is not kept.
    pub async fn attach(self: &Arc<Self>, name: &str, task: Task<D>) -> Result<Arc<Entry<D>>, ChangeError> {
        let plan = Plan::attached(&*self.kinds, name, task)?;
        self.in_turn(move |this| async move {
            if this.get(&plan.name).is_some() {
                return Err(ChangeError::NameTaken(plan.name));
            }
            let (slot, delay) = this.open(&plan.name, plan.delay_ms, this.stored_delay(&plan.name).await?).await?;
            Ok(this.put_in(plan, slot, delay).await)
        })
        .await
    }

    /// Sets the keys that are given, and removes those that are null.
    pub async fn change(
        self: &Arc<Self>,
        name: &str,
        changes: Map<String, Value>,
    ) -> Result<Arc<Entry<D>>, ChangeError> {
        let name = name.to_owned();
        self.in_turn(move |this| async move {
            let entry = this.get(&name).ok_or(ChangeError::NotFound(Self::NOUN))?;
            let asked = Spec::stored(changes);
            let delay_ms =
                Keys::new(&asked).get::<DelayMs>(DELAY).map_err(|error| SettingError::of_key(&asked, error))?;
            let delay_ms = asked.keys.contains_key(DELAY).then(|| delay_ms.map_or(0, |delay| delay.0));
            if asked.keys.keys().all(|key| key == DELAY) {
                if let Some(delay_ms) = delay_ms {
                    entry.delay.keep(delay_ms).await?;
                }
                return Ok(entry);
            }
            if entry.spec.set_by != SetBy::Api {
                return Err(ChangeError::SetElsewhere(entry.spec.set_by));
            }
            let plan = this.plan_stored(entry.changed_by(asked.keys), Some(&entry.name))?;
            let delay_ms = delay_ms.unwrap_or(entry.delay.millis());
            if plan.name == entry.name {
                this.keep(&entry.name, &plan.name, &plan.spec, delay_ms).await?;
                entry.delay.set(delay_ms);
                return Ok(this.update(&entry, plan).await);
            }
            let (slot, delay) = this.open(&plan.name, plan.delay_ms, delay_ms).await?;
            this.keep(&entry.name, &plan.name, &plan.spec, delay_ms).await?;
            this.take_out(&entry).await;
            Ok(this.put_in(plan, slot, delay).await)
        })
        .await
    }

    /// `by` is who asks: the program may also remove what it has attached.
    pub async fn remove(self: &Arc<Self>, name: &str, by: SetBy) -> Result<(), ChangeError> {
        let name = name.to_owned();
        self.in_turn(move |this| async move {
            let entry = this.get(&name).ok_or(ChangeError::NotFound(Self::NOUN))?;
            if entry.spec.set_by == SetBy::Api {
                let name = entry.name.clone();
                this.store.run(move |db| Self::TABLES.remove(db, &name)).await?;
            } else if entry.spec.set_by != by {
                return Err(ChangeError::SetElsewhere(entry.spec.set_by));
            }
            this.take_out(&entry).await;
            Ok(())
        })
        .await
    }

    /// Waits for a change that is under way, refuses later ones, and gives all entries up.
    pub async fn close(&self) -> Vec<Arc<Entry<D>>> {
        *self.is_open.lock().await = false;
        std::mem::take(&mut locked(&self.entries))
    }

    /// In a task of its own, so that a caller who gives up leaves no change half made.
    async fn in_turn<T: Send + 'static, F: Future<Output = Result<T, ChangeError>> + Send>(
        self: &Arc<Self>,
        change: impl FnOnce(Arc<Self>) -> F + Send + 'static,
    ) -> Result<T, ChangeError> {
        let this = self.clone();
        let task = tokio::spawn(async move {
            let is_open = this.is_open.lock().await;
            if *is_open { change(this.clone()).await } else { Err(ChangeError::Stopping) }
        });
        task.await.unwrap_or(Err(ChangeError::Stopping))
    }

    /// `own_name` is that of the entry that the settings are for, if there is one yet.
    fn plan_stored(&self, keys: Map<String, Value>, own_name: Option<&str>) -> Result<Plan<D::Kinds>, ChangeError> {
        let is_taken = |name: &str| Some(name) != own_name && self.get(name).is_some();
        let mut plan = Plan::new(&*self.kinds, Spec::stored(keys), is_taken)?;
        if is_taken(&plan.name) {
            return Err(ChangeError::NameTaken(plan.name));
        }
        plan.check(&self.kinds)?;
        // The delay is kept in its own table, as that of a configured one is.
        plan.spec.keys.shift_remove(DELAY);
        plan.spec.keys.insert("name".into(), plan.name.as_str().into());
        Ok(plan)
    }

    async fn keep(&self, replaces: &str, name: &str, spec: &Spec, delay_ms: u32) -> Result<(), StoreError> {
        let (replaces, name, keys) = (replaces.to_owned(), name.to_owned(), spec.keys.clone());
        self.store.run(move |db| Self::TABLES.keep(db, &replaces, &name, &keys, delay_ms)).await
    }

    async fn stored_delay(&self, name: &str) -> Result<u32, StoreError> {
        let name = name.to_owned();
        Ok(self.store.run(move |db| Self::TABLES.delay(db, &name)).await?.unwrap_or_default())
    }

    /// `given_ms` is the delay that the settings name, and `delay_ms` the one to start with.
    async fn open(
        &self,
        name: &str,
        given_ms: Option<u32>,
        delay_ms: u32,
    ) -> Result<(Arc<D::Slot>, Delay), StoreError> {
        let delay = Delay::new(&self.store, Self::TABLES, name, delay_ms);
        Ok((self.driver.open(name, &delay, given_ms.is_some()).await?.into(), delay))
    }

    async fn put_in(&self, plan: Plan<D::Kinds>, slot: Arc<D::Slot>, delay: Delay) -> Arc<Entry<D>> {
        log_warnings(&plan);
        let Plan { name, spec, task, reading, .. } = plan;
        self.driver.run(&slot, task, None).await;
        let entry = Arc::new(Entry { name, slot, delay, spec, reading });
        locked(&self.entries).push(entry.clone());
        entry
    }

    async fn update(&self, old: &Entry<D>, plan: Plan<D::Kinds>) -> Arc<Entry<D>> {
        let is_same = old.spec.agrees_with(&plan.spec, &[DELAY, "name"]);
        if !is_same {
            info!(name = plan.name, "the settings of the {} have changed", Self::NOUN);
            log_warnings(&plan);
        }
        let Plan { name, spec, task, reading, .. } = plan;
        if !is_same {
            self.driver.run(&old.slot, task, Some((&old.spec, &spec))).await;
        }
        let entry = Arc::new(Entry { name, slot: old.slot.clone(), delay: old.delay.clone(), spec, reading });
        locked(&self.entries).iter_mut().filter(|one| one.name == entry.name).for_each(|one| *one = entry.clone());
        entry
    }

    async fn take_out(&self, entry: &Entry<D>) {
        locked(&self.entries).retain(|one| one.name != entry.name);
        self.driver.remove(&entry.slot).await;
        info!(name = entry.name, "the {} is removed", Self::NOUN);
    }
}

impl<D: Driver> Entry<D> {
    /// What is shown of a key.
    pub fn shown(&self, key: &str) -> Option<&str> {
        self.reading.shown.get(key)?.as_str()
    }

    pub fn describe<T>(&self, info: T) -> Configured<T> {
        let mut described = Configured::new(info, self.spec.set_by);
        described.settings.clone_from(&self.reading.shown);
        described.settings.retain(|key, _| key != DELAY && key != "name");
        described.secrets = self.reading.secrets.iter().map(|&key| key.into()).collect();
        described.warnings = self.reading.warnings.iter().map(ToString::to_string).collect();
        described
    }

    fn is_attached(&self) -> bool {
        self.spec.keys.is_empty() && self.spec.set_by == SetBy::Program
    }

    /// A password that was meant for one host is never sent to another.
    fn changed_by(&self, changes: Map<String, Value>) -> Map<String, Value> {
        let address = <D::Kinds as Kinds>::ADDRESS;
        let host = |value: &Value| {
            let url = Url::parse(value.as_str()?.trim()).ok()?;
            Some((url.scheme().to_owned(), url.host_str()?.to_lowercase(), url.port_or_known_default()))
        };
        let mut keys = self.spec.keys.clone();
        if changes.get(address).is_some_and(|new| host(new).is_none() || host(new) != keys.get(address).and_then(host))
        {
            // Where the settings were never read, any key may be one.
            let is_known = |key: &str| self.reading.shown.contains_key(key) || self.reading.secrets.contains(&key);
            keys.retain(|key, _| {
                key == "name" || key == "kind" || (is_known(key) && !self.reading.credentials.contains(&key.as_str()))
            });
        }
        for (key, mut value) in changes {
            // No caller can read a table of credentials, so each can only say what is to change in it.
            if let Some(new) = value.as_object_mut().filter(|_| self.reading.credentials.contains(&key.as_str())) {
                let mut table = keys.get(&key).and_then(Value::as_object).cloned().unwrap_or_default();
                table.retain(|name, _| !new.keys().any(|other| other.eq_ignore_ascii_case(name)));
                table.extend(std::mem::take(new).into_iter().filter(|(_, value)| !value.is_null()));
                value = if table.is_empty() { Value::Null } else { table.into() };
            }
            keys.insert(key, value);
        }
        keys.retain(|_, value| !value.is_null());
        keys
    }
}

fn log_warnings<K: Kinds>(plan: &Plan<K>) {
    plan.warnings().for_each(|warning| warn!("{} {}: {warning}", K::NOUN, plan.name));
}

fn where_set(set_by: SetBy) -> &'static str {
    match set_by {
        SetBy::Flag => "a flag",
        SetBy::File => "the config file",
        _ => "the program",
    }
}
