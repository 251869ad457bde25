//! The kinds of source, and how one is chosen.

use std::path::PathBuf;

use semcast_io::fetch::without_secrets;
use semcast_io::input::Interruption;
use url::Url;

use super::context::SourceContext;
use super::media::MediaSource;
use super::name::default_name;
use super::players;
use super::source::{AnySource, Retry, Source, SourceKind};
use crate::events::{API_SOURCE, TEST_SOURCE, TV_SOURCE};
use crate::library;
use crate::registry::{KeyError, Keys, Kinds, Spec, missing};

/// The kind with no scheme takes every input that no other does.
fn built_in() -> Vec<SourceKind> {
    players::kinds().into_iter().chain([SourceKind::new("", MediaSource::open)]).collect()
}

pub struct SourceKinds {
    kinds: Vec<SourceKind>,
    /// The name of the TV that the gateway follows as a companion.
    followed_tv: Option<&'static str>,
}

/// A source that is ready to run.
pub struct SourceTask {
    pub(super) source: Box<dyn AnySource>,
    /// An AIT that the broadcast does not carry itself.
    pub(super) ait: Option<Url>,
    /// Its folders of films, in place of the gateway's.
    pub(super) library: Option<Vec<PathBuf>>,
}

struct Broken(String);

impl SourceKinds {
    /// The program's `own` kinds come before the built-in ones.
    pub fn new(own: Vec<SourceKind>, followed_tv: Option<&'static str>) -> Self {
        Self { kinds: own.into_iter().chain(built_in()).collect(), followed_tv }
    }
}

impl SourceTask {
    pub fn of(source: impl Source) -> Self {
        Self { source: Box::new(source), ait: None, library: None }
    }
}

impl Kinds for SourceKinds {
    const NOUN: &'static str = "source";
    const ADDRESS: &'static str = "input";
    type Task = SourceTask;

    fn open(&self, keys: &mut Keys<'_>) -> Result<SourceTask, KeyError> {
        let input = keys.hidden_text("input")?.ok_or_else(|| missing("input"))?;
        let input = input.trim();
        keys.show("input", without_secrets(input));
        let scheme = input.split_once(':').map_or("", |(scheme, _)| scheme);
        let with = |scheme: &str| self.kinds.iter().find(|kind| kind.scheme.eq_ignore_ascii_case(scheme));
        let kind = with(scheme).or(with("")).ok_or_else(|| KeyError::new("input", "no kind of source reads it"))?;
        Ok(SourceTask { ait: keys.url("ait")?, library: keys.folders("library")?, source: (kind.open)(input, keys)? })
    }

    fn check(&self, task: &SourceTask) -> anyhow::Result<()> {
        task.library.as_deref().map(library::check).transpose()?;
        task.source.check()
    }

    fn broken(&self, problem: String) -> SourceTask {
        SourceTask::of(Broken(problem))
    }

    fn default_name(&self, spec: &Spec) -> String {
        let input = spec.text("input").unwrap_or_default();
        players::scheme_of(input).map_or_else(|| default_name(input.parse().as_ref().map_err(|_| input)), String::from)
    }

    fn conflict(&self, specs: &[Spec]) -> Option<String> {
        let readers = specs.iter().filter(|spec| spec.text("input") == Some("-"));
        (readers.count() > 1).then(|| "only one source can read standard input".into())
    }

    fn refuse_name(&self, name: &str) -> Option<String> {
        match name {
            API_SOURCE | TV_SOURCE | TEST_SOURCE => Some(format!("the source name {name:?} is the API's own")),
            _ if Some(name) == self.followed_tv => Some(format!("the source name {name:?} is that of the followed TV")),
            _ => None,
        }
    }
}

impl Source for Broken {
    async fn play(&mut self, _: &mut SourceContext) -> Result<(), Interruption> {
        Err(Interruption::new("unreadable", &self.0))
    }

    fn retry(&self) -> Retry {
        Retry::Never
    }
}
