//! Cue sheets, and the definitions and tables that are written from them.
#![cfg_attr(fuzzing, no_main)]

use semcast_fuzz::{seeds, url};
use semcast_sem::Em;
use semcast_signal::atsc::{Dialect, Tables};
use semcast_studio::{Definition, Sheet, tables};
use serde_json::{Map, Value};

semcast_fuzz::target!(run, starts);

fn run(bytes: &[u8]) {
    let sheet = match Sheet::parse(bytes, None) {
        Ok(sheet) => sheet,
        Err(faults) => return assert!(!faults.is_empty(), "a refusal names no fault"),
    };
    if let Ok(definition) = Definition::of(&sheet, &url()) {
        assert!(definition.messages.iter().all(|em| matches!(Em::parse(em), Ok(Em::Internal { .. }))));
    }
    let dialect = [Dialect::Application, Dialect::Tdo][bytes.len() % 2];
    let Ok(written) = tables::write(&sheet, &seeds::table_options(dialect)) else { return };
    let read = Tables::parse(written.joined().as_bytes(), None).unwrap();
    assert_eq!((&read.faults[..], read.amts[0].activations.len()), (&[][..], sheet.timed().len()));
    let events = &read.tpts[0].apps[0].events;
    assert_eq!(events.len(), sheet.cues.len());
    // What a device gets is what the row says.
    for (event, cue) in events.iter().zip(&sheet.cues) {
        let em = Em::parse(&event.data[0].1);
        let Ok(Em::Inline(sem)) = em else { panic!("{em:?} from {cue:?}") };
        assert_eq!(serde_json::from_str::<Map<String, Value>>(sem.data.get()).unwrap(), cue.data);
    }
}

fn starts() -> Vec<Vec<u8>> {
    let mut all = seeds::texts(&[
        seeds::SHEET,
        "Cup\r\n\r\nTime (ms);Event;n;on\r\n83500;goal;1 200,5;TRUE\r\n1:23,5;\"a\r\n\"\"b\";007;false\r\n",
        "sep=;\ntime\tevent\n8,35E+01\t<&>\n",
        "{\"time\":1.5,\"event\":\"goal\",\"score\":[1,{\"a\":null}]}\n{\"time\":\"live\",\"event\":\"end\"}\n",
    ]);
    all.extend([seeds::utf_16(seeds::SHEET), encoding_rs::SHIFT_JIS.encode(seeds::SHEET).0.into()]);
    all
}
