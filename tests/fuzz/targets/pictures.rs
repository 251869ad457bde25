//! The lines of pictures, out of the transport stream that ffmpeg writes. Each part of the input is a record.
#![cfg_attr(fuzzing, no_main)]

use std::io::Cursor;

use futures_util::FutureExt;
use semcast_fuzz::{broadcast, join, seeds};
use semcast_io::media::video::{Line, Lines};
use tokio::io::AsyncReadExt;

semcast_fuzz::target!(run, starts);

fn run(records: &[u8]) {
    let stream = broadcast::packets_of(records);
    assert_eq!(read(&stream, 0), read(&stream, records.len() % (stream.len() + 1)), "chunking changed the result");
}

/// The pipe gives the stream in two reads.
fn read(stream: &[u8], cut: usize) -> Vec<Line> {
    let pipe = Cursor::new(stream[..cut].to_vec()).chain(Cursor::new(stream[cut..].to_vec()));
    let mut lines = Lines::new(pipe);
    let all = std::iter::from_fn(|| lines.next().now_or_never().unwrap().ok()?).collect();
    lines.start();
    all
}

fn starts() -> Vec<Vec<u8>> {
    let line = |second: u8| {
        [&b"\x01\x01\0\0\0\x01\xE0\0\xD0\x80\x80\x05\x21\0"[..], &[second * 6, 0, 1], &[0x40; 200]].concat()
    };
    let others = seeds::programmes().iter().flat_map(|stream| seeds::multiplexes(stream)).collect();
    [vec![join([0, 1, 2].map(line))], others].concat()
}
