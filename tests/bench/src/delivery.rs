//! From one message in to its event at the last WebSocket listener, for semcast and its peers.

use std::path::Path;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use clap::ValueEnum;
use memchr::memmem;

use crate::percentile;
use crate::process::as_client;
use crate::servers::{Kind, Server, Socket};

const RUNS: usize = 3;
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
        let listeners = (0..count).map(|_| server.connect(true)).collect::<anyhow::Result<_>>()?;
        Ok(Self { server, sender, listeners })
    }

    fn deliver(&mut self, kind: Kind) -> anyhow::Result<Duration> {
        let message = kind.message();
        sleep(PAUSE);
        let start = Instant::now();
        self.sender.send(message)?;
        self.listeners.iter_mut().try_for_each(expect_goal)?;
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
