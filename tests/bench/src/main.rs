//! Benchmarks of the release binary. `tests/bench/run` builds and starts them.

mod capture;
mod conversion;
mod delivery;
mod floor;
mod origin;
mod process;
mod servers;

use std::path::PathBuf;
use std::time::Duration;

use clap::{Parser, ValueEnum};
use nix::sys::resource::{Resource, getrlimit, setrlimit};

#[derive(Parser)]
struct Options {
    /// Which to run [default: all]
    benchmarks: Vec<Benchmark>,
    #[arg(long, default_value = "target/release/semcast")]
    binary: PathBuf,
    /// The servers of `delivery` [default: all]
    #[arg(long, value_delimiter = ',')]
    servers: Vec<servers::Kind>,
    /// Be the floor, on this port and for this many listeners
    #[arg(long, hide = true, num_args = 2)]
    floor: Vec<u16>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Benchmark {
    Conversion,
    Delivery,
    Crowd,
    Idle,
    Origin,
    #[value(alias = "scan", alias = "mux")]
    Capture,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> anyhow::Result<()> {
    let Options { benchmarks, binary, servers, floor } = Options::parse();
    let (_, ceiling) = getrlimit(Resource::RLIMIT_NOFILE)?;
    setrlimit(Resource::RLIMIT_NOFILE, ceiling, ceiling)?;
    if let [port, listeners] = floor[..] {
        return floor::serve(port, listeners.into());
    }
    let binary = binary.canonicalize()?;
    for benchmark in if benchmarks.is_empty() { Benchmark::value_variants() } else { &benchmarks } {
        match benchmark {
            Benchmark::Conversion => conversion::run(&binary).await?,
            Benchmark::Delivery => delivery::run(&binary, &servers)?,
            Benchmark::Crowd => delivery::crowd(&binary)?,
            Benchmark::Idle => delivery::idle(&binary)?,
            Benchmark::Origin => origin::run(&binary).await?,
            Benchmark::Capture => capture::run(&binary)?,
        }
    }
    Ok(())
}

const DEFINITION: &str = r#"
var event = ["foul", "penalty_kick", "goal"], player_name = ["Taro", "Hanako"];
get_data = function (EM) {
  return {time: EM.time, event: event[EM.index[0] - 1], player_name: player_name[EM.index[1] - 1]};
};"#;
const GOAL: &str = r#"{"is_transposable":true,"sEM_source_type":"internal","sEM_source_file_name":"match.js","index":[3,2],"time":"23:05"}"#;
/// What the gateway makes of it.
const EVENT: &str = concat!(
    r#"{"specversion":"1.0","id":"5f2c9a5f2c9a-42","source":"/sources/tv","type":"tv.sem","subject":"goal","#,
    r#""time":"2026-06-14T10:23:05.120Z","datacontenttype":"application/json","carrier":"api","#,
    r#""data":{"time":"23:05","event":"goal","player_name":"Hanako"},"sequence":"00000000000000000042"}"#
);

fn percentile(times: &mut [Duration], percent: usize) -> Duration {
    times.sort();
    times[(times.len() - 1) * percent / 100]
}
