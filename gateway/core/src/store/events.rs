//! The journal's tables.

use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use rusqlite::{Connection, OptionalExtension, Result, params};
use semcast_sdk::{Destination, Sequence, kind};

use super::{from_json, synced, timestamp, to_json};

/// What one replay reads at a time, so that it holds neither much memory nor the database for long.
const PAGE_EVENTS: u32 = 128;
const PAGE_BYTES: usize = 64 << 10;

/// How many past events are kept for devices that resume.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Retention {
    /// How long a device may be away and still miss nothing.
    pub max_age: Duration,
    /// Bytes of event JSON.
    pub max_size: u64,
}

impl Default for Retention {
    fn default() -> Self {
        Self { max_age: Duration::from_hours(24), max_size: 64 << 20 }
    }
}

#[derive(Clone, Debug)]
pub struct Record {
    pub sequence: Sequence,
    /// The event before it. A reader who has not seen that one has missed something.
    pub previous: Sequence,
    pub stored_at: Timestamp,
    pub source: String,
    pub kind: String,
    pub subject: Option<String>,
    /// The event as JSON, without its sequence.
    pub body: String,
    /// The one device that it is for.
    pub device: Option<String>,
    /// The message that an sEM came from.
    pub private_data: Vec<u8>,
    pub destination: Option<Destination>,
}

