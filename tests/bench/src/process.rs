//! A server under measurement, on a core of its own.

use std::ffi::OsStr;
use std::fs;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, ensure};

const SERVER_CORE: &str = "0";
const CLIENT_CORE: &str = "1";

/// Dropping it kills the server.
pub struct Process(pub Child);

/// A command whose process, with all its threads and children, stays on the servers' core.
pub fn pinned(program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new("taskset");
    command.args(["-c", SERVER_CORE]).arg(program).stdin(Stdio::null()).stdout(Stdio::null());
    command
}

/// Runs `work` on a thread that stays on the other core.
pub fn as_client<T: Send>(work: impl FnOnce() -> anyhow::Result<T> + Send) -> anyhow::Result<T> {
    let pin_and_work = || {
        let thread = fs::read_link("/proc/thread-self")?;
        let mut taskset = Command::new("taskset");
        taskset.args(["-cp", CLIENT_CORE]).arg(thread.file_name().context("the thread has no id")?);
        ensure!(taskset.stdout(Stdio::null()).status()?.success(), "the benchmark needs two cores");
        work()
    };
    std::thread::scope(|scope| scope.spawn(pin_and_work).join()).ok().context("the client panicked")?
}

/// Tries for ten seconds.
pub fn wait_for<T>(what: &str, mut attempt: impl FnMut() -> Option<T>) -> anyhow::Result<T> {
    let found = (0..500).find_map(|_| {
        std::thread::sleep(Duration::from_millis(20));
        attempt()
    });
    found.with_context(|| format!("{what} did not start"))
}

impl Process {
    /// Megabytes of a field of a file in `/proc`, for it and its children together.
    pub fn megabytes(&self, file: &str, field: &str) -> anyhow::Result<f64> {
        let of = |pid: &String| {
            let text = fs::read_to_string(format!("/proc/{pid}/{file}"))?;
            let line =
                text.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':')).context("no such field")?;
            Ok(line.trim().trim_end_matches(" kB").parse::<f64>()? * 1024.0 / 1e6)
        };
        self.family()?.iter().map(of).sum()
    }

    /// The processor time of all their threads so far.
    pub fn processor_time(&self) -> anyhow::Result<Duration> {
        let mut nanoseconds = 0;
        for pid in self.family()? {
            for thread in fs::read_dir(format!("/proc/{pid}/task"))? {
                let figures = fs::read_to_string(thread?.path().join("schedstat"))?;
                nanoseconds += figures.split(' ').next().unwrap_or_default().parse::<u64>()?;
            }
        }
        Ok(Duration::from_nanos(nanoseconds))
    }

    fn family(&self) -> anyhow::Result<Vec<String>> {
        let pid = self.0.id().to_string();
        let children = fs::read_to_string(format!("/proc/{pid}/task/{pid}/children"))?;
        Ok(children.split_whitespace().map(String::from).chain([pid]).collect())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}
