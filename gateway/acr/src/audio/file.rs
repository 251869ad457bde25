//! The index as a file: a header, then a record for each programme, each with its checksum.

use std::io::{self, Read, Write};

use crc::{CRC_32_ISO_HDLC, Crc, Table};

use super::index::Index;
use super::reference::Reference;
use super::row::Row;

const MAGIC: &[u8; 12] = b"semcast-acr\n";
/// Rises with any change to the layout, or to how sound becomes rows and peaks.
const VERSION: u32 = 1;
static CRC: Crc<u32, Table<16>> = Crc::<u32, Table<16>>::new(&CRC_32_ISO_HDLC);

#[derive(Debug, thiserror::Error)]
pub enum IndexError {
    #[error("it is not a semcast index")]
    OtherFormat,
    #[error("the index is of version {0}, and this semcast reads version {VERSION}")]
    Version(u32),
    #[error("the index is damaged: {0}; restore it, or delete it and add its programmes again")]
    Damaged(String),
    #[error("{0}")]
    Io(io::Error),
}

impl Index {
    /// How every index file starts.
    pub const MAGIC: &[u8] = MAGIC;

    /// Reads and checks a whole index. Give it a buffered reader.
    pub fn read(mut source: impl Read) -> Result<Self, IndexError> {
        read(&mut source)
    }

    pub fn write(&self, mut sink: impl Write) -> io::Result<()> {
        write(self, &mut sink)
    }
}

impl Reference {
    /// What it takes of an index, on disk and in memory.
    pub fn size(&self) -> usize {
        size_of::<[u32; 4]>() + size_of::<i64>() + self.locator.len() + self.rows.len() * (Row::BYTES + 1)
    }
}

fn write(index: &Index, sink: &mut dyn Write) -> io::Result<()> {
    let number = |count: usize| u32::try_from(count).map(u32::to_le_bytes).map_err(io::Error::other);
    let mut record = |parts: &[&[u8]]| {
        parts.iter().try_for_each(|part| sink.write_all(part))?;
        sink.write_all(&checksum(parts))
    };
    record(&[MAGIC, &VERSION.to_le_bytes(), &number(index.programmes().len())?])?;
    for Reference { locator, first, rows, peaks, .. } in index.programmes() {
        record(&[&number(locator.len())?, &number(rows.len())?, &first.to_le_bytes()])?;
        let rows: Vec<_> = rows.iter().map(|row| row.to_bytes()).collect();
        record(&[locator.as_bytes(), peaks, rows.as_flattened()])?;
    }
    sink.flush()
}

fn read(source: &mut dyn Read) -> Result<Index, IndexError> {
    let mut magic = Vec::new();
    source.take(MAGIC.len() as u64).read_to_end(&mut magic).map_err(IndexError::Io)?;
    if magic != MAGIC {
        return Err(IndexError::OtherFormat);
    }
    let mut reader = Reader { source, part: "its header".into() };
    let (version, count) = (reader.array()?, reader.array()?);
    reader.check(&[MAGIC, &version, &count])?;
    if version != VERSION.to_le_bytes() {
        return Err(IndexError::Version(u32::from_le_bytes(version)));
    }
    let (mut index, count) = (Index::default(), u32::from_le_bytes(count));
    for number in 1..=count {
        reader.part = format!("programme {number} of {count}");
        if index.insert(reader.programme()?).is_some() {
            return Err(reader.damage("repeats a locator"));
        }
    }
    match reader.source.read(&mut [0]).map_err(IndexError::Io)? {
        0 => Ok(index),
        _ => Err(reader.damage("is followed by stray bytes")),
    }
}

struct Reader<'a> {
    source: &'a mut dyn Read,
    part: String,
}

impl Reader<'_> {
    fn programme(&mut self) -> Result<Reference, IndexError> {
        let (name_length, count, first) = (self.array()?, self.array()?, self.array()?);
        self.check(&[&name_length, &count, &first])?;
        let (count, first) = (u32::from_le_bytes(count), i64::from_le_bytes(first));
        let locator = self.list::<1>(u32::from_le_bytes(name_length))?.into_flattened();
        let (peaks, rows) = (self.list::<1>(count)?.into_flattened(), self.list(count)?);
        self.check(&[&locator, &peaks, rows.as_flattened()])?;
        let locator = String::from_utf8(locator).ok().filter(|_| (0..1 << 40).contains(&first));
        let mut programme = Reference::new(locator.ok_or_else(|| self.damage("has a bad locator or start"))?);
        (programme.first, programme.peaks, programme.rows) = (first, peaks, rows.iter().map(Row::from_bytes).collect());
        Ok(programme)
    }

    /// Grows as the bytes arrive, so that a false count takes no memory.
    fn list<const N: usize>(&mut self, count: u32) -> Result<Vec<[u8; N]>, IndexError> {
        let mut list = Vec::new();
        while list.len() < count as usize {
            let done = list.len();
            let more = (count as usize - done).min(done.max(1 << 16));
            list.reserve_exact(more);
            list.resize(done + more, [0; N]);
            self.fill(list[done..].as_flattened_mut())?;
        }
        Ok(list)
    }

    fn check(&mut self, parts: &[&[u8]]) -> Result<(), IndexError> {
        if self.array()? == checksum(parts) { Ok(()) } else { Err(self.damage("fails its checksum")) }
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N], IndexError> {
        let mut bytes = [0; N];
        self.fill(&mut bytes).map(|()| bytes)
    }

    fn fill(&mut self, bytes: &mut [u8]) -> Result<(), IndexError> {
        self.source.read_exact(bytes).map_err(|error| match error.kind() {
            io::ErrorKind::UnexpectedEof => self.damage("is cut short"),
            _ => IndexError::Io(error),
        })
    }

    fn damage(&self, what: &str) -> IndexError {
        IndexError::Damaged(format!("{} {what}", self.part))
    }
}

fn checksum(parts: &[&[u8]]) -> [u8; 4] {
    let mut digest = CRC.digest();
    parts.iter().for_each(|part| digest.update(part));
    digest.finalize().to_le_bytes()
}