impl Record {
    pub fn size(&self) -> usize {
        self.body.len() + self.private_data.len()
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Extent {
    pub head: Sequence,
    pub reserved_through: Sequence,
    pub dropped_through: Sequence,
    pub bytes: u64,
    /// From the wall clock to that of `stored_at`.
    pub clock_offset: SignedDuration,
    pub last_stored_at: Option<Timestamp>,
}

pub fn extent(db: &Connection) -> Result<Extent> {
    let select =
        "SELECT max(dropped_through, lost_through, (SELECT coalesce(max(sequence), 0) FROM events)), reserved_through,
                  dropped_through, (SELECT coalesce(sum(octet_length(body) + length(private_data)), 0) FROM events),
                  clock_offset, (SELECT stored_at FROM events ORDER BY sequence DESC LIMIT 1) FROM journal";
    db.query_row(select, [], |row| {
        let at = |column| row.get(column).map(from_sql);
        Ok(Extent {
            head: at(0)?,
            reserved_through: at(1)?,
            dropped_through: at(2)?,
            bytes: at(3)?.0,
            clock_offset: SignedDuration::from_millis(row.get(4)?),
            last_stored_at: row.get::<_, Option<i64>>(5)?.map(timestamp),
        })
    })
}

pub fn reserve(db: &Connection, through: Sequence) -> Result<()> {
    synced(db, |db| db.execute("UPDATE journal SET reserved_through = ?1", [to_sql(through)])).map(drop)
}

pub fn set_clock_offset(db: &Connection, offset: SignedDuration) -> Result<()> {
    synced(db, |db| db.execute("UPDATE journal SET clock_offset = ?1", [offset.as_millis() as i64])).map(drop)
}

pub fn append(db: &mut Connection, records: &[Record]) -> Result<()> {
    // One statement is a transaction by itself, which spares a lone event two more.
    if let [record] = records {
        return insert(db, record);
    }
    let transaction = db.transaction()?;
    records.iter().try_for_each(|record| insert(&transaction, record))?;
    transaction.commit()
}

/// A damaged event is left out, which the next one's `previous` shows.
pub fn page_after(db: &Connection, after: Sequence) -> Result<Vec<Record>> {
    let mut select =
        db.prepare_cached("SELECT * FROM events WHERE sequence > ?1 AND json_valid(body) ORDER BY sequence LIMIT ?2")?;
    let (mut page, mut bytes) = (Vec::new(), 0);
    for record in select.query_map(params![to_sql(after), PAGE_EVENTS], |row| Ok(read(row).ok()))? {
        let Some(record) = record? else { continue };
        bytes += record.size();
        page.push(record);
        if bytes >= PAGE_BYTES {
            break;
        }
    }
    Ok(page)
}

/// The last event stored by `time`, or the one `back` places before it.
pub fn sequence_at(db: &Connection, time: Timestamp, back: u32) -> Result<Option<Sequence>> {
    let select = "SELECT sequence FROM events WHERE stored_at <= ?1 ORDER BY sequence DESC LIMIT 1 OFFSET ?2";
    db.prepare_cached(select)?
        .query_row(params![time.as_millisecond(), back], |row| row.get(0).map(from_sql))
        .optional()
}

pub fn latest(db: &Connection, source: &str, kind: &str, through: Sequence) -> Result<Option<Record>> {
    let select =
        "SELECT * FROM events WHERE source = ?1 AND type = ?2 AND sequence <= ?3 ORDER BY sequence DESC LIMIT 1";
    db.prepare_cached(select)?.query_row(params![source, kind, to_sql(through)], read).optional()
}

/// A source's last events that came from a signal, newest first.
pub fn last_signalled(db: &Connection, source: &str, count: u32) -> Result<Vec<Record>> {
    let select =
        "SELECT * FROM events WHERE source = ?1 AND iif(json_valid(body), body ->> 'signalid', NULL) IS NOT NULL
                  ORDER BY sequence DESC LIMIT ?2";
    let mut select = db.prepare(select)?;
    let records = select.query_map(params![source, count], |row| Ok(read(row).ok()))?;
    records.filter_map(Result::transpose).collect()
}

/// The last event of each break, application, recognised content, playback and wind, in order.
pub fn last_states(db: &Connection) -> Result<Vec<Record>> {
    let select = "SELECT * FROM events WHERE sequence IN (
                      SELECT max(sequence) FROM events
                      WHERE iif(type IN (?1, ?2, ?3, ?4), json_valid(body),
                                subject = 'wind' AND iif(json_valid(body), body ->> 'carrier' = 'film', 0))
                      GROUP BY source, type, body ->> 'service', body ->> '$.data.app'
                  ) ORDER BY sequence";
    let mut select = db.prepare(select)?;
    let records =
        select.query_map([kind::BREAK, kind::APP, kind::CONTENT, kind::PLAYBACK], |row| Ok(read(row).ok()))?;
    records.filter_map(Result::transpose).collect()
}

/// Drops the oldest events: those stored before `cutoff`, and enough to free `excess` bytes. Gives the last one
/// dropped and the bytes freed.
pub fn prune(db: &mut Connection, cutoff: Timestamp, excess: u64) -> Result<Option<(Sequence, u64)>> {
    let transaction = db.transaction()?;
    let mut select = transaction.prepare_cached(
        "SELECT sequence, stored_at, octet_length(body) + length(private_data) FROM events ORDER BY 1",
    )?;
    let (mut rows, mut last, mut freed) = (select.query([])?, None, 0);
    while let Some(row) = rows.next()? {
        if freed >= excess && timestamp(row.get(1)?) >= cutoff {
            break;
        }
        last = Some(row.get::<_, i64>(0)?);
        freed += u64::from(row.get::<_, u32>(2)?);
    }
    drop(rows);
    drop(select);
    let Some(last) = last else { return Ok(None) };
    transaction.execute("DELETE FROM events WHERE sequence <= ?1", [last])?;
    transaction.execute("UPDATE journal SET dropped_through = ?1", [last])?;
    transaction.commit()?;
    Ok(Some((from_sql(last), freed)))
}

fn insert(db: &Connection, record: &Record) -> Result<()> {
    let Record { sequence, previous, stored_at, source, kind, subject, body, device, private_data, destination } =
        record;
    let (sequence, previous, stored_at) = (to_sql(*sequence), to_sql(*previous), stored_at.as_millisecond());
    let values = params![
        sequence,
        previous,
        stored_at,
        source,
        kind,
        subject,
        body,
        device,
        private_data,
        to_json(destination)?
    ];
    db.prepare_cached("INSERT INTO events VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10)")?.execute(values).map(drop)
}

fn read(row: &rusqlite::Row) -> Result<Record> {
    Ok(Record {
        sequence: from_sql(row.get(0)?),
        previous: from_sql(row.get(1)?),
        stored_at: timestamp(row.get(2)?),
        source: row.get(3)?,
        kind: row.get(4)?,
        subject: row.get(5)?,
        body: row.get(6)?,
        device: row.get(7)?,
        private_data: row.get(8)?,
        destination: from_json(row, 9)?,
    })
}

fn to_sql(sequence: Sequence) -> i64 {
    sequence.0.try_into().unwrap_or(i64::MAX)
}

fn from_sql(number: i64) -> Sequence {
    Sequence(number.cast_unsigned())
}
