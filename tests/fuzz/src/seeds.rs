//! Inputs to start from: the work of our own writers, and the captures in `SEMCAST_CORPUS`.

use std::path::{Path, PathBuf};
use std::{env, fs};

use jiff::SignedDuration;
use semcast_signal::ait::{Application, Control, Scope};
use semcast_signal::atsc::{Dialect, H_264, H_265, LiveTriggers, MPEG_2};
use semcast_signal::ts::{PacketWriter, Pat, Pmt, Stream};
use semcast_signal::{Stamp, ait};
use semcast_studio::stream::ScheduledEm;
use semcast_studio::transport::{App, Carrier, Muxer, Plan, Planned, Triggers};
use semcast_studio::{Sheet, tables};

use crate::broadcast::{records_of, section_in};
use crate::{join, url};

pub const LOCATOR: &str = "tv.example/show";
pub const EM: &str = r#"{"is_transposable":true,"sEM":{"event":"goal","score":[1,0]}}"#;
pub const SHEET: &str = "time,event,heat,who\n1.5,goal,180,\"Doe, J\"\n00:00:04,foul,\"1,200.5\",得点\nlive,end,,\n";
pub const QUIZ: &str = include_str!("../../../sample-apps/quiz/tables.xml");
pub const ENTRIES: [ScheduledEm<'static>; 2] = [entry(1, 0), entry(2, 3)];
const VIDEO: u16 = 0x100;
/// Bytes of a piece of a capture. Short inputs run faster, and a mutation of one more often matters.
const PIECE: usize = 4 << 10;
const PIECES_OF_A_CAPTURE: usize = 24;

/// Writes the seeds into `SEMCAST_SEEDS`, if that is set.
pub fn plant(seeds: fn() -> Vec<Vec<u8>>) {
    let Some(folder) = env::var_os("SEMCAST_SEEDS").map(PathBuf::from) else { return };
    for (number, seed) in seeds().iter().enumerate() {
        fs::write(folder.join(number.to_string()), seed).expect("SEMCAST_SEEDS is a folder");
    }
}

pub fn texts(texts: &[&str]) -> Vec<Vec<u8>> {
    texts.iter().map(|text| text.as_bytes().to_vec()).collect()
}

pub fn utf_16(text: &str) -> Vec<u8> {
    [0xFEFF].into_iter().chain(text.encode_utf16()).flat_map(u16::to_le_bytes).collect()
}

/// The captures whose names end in one of these ways: at most six from a folder, since segments are alike.
pub fn captures(endings: &[&str]) -> Vec<Vec<u8>> {
    fn under(folder: &Path, endings: &[&str]) -> Vec<Vec<u8>> {
        let entries = fs::read_dir(folder).expect("SEMCAST_CORPUS is a folder");
        let mut paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
        paths.sort();
        let is_wanted = |path: &&PathBuf| endings.iter().any(|ending| path.to_string_lossy().ends_with(ending));
        let own = paths.iter().filter(is_wanted).take(6).map(|path| fs::read(path).unwrap());
        own.chain(paths.iter().filter(|path| path.is_dir()).flat_map(|path| under(path, endings))).collect()
    }
    env::var_os("SEMCAST_CORPUS").map(|folder| under(folder.as_ref(), endings)).unwrap_or_default()
}

/// Short runs of parts, each after the same `head`.
pub fn pieces(head: &[Vec<u8>], parts: Vec<Vec<u8>>) -> Vec<Vec<u8>> {
    let mut size = 0;
    let runs = parts.split_inclusive(|part| {
        size = if size > PIECE { part.len() } else { size + part.len() };
        size > PIECE
    });
    runs.take(PIECES_OF_A_CAPTURE).map(|run| join([head, run].concat())).collect()
}

/// A transport stream as short inputs of records, each with the PAT and the PMTs.
pub fn multiplexes(stream: &[u8]) -> Vec<Vec<u8>> {
    let (mut tables, rest): (Vec<_>, _) =
        records_of(stream).into_iter().partition(|record| matches!(section_in(record), Some([0 | 2, ..])));
    tables.sort_by_key(|record| record[3]);
    pieces(&tables, rest)
}

const fn entry(id: u32, seconds: i64) -> ScheduledEm<'static> {
    ScheduledEm { id, at: SignedDuration::from_secs(seconds), lasts: SignedDuration::from_secs(2), em: EM }
}

pub fn table_options(dialect: Dialect) -> tables::Options {
    let (live, window) = (Some(LiveTriggers { url: url(), poll_period: None }), SignedDuration::from_secs(2));
    tables::Options { locator: LOCATOR.into(), dialect, version: 1, live, has_amt: true, window, app: Some(url()) }
}

