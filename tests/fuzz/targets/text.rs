//! Text in every encoding, and the short values that people type.
#![cfg_attr(fuzzing, no_main)]

use jiff::tz::{TimeZone, offset};
use semcast_acr::watermark::{ContentId, Uri};
use semcast_fuzz::seeds;
use semcast_io::catalogue::codes;
use semcast_sdk::Sequence;
use semcast_sem::expiry;
use semcast_signal::{Region, TextTable, ait, manifest, text};

semcast_fuzz::target!(run, starts);

fn run(bytes: &[u8]) {
    for region in [Region::Japan, Region::Brazil, Region::Dvb(TextTable::default())] {
        region.text(bytes);
    }
    _ = codes::Codes::parse(bytes);
    let Some(text) = text::decode(bytes, bytes.len().is_multiple_of(2).then_some("euc-kr")) else { return };
    if !text.ends_with(['\0', '\u{1A}', '\u{FFFF}']) {
        assert_eq!(text::decode(&seeds::utf_16(&text), None).as_ref(), Some(&text));
    }

    for hours in [-12, 14] {
        expiry::parse(&text, &TimeZone::fixed(offset(hours)));
    }
    manifest::parse_date(&text);
    assert!(semcast_studio::parse_time(&text).ok().is_none_or(|time| !time.is_negative()));
    _ = (text.parse::<TextTable>(), text.parse::<ait::Scope>());
    comes_back::<ContentId>(&text);
    comes_back::<Uri>(&text);
    comes_back::<Sequence>(&text);
}

fn comes_back<T: std::str::FromStr + ToString + PartialEq + std::fmt::Debug>(text: &str) {
    if let Ok(value) = text.parse::<T>() {
        assert_eq!(value.to_string().parse().ok(), Some(value));
    }
}

fn starts() -> Vec<Vec<u8>> {
    let mut all = seeds::texts(&[
        "2027-03-04T05:06:07.5+09:00",
        "2027年3月4日 午後5時6分",
        "令和9年3月4日",
        "Thu, 04 Mar 2027 05:06:07 GMT",
        "3/4/2027 5:06 PM",
        "9999-12-31 24:00",
        "1800000000",
        "00:01:23,500",
        "8,35E+01 ms",
        "10.5240/7791-8534-2C23-9030-8610-5",
        "ABCD1234000H",
        "https://a.vp1.tv/b",
        "[[programme]]\nlocator = \"tv.example/a\"\nvp1_server = 7\ncontent_id = \"ABCD1234000H\"\nstarts = 1.5",
    ]);
    let legacy = [encoding_rs::SHIFT_JIS, encoding_rs::EUC_JP].map(|encoding| encoding.encode("得点です").0.into());
    all.extend(legacy);
    all.extend([&b"caf\xE9 noir"[..], b"\x10\x00\x05a\xC2e", b"\x1B$B\x0E\x89A\x0F\x7A\x56\x9B1;2 S"].map(Vec::from));
    all.push(seeds::utf_16("得点"));
    all
}
