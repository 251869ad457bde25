//! A gateway under measurement.

use std::fs;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, ensure};
use tempfile::TempDir;

use crate::DEFINITION;

const TOKEN: &str = "benchmark";

pub struct Gateway {
    process: Child,
    address: String,
    _folder: TempDir,
}

impl Gateway {
    /// Its journal is beside the binary, so that it is on a real disk.
    pub fn start(binary: &Path) -> anyhow::Result<Self> {
        let folder = TempDir::new_in(binary.parent().context("the binary has no folder")?)?;
        let command = |arguments: &[&str]| {
            let mut command = Command::new(binary);
            command.args(arguments).env("SEMCAST_ADMIN_TOKEN", TOKEN).env("SEMCAST_DATA_DIR", folder.path());
            command.current_dir(folder.path()).env("SEMCAST_LOG", "warn").stdout(Stdio::null());
            command
        };
        let process = command(&["serve", "--listen", "127.0.0.1:0", "--offline", "--no-discovery"]).spawn()?;
        let address = (0..500).find_map(|_| {
            std::thread::sleep(Duration::from_millis(20));
            fs::read_to_string(folder.path().join("address")).ok()
        });
        fs::write(folder.path().join("match.js"), DEFINITION)?;
        let preloaded = command(&["definitions", "preload", "match.js"]).status()?;
        let gateway =
            Self { process, address: address.unwrap_or_default().trim().replace("http", "ws"), _folder: folder };
        ensure!(preloaded.success(), "the gateway did not start");
        Ok(gateway)
    }

    pub fn url(&self, route: &str) -> String {
        format!("{}/v1/{route}?access_token={TOKEN}", self.address)
    }

    /// Megabytes of a field of `smaps_rollup`, for the gateway and its worker together.
    pub fn memory(&self, field: &str) -> anyhow::Result<f64> {
        let pid = self.process.id().to_string();
        let children = fs::read_to_string(format!("/proc/{pid}/task/{pid}/children"))?;
        children
            .split_whitespace()
            .chain([&*pid])
            .map(|pid| megabytes(&format!("/proc/{pid}/smaps_rollup"), field))
            .sum()
    }
}

impl Drop for Gateway {
    fn drop(&mut self) {
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}

pub fn megabytes(path: &str, field: &str) -> anyhow::Result<f64> {
    let text = fs::read_to_string(path)?;
    let line = text.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':')).context("no such field")?;
    Ok(line.trim().trim_end_matches(" kB").parse::<f64>()? * 1024.0 / 1e6)
}
