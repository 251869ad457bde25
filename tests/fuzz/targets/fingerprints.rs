//! A fingerprint as it is sent, searched for in an index file. The first part is the fingerprint, and each of the others
//! a record of the file, without its checksum.
#![cfg_attr(fuzzing, no_main)]

use crc::{CRC_32_ISO_HDLC, Crc};
use semcast_acr::audio::{Extractor, Fingerprint, Index, Reference};
use semcast_acr::follow::Place;
use semcast_fuzz::{join, parts, seeds};
use semcast_io::catalogue::wire;

static CRC: Crc<u32> = Crc::<u32>::new(&CRC_32_ISO_HDLC);

semcast_fuzz::target!(run, starts);

fn run(bytes: &[u8]) {
    let parts = parts(bytes);
    let file: Vec<_> =
        parts[1..].iter().flat_map(|part| [part, &CRC.checksum(part).to_le_bytes()[..]].concat()).collect();
    let index = Index::read(&file[..]).inspect(|index| {
        assert_eq!(written(index).len(), file.len());
        assert_eq!(written(&Index::read(&written(index)[..]).unwrap()), written(index));
    });
    if let Ok(mut reply) = serde_json::from_slice::<wire::Reply>(parts[0]) {
        reply.entries().for_each(|entry| _ = (entry.frame(), wire::seconds(entry.position)));
    }
    let Ok(heard) = Fingerprint::decode(parts[0]) else { return };
    assert_eq!(Fingerprint::decode(&heard.encode()).as_ref(), Ok(&heard));

    let position = [0.0, 0.2, -1.0, wire::MAX_POSITION][bytes.len() % 4];
    let (mut reply, expected) = (wire::Reply::default(), Place { locator: seeds::LOCATOR.into(), position });
    reply.consult(&index.unwrap_or_default(), &heard, Some(&expected), true, false);
    assert!(reply.entries().all(|entry| entry.position.is_finite()));
}

fn written(index: &Index) -> Vec<u8> {
    let mut file = Vec::new();
    index.write(&mut file).unwrap();
    file
}

fn starts() -> Vec<Vec<u8>> {
    let tune = |at: i32| (at as f32 * (0.3 + (at / 500 * 37 % 23) as f32 / 12.0)).sin() / 2.0;
    let sound: Vec<_> = (0..12_000).map(tune).collect();
    let (mut index, mut programme) = (Index::default(), Reference::new(seeds::LOCATOR));
    programme.extend(&Extractor::default().push(&sound));
    index.insert(programme);
    let file = written(&index);
    let records = [&file[..20], &file[24..40], &file[44..file.len() - 4]];
    let reply = br#"{"found":[{"locator":"tv.example/show","position":1.5,"length":2,"agreement":[1,null]}]}"#;
    let firsts =
        [Fingerprint::of_samples(&sound).encode(), Fingerprint::of_samples(&sound[..2000]).encode(), reply.into()];
    firsts.iter().map(|first| join([&first[..]].into_iter().chain(records))).collect()
}
