//! The owner's own definitions, for messages that name none.

use std::path::PathBuf;
use std::str::FromStr;
use std::time::SystemTime;

use anyhow::Context;
use semcast_io::files::first_bytes;
use semcast_sem::script::{About, Script, Scripts};
use semcast_sem::{Failure, MAX_DEFINITION, Reason};
use semcast_signal::{Carrier, Message};
use tokio::sync::Mutex;
use tracing::{info, warn};

use crate::events::Converted;

/// `KEY=FILE`, where the key is a scheme or a carrier.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BindingSpec {
    /// A carrier such as `id3`, or a scheme.
    pub key: String,
    /// The definition.
    pub file: PathBuf,
}

pub struct Binding {
    pub(super) spec: BindingSpec,
    state: Mutex<State>,
}

struct State {
    /// The file's time and size when it was last read.
    version: Option<(SystemTime, u64)>,
    /// Of the last version that loaded.
    script: Script,
    about: About,
}

impl FromStr for BindingSpec {
    type Err = String;

    /// A scheme is a URI, and may hold `=` itself.
    fn from_str(text: &str) -> Result<Self, String> {
        let mut splits = text.match_indices('=').map(|(at, _)| (&text[..at], &text[at + 1..]));
        let split = splits.find(|(_, file)| std::path::Path::new(file).exists()).or(text.rsplit_once('='));
        let (key, file) =
            split.filter(|(key, file)| !key.is_empty() && !file.is_empty()).ok_or("write it as KEY=FILE")?;
        Ok(Self { key: key.into(), file: file.into() })
    }
}

impl BindingSpec {
    /// For a key that is a plain word and names no carrier. It is probably a mistake, since a scheme is a URI or a locator.
    pub fn warning(&self) -> Option<String> {
        let carriers = Carrier::ALL.map(Carrier::name);
        let is_known =
            self.key.contains([':', '/', '.']) || carriers.iter().any(|name| name.eq_ignore_ascii_case(&self.key));
        (!is_known).then(|| {
            format!(
                "the binding {:?} names no carrier, so it gets only messages that are sent with that scheme; the carriers are {}",
                self.key,
                carriers.join(", ")
            )
        })
    }

    fn version(&self) -> Option<(SystemTime, u64)> {
        self.file.metadata().ok().and_then(|metadata| Some((metadata.modified().ok()?, metadata.len())))
    }

    async fn load(&self, scripts: &Scripts) -> anyhow::Result<(Script, About)> {
        let bytes = first_bytes(&self.file, MAX_DEFINITION + 1)?;
        let script = Script::decode(&["binding", &self.key], &bytes, None)?;
        let about = scripts.load(&script).await?;
        Ok((script, about))
    }
}

impl Binding {
    pub(super) async fn open(spec: BindingSpec, scripts: &Scripts) -> anyhow::Result<Self> {
        let version = spec.version();
        let (script, about) =
            spec.load(scripts).await.with_context(|| format!("cannot bind {}", spec.file.display()))?;
        Ok(Self { spec, state: Mutex::new(State { version, script, about }) })
    }

    /// A scheme is more exact than a carrier, and of two with one key the later counts.
    pub(super) fn find<'a>(all: &'a [Self], message: &Message) -> Option<&'a Self> {
        let with = |key: &str| all.iter().rfind(|binding| binding.spec.key.eq_ignore_ascii_case(key));
        message.scheme.as_deref().and_then(with).or_else(|| with(message.carrier.name()))
    }

    pub(super) async fn subjects(&self) -> Vec<String> {
        self.state.lock().await.about.subjects.clone()
    }

    /// `Ok(None)` if the definition leaves the event as it is.
    pub(super) async fn convert(&self, event: &str, scripts: &Scripts) -> Result<Option<Converted>, Failure> {
        let (mut state, version, file) = (self.state.lock().await, self.spec.version(), self.spec.file.display());
        if std::mem::replace(&mut state.version, version) != version {
            match self.spec.load(scripts).await {
                Ok((script, about)) => {
                    info!(%file, "a binding has changed");
                    (state.script, state.about) = (script, about);
                }
                Err(error) => {
                    warn!(%file, error = ?error.to_string(), "a changed binding is broken; the last good one stays")
                }
            }
        }
        let (script, program_id, schema_id) =
            (state.script.clone(), state.about.program_id.clone(), state.about.schema_id.clone());
        drop(state);
        match scripts.call(&script, event).await {
            Err(Failure { reason: Reason::NoResult | Reason::IndexOutOfRange, .. }) => Ok(None),
            result => Ok(Some(Converted { sem: result?, program_id, schema_id })),
        }
    }
}