/// A TPT and an AMT in each dialect, side by side and as a multipart body.
pub fn table_files() -> Vec<Vec<u8>> {
    let (sheet, mut files) = (Sheet::parse(SHEET.as_bytes(), None).unwrap(), texts(&[QUIZ]));
    for dialect in [Dialect::Application, Dialect::Tdo] {
        let written = tables::write(&sheet, &table_options(dialect)).unwrap();
        let part = |xml| format!("--b\r\nContent-Type: text/xml\r\n\r\n{xml}\r\n");
        let list = "<UrlList><TptUrl>tv.example/next</TptUrl></UrlList>".into();
        let parts = [&written.tpt, written.amt.as_ref().unwrap(), &list].map(part).concat();
        files.extend([written.joined().into(), format!("{parts}--b--\r\n").into()]);
    }
    files
}

pub fn ait_files() -> Vec<Vec<u8>> {
    let (name, scope) = (Some("Quiz".into()), Some(Scope::QuitSignal(1)));
    let app = Application { id: 1, control: Control::Autostart, name, url: Some(url()), scope, ..Default::default() };
    let xml = "<ServiceDiscovery><ApplicationDiscovery><ApplicationList><Application><appName>Quiz</appName>\
        <applicationIdentifier><orgId>1</orgId><appId>1</appId></applicationIdentifier><applicationDescriptor>\
        <controlCode>AUTOSTART</controlCode></applicationDescriptor><applicationTransport><URLBase>http://tv.example/\
        </URLBase></applicationTransport><applicationLocation>a.html</applicationLocation></Application>\
        </ApplicationList></ApplicationDiscovery></ServiceDiscovery>";
    let own = vec![ait::to_section(&[app], 1, ait::Tags::default()).unwrap(), xml.into()];
    [own, captures(&[".section", ".ait.xml"])].concat()
}

/// A second of pictures in each kind of video.
pub fn programmes() -> Vec<Vec<u8>> {
    let programme = |(kind, picture): (u8, &[u8])| {
        let streams = vec![Stream { kind, pid: VIDEO, descriptors: Vec::new() }];
        let pmt = Pmt { service: 1, pcr_pid: VIDEO, descriptors: Vec::new(), streams };
        let mut writer = PacketWriter::default();
        writer.section(Pat::PID, &Pat { stream_id: 1, services: vec![(1, 0x1000)] }.to_section(0).unwrap());
        writer.section(0x1000, &pmt.to_section(0).unwrap());
        for ticks in (0..90_000).step_by(9000) {
            writer.pcr(VIDEO, Stamp::new(ticks));
            writer.picture(VIDEO, Stamp::new(ticks + 9000), picture);
        }
        writer.take()
    };
    let mpeg_2: &[u8] = &[0, 0, 1, 0, 0, 8, 0xFF, 0xF8, 0, 0, 1, 1, 7];
    [(H_264, &[0, 0, 0, 1, 0x65, 0x88, 7][..]), (H_265, &[0, 0, 0, 1, 0x26, 1, 0x88]), (MPEG_2, mpeg_2)]
        .map(programme)
        .into()
}

/// Two cues, by the carrier and with the application that `choice` picks.
pub fn plan(choice: u8) -> Plan {
    let (locator, dialect, tables) = (LOCATOR.into(), Dialect::Tdo, Some("<TPT id='tv.example/show'/>".into()));
    let triggers = Carrier::Triggers(Triggers { locator, dialect, version: 1, tables });
    let carriers = [Carrier::AribAtOnce, Carrier::AribNpt, Carrier::Dvb, Carrier::Id3, triggers];
    let scope = [None, Some(Scope::DataEvent), Some(Scope::QuitSignal(1))][usize::from(choice / 5 % 3)];
    let (start, end) = (None, Some(SignedDuration::from_millis(800)));
    let cue = |index| Planned { at: SignedDuration::from_millis(200 + 400 * index as i64), index, message: EM.into() };
    Plan {
        carrier: carriers[usize::from(choice % 5)].clone(),
        cues: vec![cue(0), cue(1)],
        prefetch: Some(b"ahead".into()),
        window: SignedDuration::from_secs(1),
        service: None,
        app: scope.map(|scope| App { organisation: 1, id: 1, name: None, url: url(), scope, start, end }),
    }
}

/// Our own streams with every carrier, and then the captures.
pub fn broadcasts() -> Vec<Vec<u8>> {
    let mux = |(choice, programme): (u8, &Vec<u8>)| {
        let (mut muxer, mut out) = (Muxer::new(plan(choice)), Vec::new());
        muxer.push(programme, &mut out).and_then(|()| muxer.finish(&mut out)).unwrap();
        out
    };
    (0..15).zip(programmes().iter().cycle()).map(mux).chain(captures(&[".ts"])).collect()
}
