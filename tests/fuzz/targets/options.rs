//! Sources, allowed hosts, headers, times and sizes, and the paths that an origin is asked for. Nothing is opened.
#![cfg_attr(fuzzing, no_main)]

use std::path::{Component, Path};

use bytesize::ByteSize;
use semcast_fuzz::seeds;
use semcast_gateway::fuzzing::{SourceSpec, header};
use semcast_io::fetch;
use semcast_io::media::ffmpeg;
use semcast_io::setting::{FetchTimeout, Setting};
use semcast_origin::fuzzing::name_of;

semcast_fuzz::target!(run, starts);

fn run(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    let specs: Vec<SourceSpec> = text.lines().take(8).filter_map(|line| line.parse().ok()).collect();
    let named = SourceSpec::name_all(specs).unwrap_or_default();
    for (index, (name, spec)) in named.iter().enumerate() {
        _ = spec.input.to_string();
        assert!(SourceSpec::new(Some(name.clone()), spec.input.clone()).is_ok(), "{name:?} is no name");
        assert!(named[..index].iter().all(|(other, _)| other != name), "two sources are named {name:?}");
    }
    _ = (text.parse::<fetch::AllowedHost>(), fetch::without_secrets(&text));
    // Not an address to listen on, which would be looked up.
    _ = (FetchTimeout::parse(&text), ByteSize::parse(&text), semcast_sdk::is_loopback(&text));
    _ = text.split_once(':').map(|(name, value)| header(name, value));

    let input = ffmpeg::Input::parse(&*text);
    _ = (input.to_string(), input.arguments());
    if let Some(name) = name_of(&text) {
        assert!(Path::new(&name).components().all(|part| matches!(part, Component::Normal(_))), "{name:?} leaves");
    }
}

fn starts() -> Vec<Vec<u8>> {
    seeds::texts(&[
        "tuner=http://user:word@tv.example:81/a?b=c\nshow.ts\nclips/show.ts\n-",
        "udp://@[ff02::1]:1234\nrtp://@:1234\nfile:///a%20b.ts",
        "rtsp://user@tv.example/a\nalsa:hw:1",
        "tv.example.:81",
        "2001:db8::/32",
        "1s 500ms",
        "1.5 MiB",
        "Authorization: Bearer a",
        "/quiz/%E5%BE%97%2E/tpt.xml",
    ])
}
