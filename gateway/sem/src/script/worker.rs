//! The worker process: answers requests on standard input until it closes.

use std::collections::VecDeque;
use std::io::{self, BufRead, Write};

use super::engine::Engine;
use super::protocol::{Reply, Request};
use super::{MEMORY_LIMIT, sandbox};
use crate::{Failure, Reason};

/// Definitions alive at once. One that is pushed out is loaded again when it is next called.
const MAX_ENGINES: usize = 32;
const MAX_TOTAL_MEMORY: usize = 2 * MEMORY_LIMIT;
const CALLS_BETWEEN_MEMORY_CHECKS: u32 = 4096;

pub fn serve() -> io::Result<()> {
    let (mut input, mut output) = (io::stdin().lock(), io::stdout().lock());
    let mut reply = Reply::Ready { weakness: sandbox::enter().err() };
    let (mut engines, mut line) = (Engines::default(), Vec::new());
    loop {
        line.clear();
        serde_json::to_writer(&mut line, &reply)?;
        line.push(b'\n');
        output.write_all(&line)?;
        line.clear();
        if input.read_until(b'\n', &mut line)? == 0 {
            return Ok(());
        }
        reply = engines.handle(serde_json::from_slice(&line)?).unwrap_or_else(Reply::Failed);
    }
}

#[derive(Default)]
struct Engines {
    /// The most recently used comes first.
    alive: VecDeque<(u128, Engine)>,
    calls: u32,
}

impl Engines {
    fn handle(&mut self, request: Request<'_>) -> Result<Reply, Failure> {
        let (Request::Load { id, .. }
        | Request::CompileSchema { id }
        | Request::Call { id, .. }
        | Request::Unload { id }) = request;
        let engine = self.alive.iter().position(|(alive, _)| *alive == id).and_then(|place| self.alive.remove(place));
        match (request, engine) {
            (Request::Unload { .. }, _) => Ok(Reply::Done),
            (Request::Load { source, .. }, _) => {
                let (engine, about) = Engine::load(&source)?;
                self.alive.push_front((id, engine));
                self.trim();
                Ok(Reply::Loaded(about))
            }
            (_, None) => Ok(Reply::NotLoaded),
            (Request::CompileSchema { .. }, Some((_, mut engine))) => {
                engine.compile_schema()?;
                self.alive.push_front((id, engine));
                Ok(Reply::Done)
            }
            (Request::Call { argument, .. }, Some((_, engine))) => {
                let result = engine.call(&argument);
                // A script that was cut off may have left its state half changed, or its heap full.
                if !matches!(&result, Err(Failure { reason: Reason::ScriptTimeout | Reason::ScriptMemory, .. })) {
                    self.alive.push_front((id, engine));
                }
                self.calls = (self.calls + 1) % CALLS_BETWEEN_MEMORY_CHECKS;
                if self.calls == 0 {
                    self.trim();
                }
                result.map(Reply::Converted)
            }
        }
    }

    fn trim(&mut self) {
        let mut total = 0;
        let fitting = self.alive.iter().take(MAX_ENGINES).take_while(|(_, engine)| {
            total += engine.memory();
            total <= MAX_TOTAL_MEMORY
        });
        self.alive.truncate(fitting.count().max(1));
    }
}
