//! What a kind of source has to do.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use semcast_io::input::Interruption;

use super::context::SourceContext;
use crate::registry::{KeyError, Keys};

/// Something that says what is on TV.
///
/// The gateway calls [`play`](Self::play), reports why it returned, waits, and calls it again. It drops the future
/// when the source is changed or removed, and then ends any break, application or content that was still on.
pub trait Source: Send + 'static {
    /// Connects, calls [`SourceContext::up`], and passes on what comes. `Ok` means that the input is over for good.
    fn play(&mut self, context: &mut SourceContext) -> impl Future<Output = Result<(), Interruption>> + Send;

    /// When to play again after an interruption.
    fn retry(&self) -> Retry {
        Retry::WithBackoff
    }

    /// Looks for what it needs of this machine, such as a file. An error refuses new settings. A source that was
    /// added earlier is started without this check.
    fn check(&self) -> anyhow::Result<()> {
        Ok(())
    }
}

/// What follows an interruption.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Retry {
    /// It stays down until its settings change.
    Never,
    /// It waits for half a second, and then twice as long each time, up to 30 s.
    WithBackoff,
    /// For a source that only listens, and would miss what comes meanwhile.
    AtOnce,
    /// It waits this long each time.
    After(Duration),
}

/// Makes a source from its settings, for an `input` that starts with the kind's scheme.
#[derive(Clone)]
pub struct SourceKind {
    pub(super) scheme: &'static str,
    pub(super) open: Arc<Open>,
}

type Open = dyn Fn(&str, &mut Keys<'_>) -> Result<Box<dyn AnySource>, KeyError> + Send + Sync;

impl SourceKind {
    /// `open` gets the whole `input`, such as `clock://kitchen` for the scheme `clock`, and reads any keys of its own.
    pub fn new<S: Source>(
        scheme: &'static str,
        open: impl Fn(&str, &mut Keys<'_>) -> Result<S, KeyError> + Send + Sync + 'static,
    ) -> Self {
        Self { scheme, open: Arc::new(move |input, keys| Ok(Box::new(open(input, keys)?))) }
    }
}

/// A [`Source`] of any type.
pub trait AnySource: Send {
    fn play<'a>(&'a mut self, context: &'a mut SourceContext) -> BoxFuture<'a, Result<(), Interruption>>;
    fn retry(&self) -> Retry;
    fn check(&self) -> anyhow::Result<()>;
}

impl<S: Source> AnySource for S {
    fn play<'a>(&'a mut self, context: &'a mut SourceContext) -> BoxFuture<'a, Result<(), Interruption>> {
        Box::pin(Source::play(self, context))
    }

    fn retry(&self) -> Retry {
        Source::retry(self)
    }

    fn check(&self) -> anyhow::Result<()> {
        Source::check(self)
    }
}
