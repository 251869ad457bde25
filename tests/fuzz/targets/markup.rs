//! XML and multipart bodies, AITs in both forms, DIAL's documents, and the origin's edits to a table.
#![cfg_attr(fuzzing, no_main)]

use semcast_fuzz::broadcast::sealed;
use semcast_fuzz::{seeds, url};
use semcast_gateway::fuzzing::{Document, device_document, service_document};
use semcast_origin::fuzzing::{TableText, without_declaration};
use semcast_signal::ait::{self, Tags};
use semcast_signal::{mime, xml};

semcast_fuzz::target!(run, starts);

fn run(bytes: &[u8]) {
    let parts = mime::parts(bytes);
    parts.iter().for_each(|part| _ = part.header("content-type"));
    assert!(parts.iter().map(|part| part.body.len()).sum::<usize>() <= bytes.len());

    let is_section = bytes.len() > 4 && bytes[0] == ait::TABLE_ID;
    let file = if is_section { sealed(&bytes[..bytes.len() - 4]) } else { bytes.into() };
    if let Ok(listed) = ait::parse_file(&file, Some(&url()), Tags::default()) {
        let mut urls = listed.iter().filter_map(|app| app.url.as_ref());
        assert!(urls.all(|url| semcast_signal::web_url(None, url.as_str()).is_some()), "{listed:?}");
    }
    _ = Document::parse(bytes);

    let text = xml::decode(bytes);
    xml::parse_all(&text).iter().flatten().for_each(|root| walk(root, 1));
    if let Some(mut table) = TableText::cut(&text, "TPT") {
        assert_eq!(table.write("", ""), without_declaration(&text));
        table.set("tptVersion", "7");
    }
}

fn walk(element: &xml::Element<'_>, depth: usize) {
    assert!(depth <= xml::MAX_DEPTH + 1);
    element.attributes().take(8).for_each(|(name, _)| _ = element.get(name));
    element.children.iter().for_each(|child| walk(child, depth + 1));
}

fn starts() -> Vec<Vec<u8>> {
    let device = device_document("A & B", "uuid:1");
    let odd =
        "<?xml version='1.0' encoding='Shift_JIS'?><!DOCTYPE a><x:a b='&#x41;'><![CDATA[<]]><!-- c --><d>&lt;</x:a>";
    let own = seeds::texts(&[&device, &service_document("ws://tv.example/a", "http://tv.example/b"), odd]);
    [own, vec![seeds::utf_16(odd)], seeds::ait_files(), seeds::table_files()].concat()
}
