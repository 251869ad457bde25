//! Checks settings and gives out names, with nothing started.

use std::ops::Range;

use semcast_io::setting::DelayMs;
use semcast_sdk::SetBy;

use super::keys::{Keys, Reading, missing};
use super::name::{MAX_NAME, first_free, is_name, normalised};
use super::spec::{KeyError, Spec};

/// The kinds of source, or of outlet, that a gateway knows.
pub trait Kinds: Send + Sync + 'static {
    /// `source` or `outlet`.
    const NOUN: &'static str;
    /// The key that names its host.
    const ADDRESS: &'static str;
    /// One that is ready to run.
    type Task: Send + 'static;

    /// Reads all keys but `name` and `delay_ms`.
    fn open(&self, keys: &mut Keys<'_>) -> Result<Self::Task, KeyError>;

    /// Whether what it needs of this machine is there.
    fn check(&self, task: &Self::Task) -> anyhow::Result<()>;

    /// One that only says why its settings cannot be used.
    fn broken(&self, problem: String) -> Self::Task;

    fn default_name(&self, spec: &Spec) -> String;

    /// Why these cannot run together.
    fn conflict(&self, _specs: &[Spec]) -> Option<String> {
        None
    }

    /// Why this name is not to be had.
    fn refuse_name(&self, name: &str) -> Option<String>;

    /// Whether the config file may give it any name at all, as it always could.
    const HAS_FREE_NAMES: bool = false;
}

/// Settings that were checked.
pub struct Plan<K: Kinds> {
    pub name: String,
    pub spec: Spec,
    pub task: K::Task,
    pub delay_ms: Option<u32>,
    pub(crate) reading: Reading,
}

/// What is wrong with a setting, and where it stands.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{problem}")]
#[non_exhaustive]
pub struct SettingError {
    /// In words that repeat no secret.
    pub problem: String,
    /// Its bytes in the text of the config file.
    pub span: Option<Range<usize>>,
    /// Whether the settings are wrong in themselves, and not for lack of a file.
    pub is_wrong_usage: bool,
}

impl SettingError {
    pub(crate) fn new(problem: impl std::fmt::Display, span: Option<Range<usize>>) -> Self {
        Self { problem: without_values(&format!("{problem:#}")), span, is_wrong_usage: false }
    }

    pub(crate) fn of_key(spec: &Spec, KeyError { key, problem }: KeyError) -> Self {
        let span = spec.spans.get(&key).or(spec.spans.get("")).cloned();
        Self { is_wrong_usage: spec.set_by == SetBy::Flag, ..Self::new(problem, span) }
    }
}

impl<K: Kinds> Plan<K> {
    /// `is_taken` is asked only about a name that has to be made up.
    pub fn new(kinds: &K, spec: Spec, is_taken: impl Fn(&str) -> bool) -> Result<Self, SettingError> {
        let read = || {
            let mut keys = Keys::new(&spec);
            let name = keys.text("name")?.map(|name| checked_name(kinds, &name, spec.set_by)).transpose()?;
            let delay_ms = keys.get::<DelayMs>("delay_ms")?.map(|delay| delay.0);
            let task = kinds.open(&mut keys);
            // A misspelt key is the likelier cause of a missing one.
            let is_missing = task.as_ref().is_err_and(|error| *error == missing(K::ADDRESS));
            let reading = match keys.finish() {
                Err(unknown) if task.is_ok() || (is_missing && spec.keys.len() == 1) => return Err(unknown),
                reading => reading.unwrap_or_default(),
            };
            Ok((name, delay_ms, task?, reading))
        };
        let (name, delay_ms, task, reading) = read().map_err(|error| SettingError::of_key(&spec, error))?;
        let is_taken = |name: &str| is_taken(name) || kinds.refuse_name(name).is_some();
        let name = name.unwrap_or_else(|| first_free(&kinds.default_name(&spec), is_taken));
        Ok(Self { name, spec, task, delay_ms, reading })
    }

    /// All of a configuration. Each gets the name that it has, or one that no other has.
    pub fn all(kinds: &K, specs: &[Spec]) -> Result<Vec<Self>, SettingError> {
        if let Some(conflict) = kinds.conflict(specs) {
            return Err(SettingError { is_wrong_usage: true, ..SettingError::new(conflict, None) });
        }
        let given: Vec<_> = specs.iter().filter_map(|spec| spec.text("name").map(normalised)).collect();
        let mut plans: Vec<Self> = Vec::new();
        for spec in specs {
            let is_used = |name: &str| plans.iter().any(|plan| plan.name == name);
            let plan = Self::new(kinds, spec.clone(), |name| is_used(name) || given.iter().any(|one| one == name))?;
            if is_used(&plan.name) {
                let problem = format!("two {}s are named {:?}", K::NOUN, plan.name);
                return Err(SettingError {
                    is_wrong_usage: true,
                    ..SettingError::of_key(spec, KeyError::new("name", problem))
                });
            }
            plans.push(plan);
        }
        Ok(plans)
    }

    /// For one that the program has made itself.
    pub fn attached(kinds: &K, name: &str, task: K::Task) -> Result<Self, SettingError> {
        let spec = Spec::new(serde_json::Map::new());
        let name = checked_name(kinds, name, spec.set_by).map_err(|error| SettingError::of_key(&spec, error))?;
        Ok(Self { name, spec, task, delay_ms: None, reading: Reading::default() })
    }

    /// For stored settings that this build, or this machine as it now is, cannot use.
    pub fn broken(kinds: &K, name: String, spec: Spec, error: SettingError) -> Self {
        let task = kinds.broken(format!("its settings cannot be used: {error}"));
        Self { name, spec, task, delay_ms: None, reading: Reading::default() }
    }

    pub fn check(&self, kinds: &K) -> Result<(), SettingError> {
        let problem = |error: anyhow::Error| format!("{} {}: {error:#}", K::NOUN, self.name);
        kinds.check(&self.task).map_err(|error| SettingError::new(problem(error), self.spec.spans.get("").cloned()))
    }

    pub fn warnings(&self) -> impl Iterator<Item = SettingError> {
        self.reading.warnings.iter().map(|warning| SettingError::of_key(&self.spec, warning.clone()))
    }
}

/// A parser repeats a string of the wrong type, and a path may be a misspelt URL. Either may hold a password.
fn without_values(problem: &str) -> String {
    let problem = match problem.split_once("invalid type: string \"").zip(problem.rsplit_once("\", expected")) {
        Some(((before, _), (_, after))) => format!("{before}invalid type: string, expected{after}"),
        None => problem.into(),
    };
    let login = problem.find("//").zip(problem.rfind('@')).filter(|(start, end)| start < end);
    // Advice on how to write a URL has no login of anyone's.
    match login.filter(|&(start, end)| !problem[start..end].contains("PASSWORD")) {
        Some((start, end)) => format!("{}//…{}", &problem[..start], &problem[end..]),
        None => problem,
    }
}

fn checked_name<K: Kinds>(kinds: &K, name: &str, set_by: SetBy) -> Result<String, KeyError> {
    let name = normalised(name);
    let is_allowed = is_name(&name) || (K::HAS_FREE_NAMES && set_by == SetBy::File);
    let unfit = || format!("the {} name {name:?} is not 1 to {MAX_NAME} letters, digits, _, . and -", K::NOUN);
    match kinds.refuse_name(&name).or_else(|| (!is_allowed).then(unfit)) {
        Some(refusal) => Err(KeyError::new("name", refusal)),
        None => Ok(name),
    }
}
