//! From one message in to its event at the last WebSocket listener, for semcast and its peers.

use std::os::fd::AsRawFd;
use std::path::Path;
use std::thread::{scope, sleep};
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use clap::ValueEnum;
use memchr::memmem;
use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};

use crate::percentile;
use crate::process::as_client;
use crate::servers::{Kind, PATIENCE, Server, Socket};

const RUNS: usize = 3;
/// Listeners that connect at once. Mosquitto takes a fifth of a second over each.
const DOORS: usize = 100;
/// Each message finds the server idle, as a goal does.
const PAUSE: Duration = Duration::from_millis(5);
/// Long enough to hold a round of pings.
const IDLE: Duration = Duration::from_secs(30);

struct Run {
    median: Duration,
    slow: Duration,
    shared_once: f64,
    resident: f64,
}

struct Audience {
    server: Server,
    sender: Socket,
    listeners: Vec<Socket>,
    /// Listeners are read as they become ready, so the order in which a server writes does not matter.
    poll: Poll,
}

pub fn run(binary: &Path, only: &[Kind]) -> anyhow::Result<()> {
    let kinds = if only.is_empty() { Kind::value_variants() } else { only };
    let (few, many) = (compare(binary, kinds, 10, 500)?, compare(binary, kinds, 1000, 100)?);
    println!("| | 10 listeners (99%) | 1,000 listeners (99%) | PSS / RSS at 1,000 |\n| --- | --- | --- | --- |");
    for ((kind, few), many) in kinds.iter().zip(few).zip(many) {
        let Run { shared_once, resident, .. } = many;
        println!("| {} | {few} | {many} | {shared_once:.1} / {resident:.1} MB |", kind.title());
    }
    Ok(())
}

pub fn crowd(binary: &Path) -> anyhow::Result<()> {
    let kinds = [Kind::Floor, Kind::Semcast];
    let (many, crowd) = (compare(binary, &kinds, 1000, 100)?, compare(binary, &kinds, 10_000, 30)?);
    for ((kind, many), crowd) in kinds.iter().zip(many).zip(crowd) {
        let times = crowd.median.div_duration_f64(many.median);
        println!(
            "10,000 listeners, {}: {crowd}, {times:.1} times 1,000; PSS {:.1} MB",
            kind.title(),
            crowd.shared_once
        );
    }
    Ok(())
}

pub fn idle(binary: &Path) -> anyhow::Result<()> {
    for count in [10, 1000] {
        let mut audience = Audience::gather(Kind::Semcast, binary, count)?;
        audience.deliver(Kind::Semcast)?;
        sleep(Duration::from_secs(1));
        let before = audience.server.process.processor_time()?;
        sleep(IDLE);
        let share = (audience.server.process.processor_time()? - before).div_duration_f64(IDLE);
        println!("idle with {count} listeners: {:.3}% of a core", 100.0 * share);
    }
    Ok(())
}

/// The middle run of each. They take turns, so that a noisy moment does not fall on one alone.
fn compare(binary: &Path, kinds: &[Kind], listeners: usize, messages: usize) -> anyhow::Result<Vec<Run>> {
    let mut runs: Vec<Vec<Run>> = kinds.iter().map(|_| Vec::new()).collect();
    for _ in 0..RUNS {
        for (&kind, runs) in kinds.iter().zip(&mut runs) {
            runs.push(as_client(|| measure(kind, binary, listeners, messages)).context(kind.title())?);
        }
    }
    let middle = |mut runs: Vec<Run>| {
        runs.sort_by_key(|run| run.median);
        runs.swap_remove(RUNS / 2)
    };
    Ok(runs.into_iter().map(middle).collect())
}

fn measure(kind: Kind, binary: &Path, listeners: usize, messages: usize) -> anyhow::Result<Run> {
    let (mut audience, warm_up) = (Audience::gather(kind, binary, listeners)?, messages / 5);
    let mut times = (0..warm_up + messages).map(|_| audience.deliver(kind)).collect::<anyhow::Result<Vec<_>>>()?;
    let [median, slow] = [50, 99].map(|percent| percentile(&mut times[warm_up..], percent));
    let memory = |field| audience.server.process.megabytes("smaps_rollup", field);
    Ok(Run { median, slow, shared_once: memory("Pss")?, resident: memory("Rss")? })
}

impl Audience {
    fn gather(kind: Kind, binary: &Path, count: usize) -> anyhow::Result<Self> {
        let server = Server::start(kind, binary, count)?;
        let sender = server.connect(false)?;
        let doors = DOORS.min(count);
        let enter = || (0..count / doors).map(|_| server.connect(true)).collect::<Vec<_>>();
        let listeners = scope(|scope| {
            let queues: Vec<_> = (0..doors).map(|_| scope.spawn(enter)).collect();
            queues.into_iter().flat_map(|queue| queue.join()).flatten().collect::<anyhow::Result<Vec<_>>>()
        })?;
        ensure!(listeners.len() == count, "only {} of {count} listeners connected", listeners.len());
        let poll = Poll::new()?;
        for (index, listener) in listeners.iter().enumerate() {
            poll.registry().register(
                &mut SourceFd(&listener.get_ref().as_raw_fd()),
                Token(index),
                Interest::READABLE,
            )?;
        }
        Ok(Self { server, sender, listeners, poll })
    }

    fn deliver(&mut self, kind: Kind) -> anyhow::Result<Duration> {
        let (message, mut ready) = (kind.message(), Events::with_capacity(1024));
        let (mut has_it, mut missing) = (vec![false; self.listeners.len()], self.listeners.len());
        sleep(PAUSE);
        let start = Instant::now();
        self.sender.send(message)?;
        while missing > 0 {
            self.poll.poll(&mut ready, Some(PATIENCE))?;
            ensure!(!ready.is_empty(), "{missing} listeners got nothing");
            for Token(index) in ready.iter().map(|event| event.token()) {
                if !std::mem::replace(&mut has_it[index], true) {
                    expect_goal(&mut self.listeners[index])?;
                    missing -= 1;
                }
            }
        }
        let time = start.elapsed();
        if kind == Kind::Semcast {
            expect_goal(&mut self.sender)?;
        }
        Ok(time)
    }
}

impl std::fmt::Display for Run {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let [median, slow] = [self.median, self.slow].map(|time| time.as_secs_f64() * 1000.0);
        let digits = if median < 2.0 { 2 } else { 1 };
        write!(f, "{median:.digits$} ms ({slow:.digits$})")
    }
}

fn expect_goal(socket: &mut Socket) -> anyhow::Result<()> {
    loop {
        let frame = socket.read()?;
        ensure!(!frame.is_close(), "the server hung up");
        // Anything else is a ping.
        if memmem::find(&frame.into_data(), br#""subject":"goal""#).is_some() {
            return Ok(());
        }
    }
}
