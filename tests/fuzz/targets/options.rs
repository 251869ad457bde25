//! Config files, sources, allowed hosts, headers, times and sizes, and the paths that an origin is asked for.
#![cfg_attr(fuzzing, no_main)]

use std::path::{Component, Path};

use bytesize::ByteSize;
use semcast_fuzz::seeds;
use semcast_gateway::fuzzing::{is_name, source_names};
use semcast_gateway::{Settings, Spec, split_named_input};
use semcast_io::fetch;
use semcast_io::media::ffmpeg;
use semcast_io::setting::{FetchTimeout, Setting};
use semcast_origin::fuzzing::name_of;
use serde_json::json;

semcast_fuzz::target!(run, starts);

fn run(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    let spec = |line| {
        let (name, input) = split_named_input(line);
        let header = input.split_once(':').map(|(name, value)| json!({name: value}));
        let keys = json!({"name": name, "input": input, "headers": header});
        Spec::from_flags(keys.as_object().cloned().unwrap_or_default())
    };
    let mut of_flags = Settings::default();
    of_flags.sources = text.lines().take(8).map(spec).collect();
    // An address to listen on would be looked up.
    let of_file = Some(&text).filter(|text| !text.contains("listen") && !text.contains('\\'));
    let of_file = of_file.and_then(|text| Settings::parse(text, Path::new("/nowhere")).ok());
    for names in of_file.iter().chain([&of_flags]).map(source_names) {
        for (index, name) in names.iter().enumerate() {
            assert!(is_name(name), "{name:?} is no name");
            assert!(!names[..index].contains(name), "two sources are named {name:?}");
        }
    }
    _ = (text.parse::<fetch::AllowedHost>(), fetch::without_secrets(&text));
    // Not an address to listen on, which would be looked up.
    _ = (FetchTimeout::parse(&text), ByteSize::parse(&text), semcast_sdk::is_loopback(&text));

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
        "[[source]]\nname = '居間'\ninput = 'a.ts'\nservice = 1\n[[mqtt]]\nurl = 'mqtt://a'\nfilter = {type = 'b'}",
        "tv.example.:81",
        "2001:db8::/32",
        "1s 500ms",
        "1.5 MiB",
        "Authorization: Bearer a",
        "/quiz/%E5%BE%97%2E/tpt.xml",
    ])
}
