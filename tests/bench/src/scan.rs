//! `scan` on a multiplex that is mostly picture, as real ones are.

use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use anyhow::{Context, ensure};
use nix::sys::resource::{UsageWho, getrusage};
use semcast_signal::Stamp;
use semcast_signal::arib::{EventMessage, EventSection};
use semcast_signal::ts::{PacketWriter, Pat, Pmt, Stream};
use tempfile::NamedTempFile;

use crate::percentile;

const RUNS: usize = 5;
/// A tenth of a second of 15 Mbit/s of picture, and of a 1.3 Mbit/s data carousel.
const PICTURE_BYTES: usize = 188_000;
const CAROUSEL_SECTIONS: usize = 4;

pub fn run(binary: &Path) -> anyhow::Result<()> {
    for size in [100_000_000, 1_000_000_000] {
        let mut file = NamedTempFile::new_in(binary.parent().context("the binary has no folder")?)?;
        let (messages, mut times) = (write(file.as_file_mut(), size)?, Vec::new());
        for _ in 0..RUNS {
            let start = Instant::now();
            let output = Command::new(binary).args(["scan", "--offline"]).arg(file.path()).output()?;
            times.push(start.elapsed());
            ensure!(output.stdout.iter().filter(|&&byte| byte == b'\n').count() == messages, "messages are missing");
        }
        let speed = size as f64 / 1e9 / percentile(&mut times, 50).as_secs_f64();
        let peak = getrusage(UsageWho::RUSAGE_CHILDREN)?.max_rss() as f64 * 1024.0 / 1e6;
        println!("scan of {} MB: median {speed:.2} GB/s; peak RSS so far {peak:.1} MB", size / 1_000_000);
    }
    Ok(())
}

/// Gives the number of messages: one a second, each sent ten times.
fn write(file: &mut File, size: usize) -> anyhow::Result<usize> {
    let picture: Vec<u8> =
        (0..PICTURE_BYTES as u32).map(|index| (index.wrapping_mul(2_654_435_761) >> 24) as u8).collect();
    let block = semcast_signal::ts::Section::new(0x3C, 0, 0, &picture[..4000]).to_bytes()?;
    let pat = Pat { stream_id: 1, services: [(1, 0x1F0)].into_iter().collect() };
    let pmt = Pmt { service: 1, pcr_pid: 0x1FF, descriptors: vec![], streams: vec![Stream::data(0x140, 0x40)] };
    let (mut writer, mut written, mut tenths) = (PacketWriter::default(), 0, 0_usize);
    while written < size {
        let version = (tenths / 10) as u8;
        let private_data = br#"{"is_transposable":true,"sEM":{"event":"goal"}}"#.into();
        let messages = vec![EventMessage { id: 1, version, private_data, ..EventMessage::default() }];
        writer.section(Pat::PID, &pat.to_section(0)?);
        writer.section(0x1F0, &pmt.to_section(0)?);
        writer.pcr(0x1FF, Stamp::new(tenths as u64 * 9000));
        writer.section(0x140, &EventSection { messages, ..EventSection::default() }.to_section(version % 32)?);
        (0..CAROUSEL_SECTIONS).for_each(|_| writer.section(0x140, &block));
        writer.unit(0x100, &picture);
        let packets = writer.take();
        file.write_all(&packets)?;
        (written, tenths) = (written + packets.len(), tenths + 1);
    }
    file.sync_all()?;
    Ok(tenths.div_ceil(10))
}
