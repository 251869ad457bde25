//! The gateway's end of one worker process.

use std::ffi::OsString;
use std::io;
use std::path::PathBuf;
use std::pin::pin;
use std::process::Stdio;
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::process::{Child, ChildStdin, ChildStdout, Command};
use tokio::time::{Instant, timeout};

use super::protocol::{Reply, Request};
use crate::MAX_DEFINITION;

const START_TIMEOUT: Duration = Duration::from_secs(10);
/// However little of the processor the worker is given, a request ends after this many times its allowance.
const WALL_CLOCK_FACTOR: u32 = 8;
const MAX_REPLY: u64 = 2 * MAX_DEFINITION as u64;

/// A command line that ends in [`serve`](super::serve).
#[derive(Clone, Debug)]
pub struct Launch {
    pub program: PathBuf,
    pub argument: OsString,
}

/// Dropping it kills the worker.
pub(super) struct Process {
    child: Child,
    input: ChildStdin,
    output: BufReader<ChildStdout>,
}

#[derive(Debug)]
pub(super) enum Broken {
    OutOfTime,
    Gone(io::Error),
}

impl Process {
    /// Also gives the confinement that the system refused, if any.
    pub async fn start(launch: &Launch) -> io::Result<(Self, Option<String>)> {
        let mut command = Command::new(&launch.program);
        command.arg0("semcast").arg(&launch.argument).env_clear().current_dir("/").kill_on_drop(true);
        // In a group of its own, Ctrl-C does not reach it while the gateway finishes its messages.
        command.process_group(0).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
        let mut child = command.spawn()?;
        let (input, output) = child.stdin.take().zip(child.stdout.take()).ok_or(io::ErrorKind::BrokenPipe)?;
        let mut process = Self { child, input, output: BufReader::new(output) };
        match timeout(START_TIMEOUT, process.read()).await?? {
            Reply::Ready { weakness } => Ok((process, weakness)),
            _ => Err(io::ErrorKind::InvalidData.into()),
        }
    }

    /// Gives up once the worker has used `allowance` of processor time. It is then unusable.
    pub async fn exchange(&mut self, request: &Request<'_>, allowance: Duration) -> Result<Reply, Broken> {
        let pid = self.child.id();
        let (started, used_before) = (Instant::now(), processor_time(pid));
        let mut exchange = pin!(async {
            let mut line = serde_json::to_vec(request)?;
            line.push(b'\n');
            self.input.write_all(&line).await?;
            self.read().await
        });
        let mut left = allowance;
        loop {
            if let Ok(reply) = timeout(left, &mut exchange).await {
                return reply.map_err(Broken::Gone);
            }
            let used =
                processor_time(pid).zip(used_before).map_or(allowance, |(now, before)| now.saturating_sub(before));
            left =
                allowance.saturating_sub(used).min((allowance * WALL_CLOCK_FACTOR).saturating_sub(started.elapsed()));
            if left.is_zero() {
                return Err(Broken::OutOfTime);
            }
        }
    }

    async fn read(&mut self) -> io::Result<Reply> {
        let mut line = Vec::new();
        if (&mut self.output).take(MAX_REPLY).read_until(b'\n', &mut line).await? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        Ok(serde_json::from_slice(&line)?)
    }
}

#[cfg(target_os = "linux")]
fn processor_time(pid: Option<u32>) -> Option<Duration> {
    let clock = nix::time::clock_getcpuclockid(nix::unistd::Pid::from_raw(pid?.try_into().ok()?)).ok()?;
    clock.now().ok().map(Duration::from)
}

#[cfg(not(target_os = "linux"))]
fn processor_time(_: Option<u32>) -> Option<Duration> {
    None
}
