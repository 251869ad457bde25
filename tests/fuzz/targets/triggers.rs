//! Triggers and tables through the engine. The first part is a reply of the table server; each line of the last is a
//! trigger, or the seconds that pass.
#![cfg_attr(fuzzing, no_main)]

use jiff::SignedDuration;
use semcast_fuzz::{TODAY, at, join, parts, seeds, url};
use semcast_signal::MediaTime;
use semcast_signal::atsc::{Tables, Trigger};
use semcast_timeline::interactive::{Arrival, Effect, Engine, Playback};

/// Tables may ask for a fetch every second, so a long wait is followed only this far.
const DEADLINES: usize = 16;

semcast_fuzz::target!(run, starts);

fn run(bytes: &[u8]) {
    let parts = parts(bytes);
    let tables = Tables::parse(parts[0], Some(&url())).ok();
    let (mut engine, mut now) = (Engine::new(Vec::new(), 1), at(0));
    for line in String::from_utf8_lossy(parts[parts.len() - 1]).lines().take(32) {
        let (verb, rest) = line.split_once(' ').unwrap_or(("", line));
        let time = SignedDuration::from_secs(rest.parse::<u16>().unwrap_or_default().into());
        let (locator, lasts) = (seeds::LOCATOR.into(), SignedDuration::from_secs(2));
        let mut until = now;
        match (verb, rest.parse::<Trigger>()) {
            (_, Ok(trigger)) => {
                assert_eq!(trigger.text.parse().as_ref(), Ok(&trigger));
                let arrivals = [Arrival::OnAir, Arrival::Sent, Arrival::Direct, Arrival::Recognised(lasts)];
                engine.handle_trigger(trigger, arrivals[verb.len() % 4], now);
            }
            ("air", _) => engine.handle_broadcast_tables(tables.clone().unwrap_or_default(), now, TODAY),
            ("found", _) => engine.handle_playback(Playback::Found { locator, position: time }, now, now),
            ("play", _) => engine.handle_playback(Playback::Playing { position: time, lasts }, now, now),
            ("lost", _) => engine.handle_playback(Playback::Lost, now, now),
            ("left", _) => engine.handle_playback(Playback::Left, now, now),
            ("tune", _) => engine.retune(),
            _ => until = now + time,
        }
        for _ in 0..DEADLINES {
            drain(&mut engine, tables.as_ref(), now);
            let Some(due) = engine.deadline(now).filter(|&due| due <= until) else { break };
            assert!(due > now, "the engine would spin");
            now = due;
        }
        now = until;
    }
}

fn drain(engine: &mut Engine, tables: Option<&Tables>, now: MediaTime) {
    let mut fetches = 0;
    while let Some(effect) = engine.poll(now) {
        if let Effect::Fetch(locator) = effect {
            fetches += 1;
            assert!(fetches < 100, "the engine fetches without end");
            engine.handle_tables(&locator, tables.cloned(), now, TODAY);
        }
    }
}

fn starts() -> Vec<Vec<u8>> {
    let scripts = [
        "tv.example/show?m=0&v=1\n2\ntv.example/show?e=1.1&t=3000&s=2\nx tv.example/show?e=1.2.1&N=4\n30\ntune 0\nair 0",
        "found 1\nplay 2\n2\nxxx tv.example/show?e=1.2&d=-200\nlost 0\n9\nleft 0\nxx tv.example/a?c=b\ntv.example/next?m=9",
    ];
    let mut files = seeds::table_files();
    files.push(
        r#"<TPT majorProtocolVersion="1" id="tv.example/show" updatingTime="5" expireDate="2027-01-15T08:01:00Z">
<TDO appID="1"><ContentItem><URL>a.png</URL></ContentItem><Event eventID="1" action="susp" diffusion="3"/></TDO></TPT>
<TPT id="tv.example/next"/><AMT segmentId="tv.example/next" beginMT="9000"><Activation targetId="1.1" startTime="0"/></AMT>"#
            .into(),
    );
    files.iter().flat_map(|file| scripts.map(|script| join([&file[..], script.as_bytes()]))).collect()
}
