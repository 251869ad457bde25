//! The format of a backup: a line that names it, a line of JSON, the database, and the SHA-256 of all three.
//!
//! SQLite's own checks see damage to a file's structure but not to its values, so a bare database would not do.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, Write};

use anyhow::{Context, bail, ensure};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

const SIGNATURE: &str = "semcast backup ";
const VERSION: u32 = 1;
const MAX_LINE: u64 = 64 << 10;
const CUT_SHORT: &str = "it is cut short";

/// All that a gateway keeps, at one moment.
pub struct Backup {
    header: Header,
    /// A temporary file that has no name.
    database: File,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Header {
    pub gateway: String,
    pub made_at: Timestamp,
    /// `None` where the environment sets the token.
    pub owner_token: Option<String>,
    pub database_bytes: u64,
}

impl Backup {
    pub(super) fn new(header: Header, database: File) -> Self {
        Self { header, database }
    }

    /// Reads and checks the whole of it. The database waits in the system's temporary folder.
    pub fn read(input: impl Read) -> anyhow::Result<Self> {
        let mut input = BufReader::new(input);
        let first = read_line(&mut input)?;
        check_signature(&first)?;
        let second = read_line(&mut input)?;
        ensure!(second.ends_with(b"\n") || !input.fill_buf()?.is_empty(), CUT_SHORT);
        let header: Header = serde_json::from_slice(&second).ok().context("it is damaged: its header is unreadable")?;

        let no_copy = || format!("cannot copy it into {}", std::env::temp_dir().display());
        let database = tempfile::tempfile().with_context(no_copy)?;
        let hash = Sha256::new().chain_update(first).chain_update(second);
        let mut copy = HashingWriter { output: &database, hash };
        io::copy(&mut input.by_ref().take(header.database_bytes), &mut copy).with_context(no_copy)?;
        let expected = copy.hash.finalize();
        let mut checksum = Vec::new();
        input.take(expected.len() as u64 + 1).read_to_end(&mut checksum)?;
        ensure!(checksum.len() >= expected.len(), CUT_SHORT);
        ensure!(checksum[..] == expected[..], "it is damaged: its checksum does not match");
        Ok(Self { header, database })
    }

    /// Writes the backup in the form that [`Backup::read`] takes.
    pub fn write(&mut self, output: impl Write) -> io::Result<()> {
        let mut file = HashingWriter { output, hash: Sha256::new() };
        let header = serde_json::to_string(&self.header)?;
        file.write_all(format!("{SIGNATURE}{VERSION}\n{header}\n").as_bytes())?;
        self.write_database(&mut file)?;
        file.output.write_all(&file.hash.finalize())
    }

    /// The gateway that it is of.
    pub fn gateway_id(&self) -> &str {
        &self.header.gateway
    }

    /// When it was made.
    pub fn made_at(&self) -> Timestamp {
        self.header.made_at
    }

    /// The owner's token, if the folder had one.
    pub fn owner_token(&self) -> Option<&str> {
        self.header.owner_token.as_deref()
    }

    pub(super) fn write_database(&mut self, output: &mut impl Write) -> io::Result<()> {
        self.database.rewind()?;
        io::copy(&mut self.database, output).map(drop)
    }
}

fn read_line(input: &mut impl BufRead) -> io::Result<Vec<u8>> {
    let mut line = Vec::new();
    input.take(MAX_LINE).read_until(b'\n', &mut line)?;
    Ok(line)
}

fn check_signature(line: &[u8]) -> anyhow::Result<()> {
    ensure!(!line.is_empty(), "it is empty");
    ensure!(
        !line.starts_with(b"SQLite format 3\0"),
        "it is a database and not a backup; `semcast backup --data-dir` makes one of the folder that holds it"
    );
    let own = format!("{SIGNATURE}{VERSION}\n");
    let version = str::from_utf8(line).ok().and_then(|line| line.strip_prefix(SIGNATURE)?.trim().parse::<u32>().ok());
    match version {
        _ if line == own.as_bytes() => Ok(()),
        _ if own.as_bytes().starts_with(line) => bail!(CUT_SHORT),
        Some(version) if version > VERSION => {
            bail!("a newer semcast wrote it (backup format {version}; this one reads up to {VERSION})")
        }
        _ => bail!("it is not a semcast backup"),
    }
}

struct HashingWriter<W> {
    output: W,
    hash: Sha256,
}

impl<W: Write> Write for HashingWriter<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.output.write(bytes).inspect(|&count| self.hash.update(&bytes[..count]))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.output.flush()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn written() -> Vec<u8> {
        let mut database = tempfile::tempfile().unwrap();
        database.write_all(b"the\ndatabase").unwrap();
        let owner_token = Some("token".into());
        let header = Header { gateway: "id".into(), made_at: Timestamp::UNIX_EPOCH, owner_token, database_bytes: 12 };
        let mut bytes = Vec::new();
        Backup::new(header, database).write(&mut bytes).unwrap();
        bytes
    }

    #[test]
    fn what_is_written_reads_back() {
        let mut backup = Backup::read(&written()[..]).unwrap();
        let mut database = Vec::new();
        backup.write_database(&mut database).unwrap();
        assert_eq!(database, b"the\ndatabase");
        assert_eq!((backup.gateway_id(), backup.owner_token()), ("id", Some("token")));
    }

    #[test]
    fn every_cut_and_every_changed_byte_is_found() {
        let whole = written();
        for at in 1..whole.len() {
            assert_eq!(Backup::read(&whole[..at]).err().unwrap().to_string(), CUT_SHORT, "cut at {at}");
            let mut changed = whole.clone();
            changed[at] ^= 1;
            assert!(Backup::read(&changed[..]).is_err(), "changed at {at}");
        }
        assert!(Backup::read(&[&whole[..], b"x"].concat()[..]).is_err());
    }
}
