//! The log, on standard error. `SEMCAST_LOG` chooses the level.

use std::io::{self, IsTerminal, Write};

use indicatif::ProgressBar;
use tracing::level_filters::LevelFilter;
use tracing_appender::non_blocking::{NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt;
use tracing_subscriber::prelude::*;

const QUEUED_LINES: usize = 1024;

/// Drops lines that nobody reads, since a full pipe must not stop the gateway. Keep the guard until the end.
pub fn for_gateway(level: LevelFilter) -> WorkerGuard {
    let (writer, guard) = NonBlockingBuilder::default().buffered_lines_limit(QUEUED_LINES).finish(io::stderr());
    let layer = fmt::layer().with_target(false).with_ansi(is_colourful()).with_writer(writer);
    tracing_subscriber::registry().with(layer).with(own_lines(level)).init();
    guard
}

pub fn for_scan(progress: ProgressBar) {
    let layer = fmt::layer().with_target(false).without_time().with_ansi(is_colourful()).log_internal_errors(false);
    let layer = layer.with_writer(move || AboveProgress(progress.clone()));
    tracing_subscriber::registry().with(layer).with(own_lines(LevelFilter::WARN)).init();
}

/// Libraries are left out, since they would log URLs and headers, and with them tokens.
fn own_lines(usual: LevelFilter) -> Targets {
    let chosen = std::env::var("SEMCAST_LOG").ok().and_then(|level| level.parse().ok());
    Targets::new().with_target("semcast", chosen.unwrap_or(usual))
}

fn is_colourful() -> bool {
    io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none()
}

struct AboveProgress(ProgressBar);

impl Write for AboveProgress {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.suspend(|| io::stderr().write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
