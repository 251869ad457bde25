//! Files that are read up to a limit, and written whole or not at all.

mod staging;

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use anyhow::{Context, ensure};
use nix::fcntl::{FcntlArg, OFlag, fcntl};
pub use staging::Staging;

pub fn first_bytes(path: &Path, count: usize) -> io::Result<Vec<u8>> {
    take(File::open(path)?, count)
}

/// The same, but a named pipe that has no writer reads as empty, where it would be waited for.
pub fn first_bytes_at_once(path: &Path, count: usize) -> io::Result<Vec<u8>> {
    let file = File::options().read(true).custom_flags(OFlag::O_NONBLOCK.bits()).open(path)?;
    fcntl(&file, FcntlArg::F_SETFL(OFlag::empty()))?;
    take(file, count)
}

/// A whole file, or standard input for `-`.
pub fn read_input(path: &Path, limit: usize) -> anyhow::Result<Vec<u8>> {
    let read = || {
        let bytes = if path == "-" { take(io::stdin(), limit + 1)? } else { first_bytes(path, limit + 1)? };
        ensure!(bytes.len() <= limit, "it is over the limit of {} KiB", limit >> 10);
        Ok(bytes)
    };
    read().with_context(|| format!("cannot read {}", path.display()))
}

fn take(input: impl Read, count: usize) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    input.take(count as u64).read_to_end(&mut bytes)?;
    Ok(bytes)
}
