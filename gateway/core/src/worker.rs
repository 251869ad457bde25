//! How the gateway starts the process in which definitions run.

use std::ffi::OsString;
use std::io;
use std::path::PathBuf;

use semcast_sem::script::{self, Launch, Scripts};

/// The argument with which [`ScriptWorker::this_program`] is started.
const ARGUMENT: &str = "script-worker";

/// A definition is a stranger's code, so it runs in a process that can be killed. This says which program that is.
#[derive(Clone, Debug)]
pub struct ScriptWorker(pub(crate) Launch);

impl ScriptWorker {
    /// The running program itself. Its `main` has to begin with [`ScriptWorker::serve_if_asked`].
    pub fn this_program() -> io::Result<Self> {
        // The link still works once an upgrade has replaced the file.
        let program = if cfg!(target_os = "linux") { "/proc/self/exe".into() } else { std::env::current_exe()? };
        Ok(Self::program(program))
    }

    /// Another program that begins that way, such as an installed `semcast`. The path has to be absolute.
    pub fn program(path: PathBuf) -> Self {
        Self(Launch { program: path, argument: OsString::from(ARGUMENT) })
    }

    /// If this process was started as a worker, it serves as one and then gives the outcome. Otherwise it gives `None`
    /// at once. Call it before any thread or runtime is started.
    pub fn serve_if_asked() -> Option<io::Result<()>> {
        std::env::args_os().nth(1).is_some_and(|argument| argument == ARGUMENT).then(script::serve)
    }

    /// For running definitions with no gateway.
    pub fn scripts(self) -> Scripts {
        Scripts::new(self.0)
    }
}
