//! What apps and devices send: EMs, JSON bodies and files of them, events, SSDP and Hybridcast Connect.
#![cfg_attr(fuzzing, no_main)]

use semcast_fuzz::{TODAY, chunks, seeds};
use semcast_gateway::fuzzing::{Frame, Lines, Offer, parse_message_body, ssdp};
use semcast_io::input::Kind;
use semcast_sdk::{Event, Filter, MessageBody, link};
use semcast_sem::Em;
use semcast_sem::script::Script;
use serde_json::{Value, json};

semcast_fuzz::target!(run, starts);

fn run(bytes: &[u8]) {
    if let Ok(Em::Inline(sem)) = Em::parse(bytes) {
        assert!(!sem.data.get().contains(['\r', '\n']) && serde_json::from_str::<Value>(sem.data.get()).is_ok());
    }
    let body = serde_json::to_vec(&MessageBody::bytes(bytes)).unwrap();
    assert_eq!(parse_message_body(&body).unwrap().bytes, bytes);

    Kind::of(bytes, true);
    let read = |chunks: &mut dyn Iterator<Item = &[u8]>| {
        let mut lines = Lines::new(bytes);
        (chunks.flat_map(|chunk| lines.push(chunk)).collect::<Vec<_>>(), lines.end_line())
    };
    assert_eq!(read(&mut [bytes].into_iter()), read(&mut chunks(bytes)), "chunking changed the result");

    if let Ok(event) = serde_json::from_slice::<Event>(bytes) {
        _ = (event.payload(), event.source_name());
        assert_eq!(serde_json::from_value::<Event>(json!(event)).unwrap(), event);
    }
    _ = (serde_json::from_slice::<link::Frame>(bytes), serde_json::from_slice::<Filter>(bytes));
    _ = Script::decode(&[], bytes, None);
    _ = (ssdp::sought(bytes), ssdp::location(bytes));
    if let Some(frame) = Frame::parse(bytes) {
        assert_eq!(Frame::parse(frame.to_json().as_bytes()), Some(frame));
    }
}

fn starts() -> Vec<Vec<u8>> {
    let lines =
        format!("{{\"private_data\":{},\"scheme\":\"a\"}}\r\n\n{{\"private_data_base64\":\"e30=\"}}", seeds::EM);
    let event = Event::new("1".into(), "/sources/tv".into(), "tv.break", TODAY, json!({"state": "start"}));
    let mut all = seeds::texts(&[
        seeds::EM,
        r#"{"is_transposable":true,"sEM_source_type":"internal","sEM_source_file_name":"a","sEM_prefetch":true}"#,
        r#"{"is_transposable":true,"sEM_source_type":"external","sEM_source_url":"http://tv.example/a.js"}"#,
        r#"{"type":"tv.sem, tv.break","subject":["goal"]}"#,
        &lines,
        &json!(event).to_string(),
        &json!(link::Frame::Reply { data: 1.into() }).to_string(),
        &ssdp::search(),
        &ssdp::answer(ssdp::DIAL, "uuid:1", "http://tv.example/device.xml"),
    ]);
    let frames = [Frame::ToTv("a".into()), Frame::Offer(Offer::default()), Frame::AskForOffer];
    all.extend(frames.map(|frame| frame.to_json().into()));
    all.push(seeds::utf_16(&lines));
    all
}
