//! Reading a file that may be far larger than it should be.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

pub fn first_bytes(path: &Path, count: usize) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(count as u64).read_to_end(&mut bytes)?;
    Ok(bytes)
}
