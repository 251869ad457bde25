//! What the fuzz targets share.

pub mod broadcast;
pub mod seeds;

use jiff::{SignedDuration, Timestamp};
use semcast_signal::MediaTime;
use semcast_signal::manifest::Found;
use semcast_timeline::{Breaks, Playout};
use url::Url;

/// Makes a target of a function that takes an input and one that gives the seeds. Built without `cargo fuzz`, it runs
/// the files that it is given, which suits a debugger.
#[macro_export]
macro_rules! target {
    ($run:ident, $starts:ident) => {
        #[cfg(fuzzing)]
        libfuzzer_sys::fuzz_target!(init: $crate::seeds::plant($starts), |bytes: &[u8]| $run(bytes));

        #[cfg(not(fuzzing))]
        fn main() {
            $crate::seeds::plant($starts);
            std::env::args_os().skip(1).for_each(|path| $run(&std::fs::read(path).expect("each argument is a file")));
        }
    };
}

pub const TODAY: Timestamp = Timestamp::constant(1_800_000_000, 0);
/// Stands between the parts of an input. Unlike a length, it stays right when bytes are inserted.
const NEXT: &[u8] = b"\xF7NEXT";

/// There is always at least one.
pub fn parts(bytes: &[u8]) -> Vec<&[u8]> {
    let mut start = 0;
    let ends = memchr::memmem::find_iter(bytes, NEXT).chain([bytes.len()]);
    ends.map(|end| &bytes[std::mem::replace(&mut start, end + NEXT.len())..end]).collect()
}

pub fn join(parts: impl IntoIterator<Item = impl Into<Vec<u8>>>) -> Vec<u8> {
    parts.into_iter().map(Into::into).collect::<Vec<_>>().join(NEXT)
}

/// Of a size that differs from one input to the next.
pub fn chunks(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    bytes.chunks(1 + bytes.len() % 251)
}

/// Where every input is said to come from. Nothing is ever fetched.
pub fn url() -> Url {
    Url::parse("http://tv.example/show/index").unwrap()
}

pub fn at(seconds: i64) -> MediaTime {
    MediaTime::default() + SignedDuration::from_secs(seconds)
}

/// Plays a stream's messages to their end. They come out in order, and no more of them than went in.
pub fn play(found: Found) {
    let (mut playout, mut breaks, mut left) = (Playout::default(), Breaks::default(), found.messages.len());
    let mut now = at(0);
    playout.join(now);
    playout.list(found.messages, MediaTime::MIN);
    while let Some(due) = playout.deadline() {
        now = now.max(due);
        while let Some(fired) = playout.poll(now, |_| ()) {
            left = left.checked_sub(1).expect("a message fired twice");
            assert!(fired.at.is_none_or(|at| at <= now), "a message fired early");
            breaks.apply(fired.at.unwrap_or(now), &fired.message.spans);
        }
        while breaks.poll(now).is_some() {}
    }
    breaks.finish();
}
