//! From an operator's cue to its trigger at the last of many long polls.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use tempfile::TempDir;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{sleep, timeout};

use crate::percentile;
use crate::process::{Process, wait_for};

const POLLS: usize = 5000;
const CUES: usize = 20;
const TARGET: Duration = Duration::from_millis(250);
const PATIENCE: Duration = Duration::from_mins(10);
const TOKEN: &str = "benchmark";
const SHEET: &str = "time,event,player\nlive,goal,Hanako\n";
const GOAL: &str = r#"{"data": {"event": "goal", "player": "Hanako"}}"#;

/// Also gives its address.
pub fn serve(binary: &Path, folder: &Path) -> anyhow::Result<(Process, String)> {
    let mut command = Command::new(binary);
    command.args(["origin", "--listen", "127.0.0.1:0"]).arg(folder);
    let origin = Process(command.env("SEMCAST_ORIGIN_TOKEN", TOKEN).env("SEMCAST_LOG", "warn").spawn()?);
    let address = wait_for("the origin", || fs::read_to_string(folder.join(".semcast/address")).ok())?;
    Ok((origin, address.trim().replace("http://", "")))
}

pub async fn run(binary: &Path) -> anyhow::Result<()> {
    // Beside the binary, so that cues are stored on a real disk.
    let folder = TempDir::new_in(binary.parent().context("the binary has no folder")?)?;
    fs::write(folder.path().join("match.csv"), SHEET)?;
    let (origin, address) = serve(binary, folder.path())?;
    let mut times =
        timeout(PATIENCE, measure(&address)).await.context("the polls were not all held and released")??;
    let (median, worst) = (percentile(&mut times, 50), percentile(&mut times, 100));
    let resident = origin.megabytes("status", "VmHWM")?;
    let verdict = if worst <= TARGET { "within" } else { "OVER" };
    println!(
        "{POLLS} long polls: median {median:.2?}, worst {worst:.2?}, {verdict} {TARGET:?}; peak RSS {resident:.1} MB"
    );
    Ok(())
}

async fn measure(address: &str) -> anyhow::Result<Vec<Duration>> {
    let (mut operator, mut viewers, mut times) = (TcpStream::connect(address).await?, Vec::new(), Vec::new());
    let head = |line: &str| format!("{line} HTTP/1.1\r\nHost: {address}\r\n");
    let signed = |line: &str, body: &str| {
        format!("{}Authorization: Bearer {TOKEN}\r\nContent-Length: {}\r\n\r\n{body}", head(line), body.len())
    };
    for number in 1..=CUES {
        let poll = head(&format!("GET /v1/live/match?mt=2710&after={}", number - 1)) + "\r\n";
        for index in 0..POLLS {
            if index == viewers.len() {
                viewers.push(TcpStream::connect(address).await?);
            }
            viewers[index].write_all(poll.as_bytes()).await?;
        }
        loop {
            operator.write_all(signed("GET /v1/status", "").as_bytes()).await?;
            if reply(&mut operator).await?.contains(&format!(r#""waiting":{POLLS},"#)) {
                break;
            }
            sleep(Duration::from_millis(50)).await;
        }
        let (trigger, start) = (format!("{address}/match?e=1.1&v=1&N={number}\n"), Instant::now());
        operator.write_all(signed("POST /v1/cues", GOAL).as_bytes()).await?;
        for viewer in &mut viewers {
            let got = reply(viewer).await?;
            ensure!(got == trigger, "not the goal: {got:?}");
        }
        times.push(start.elapsed());
        reply(&mut operator).await?;
    }
    Ok(times)
}

/// The body of a 200.
async fn reply(stream: &mut TcpStream) -> anyhow::Result<String> {
    let mut bytes = Vec::with_capacity(1024);
    loop {
        ensure!(stream.read_buf(&mut bytes).await? > 0, "the origin hung up");
        let Some((head, body)) = str::from_utf8(&bytes)?.split_once("\r\n\r\n") else { continue };
        ensure!(head.starts_with("HTTP/1.1 200"), "the origin refused: {body}");
        let length = head.lines().find_map(|line| line.strip_prefix("content-length: ")).context("no length")?;
        if body.len() >= length.parse()? {
            return Ok(body.into());
        }
    }
}
