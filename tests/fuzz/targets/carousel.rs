//! A carousel's module, in blocks of the right sizes. The first part is the module, and the last its descriptors.
#![cfg_attr(fuzzing, no_main)]

use miniz_oxide::deflate::compress_to_vec_zlib;
use miniz_oxide::inflate::decompress_to_vec_zlib;
use semcast_fuzz::{broadcast, join, parts, seeds};
use semcast_signal::ts::{Framing, Section};
use semcast_signal::{Follow, Signal, dvb};

const BLOCK: usize = 200;

semcast_fuzz::target!(run, starts);

fn run(bytes: &[u8]) {
    let parts = parts(bytes);
    let (module, info) = (parts[0], parts[parts.len() - 1]);
    let info = &info[..info.len().min(255)];
    let signals = read(module, info);
    if !module.is_empty() && decompress_to_vec_zlib(module).is_err() {
        assert_eq!(read(&compress_to_vec_zlib(module, 1), info), signals, "deflating changed the result");
    }
}

/// The files and AITs of the module, and a stream event that it may name. The blocks come last first.
fn read(module: &[u8], info: &[u8]) -> Vec<Signal> {
    let section = |table, kind, body: &[&[u8]]| {
        let body = [&[0x11, 3, 0x10, kind, 0, 0, 0, 0, 0xFF, 0, 0, 0][..], &body.concat()].concat();
        Section::new(table, 0, 0, &body).to_bytes().unwrap()
    };
    let size = (module.len() as u32).to_be_bytes();
    let mut sections = vec![section(0x3B, 2, &[&[0; 18], &[0, 1, 0, 0], &size, &[0], &sized::<1>(info), &[0, 0]])];
    let block = |(number, data)| section(0x3C, 3, &[&[0, 0, 0, 0xFF], &(number as u16).to_be_bytes(), data]);
    sections.extend(module.chunks(BLOCK).enumerate().rev().map(block));
    sections.push(dvb::event_section(1, 0, b"cue").unwrap());
    let mut signals = broadcast::read(&sections.concat(), Framing::Sections, Follow::All);
    signals.retain(|signal| matches!(signal, Signal::App(..) | Signal::Message(..)));
    assert!(signals.len() >= 2, "the index or the event is missing");
    signals
}

fn sized<const WIDTH: usize>(body: &[u8]) -> Vec<u8> {
    [&(body.len() as u32).to_be_bytes()[4 - WIDTH..], body].concat()
}

fn starts() -> Vec<Vec<u8>> {
    let names = sized::<2>(&[&[0; 12][..], &[0, 1], &sized::<1>(b"goal\0")].concat());
    let taps = sized::<4>(&[1, 0, 0, 0, 13, 0, 7, 0, 1, 0, 1]);
    let object = [sized::<1>(b"k"), sized::<4>(b"ste\0"), names, vec![0], taps].concat();
    let mut all = vec![[&b"BIOP\x01\0\0\0"[..], &sized::<4>(&object)].concat()];
    for file in seeds::ait_files() {
        let head = b"--b\r\nContent-Location: a.ait\r\nContent-Type: application/x-arib-ait\r\n\r\n";
        all.push(join([&[&head[..], &file, b"\r\n--b--\r\n"].concat()[..], b"\x01\x0Fmultipart/mixed"]));
        all.push(join([&file[..], b"\x01\x08text/xml\x02\x05a.ait"]));
    }
    all
}
