//! `scan` and `mux` on a real encoder's output, beside ffmpeg and a plain read.

use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use tempfile::TempDir;

use crate::process::Process;
use crate::{origin, percentile};

/// The first two runs of `mux` fill memory that a virtual machine may never have touched, which is slow.
const RUNS: usize = 5;
const CLIP_SECONDS: usize = 10;
/// As a terrestrial service is: 15 Mbit/s, nearly all of it picture.
const CLIP: &str = "-f lavfi -i testsrc2=s=1440x1080:r=30000/1001,noise=alls=8:allf=t -f lavfi -i sine -t 10 \
                    -c:v mpeg2video -bf 2 -b:v 14.5M -maxrate 14.5M -bufsize 7M -c:a aac";

struct Capture {
    path: PathBuf,
    gigabytes: f64,
    cues: usize,
}

pub fn run(binary: &Path) -> anyhow::Result<()> {
    let folder = TempDir::new_in(binary.parent().context("the binary has no folder")?)?;
    let (clip, muxed) = (folder.path().join("clip.ts"), folder.path().join("muxed.ts"));
    finish(ffmpeg().args(CLIP.split_whitespace()).arg(&clip))?;
    let (_origin, address) = origin::serve(binary, folder.path())?;
    let url = format!("http://{address}/cues.js");
    for size in [100_000_000, 1_000_000_000] {
        let capture = Capture::of(&clip, size)?;
        for carrier in ["id3", "trigger", "arib"] {
            let mut mux = Command::new(binary);
            mux.args(["mux", "--carrier", carrier, "--definition-url", &url, "--cues"]);
            mux.args([&capture.path.with_extension("csv"), &capture.path, &muxed]);
            let mut peak = 0.0;
            let speed = capture.speed(|| peak_memory(&mut mux).map(|found| peak = found))?;
            println!(
                "mux of {:.1} GB as {carrier}, to disk: {:.0} MB/s; peak RSS {peak:.1} MB",
                capture.gigabytes,
                speed * 1000.0
            );
        }
        let capture = Capture { path: muxed.clone(), ..capture };
        let (scan, read) = (capture.speed(|| capture.scan(binary))?, capture.speed(|| capture.read())?);
        let copy =
            capture.speed(|| finish(ffmpeg().arg("-i").arg(&capture.path).args(["-c", "copy", "-f", "null", "-"])))?;
        println!(
            "scan of {:.1} GB: {scan:.1} GB/s, which is {:.1} times ffmpeg's {copy:.1} and {:.2} of a plain read's {read:.1}",
            capture.gigabytes,
            scan / copy,
            scan / read
        );
    }
    Ok(())
}

impl Capture {
    /// The clip again and again, with a sheet of one cue a second.
    fn of(clip: &Path, size: u64) -> anyhow::Result<Self> {
        let (path, times) = (clip.with_file_name("capture.ts"), size.div_ceil(clip.metadata()?.len()) as usize);
        finish(
            ffmpeg().args(["-stream_loop", &(times - 1).to_string(), "-i"]).arg(clip).args(["-c", "copy"]).arg(&path),
        )?;
        File::open(&path)?.sync_all()?;
        let cues = times * CLIP_SECONDS - 1;
        let rows: String = (0..cues).map(|second| format!("{second}.5,goal\n")).collect();
        fs::write(path.with_extension("csv"), format!("time,event\n{rows}"))?;
        Ok(Self { gigabytes: path.metadata()?.len() as f64 / 1e9, path, cues })
    }

    /// Gigabytes a second, in the middle run.
    fn speed(&self, mut work: impl FnMut() -> anyhow::Result<()>) -> anyhow::Result<f64> {
        let timed = |_| {
            let start = Instant::now();
            work().map(|()| start.elapsed())
        };
        let mut times = (0..RUNS).map(timed).collect::<anyhow::Result<Vec<_>>>()?;
        Ok(self.gigabytes / percentile(&mut times, 50).as_secs_f64())
    }

    fn scan(&self, binary: &Path) -> anyhow::Result<()> {
        let output =
            Command::new(binary).args(["scan", "--offline", "--allow-host", "127.0.0.1"]).arg(&self.path).output()?;
        let found = String::from_utf8(output.stdout)?.matches(r#""subject":"goal""#).count();
        ensure!(found == self.cues, "scan found {found} of {} cues", self.cues);
        Ok(())
    }

    fn read(&self) -> anyhow::Result<()> {
        let (mut file, mut buffer) = (File::open(&self.path)?, vec![0; 128 << 10]);
        while file.read(&mut buffer)? > 0 {}
        Ok(())
    }
}

fn ffmpeg() -> Command {
    let mut command = Command::new("ffmpeg");
    command.args(["-v", "error", "-nostdin", "-y"]);
    command
}

fn finish(command: &mut Command) -> anyhow::Result<()> {
    let output = command.output()?;
    ensure!(output.status.success(), "{command:?} failed: {}", String::from_utf8_lossy(&output.stderr));
    Ok(())
}

/// Runs it to its end, and gives the last high-water mark that was seen.
fn peak_memory(command: &mut Command) -> anyhow::Result<f64> {
    let (mut process, mut peak) = (Process(command.stderr(Stdio::null()).spawn()?), 0.0);
    loop {
        std::thread::sleep(Duration::from_millis(5));
        peak = process.megabytes("status", "VmHWM").unwrap_or(peak);
        if let Some(status) = process.0.try_wait()? {
            ensure!(status.success(), "{command:?} failed");
            return Ok(peak);
        }
    }
}
