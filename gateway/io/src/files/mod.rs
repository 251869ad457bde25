//! Files that are read up to a limit, and written whole or not at all.

mod staging;

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context, ensure};
pub use staging::Staging;

pub fn first_bytes(path: &Path, count: usize) -> io::Result<Vec<u8>> {
    take(File::open(path)?, count)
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
