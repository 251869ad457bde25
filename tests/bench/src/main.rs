//! Benchmarks of the release binary. `tests/bench/run` builds and starts them.

mod conversion;
mod delivery;
mod gateway;
mod origin;
mod scan;

use std::path::PathBuf;
use std::time::Duration;

use clap::{Parser, ValueEnum};

#[derive(Parser)]
struct Options {
    /// Which to run [default: all]
    benchmarks: Vec<Benchmark>,
    #[arg(long, default_value = "target/release/semcast")]
    binary: PathBuf,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Benchmark {
    Conversion,
    Delivery,
    Origin,
    Scan,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> anyhow::Result<()> {
    let Options { benchmarks, binary } = Options::parse();
    let binary = binary.canonicalize()?;
    for benchmark in if benchmarks.is_empty() { Benchmark::value_variants() } else { &benchmarks } {
        match benchmark {
            Benchmark::Conversion => conversion::run(&binary).await?,
            Benchmark::Delivery => delivery::run(&binary).await?,
            Benchmark::Origin => origin::run(&binary).await?,
            Benchmark::Scan => scan::run(&binary)?,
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

fn percentile(times: &mut [Duration], percent: usize) -> Duration {
    times.sort();
    times[(times.len() - 1) * percent / 100]
}
