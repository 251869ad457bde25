//! What `scan` says at its end.

use std::collections::BTreeMap;

use semcast_gateway::events::{Draft, FILM_CARRIER};
use semcast_gateway::scan::FilmScan;
use semcast_sdk::data::Content;
use semcast_sdk::kind;
use semcast_signal::{MediaTime, ServiceSummary, Stamp, Summary};

use super::terminal::plain;

pub const NO_MOMENTS: &str = "it has no chapters, and no EDL, cue sheet or wind track of its name lies beside it";

#[derive(Default)]
pub struct Tally {
    converted: u64,
    plain: u64,
    programmes: u64,
    /// Those of a film, which are no messages.
    moments: u64,
    /// `None` unless the sound or the picture was followed.
    recognised: Option<u64>,
    failed: BTreeMap<String, u64>,
}

impl Tally {
    pub fn new(is_recognising: bool) -> Self {
        Self { recognised: is_recognising.then_some(0), ..Self::default() }
    }

    pub fn count(&mut self, event: &Draft) {
        match (event.kind.as_str(), &event.reason) {
            _ if event.carrier.as_deref() == Some(FILM_CARRIER) => self.moments += 1,
            (kind::SEM, _) => self.converted += 1,
            (kind::MESSAGE, Some(reason)) => *self.failed.entry(reason.clone()).or_default() += 1,
            (kind::MESSAGE, None) => self.plain += 1,
            (kind::PROGRAMME, _) => self.programmes += 1,
            (kind::CONTENT, _) => {
                let content = serde_json::from_str::<Content>(event.data.get()).unwrap_or_default();
                *self.recognised.get_or_insert(0) += u64::from(content.locator.is_some());
            }
            _ => {}
        }
    }

    pub fn messages(&self) -> u64 {
        self.converted + self.plain + self.failed.values().sum::<u64>()
    }
}

pub fn describe(
    found: Option<&Summary>,
    film: Option<&FilmScan>,
    service: Option<u16>,
    tally: &Tally,
    faults: &BTreeMap<String, u64>,
) -> String {
    let mut lines = Vec::new();
    if let Some(found) = found {
        lines.push(match found.packet_size {
            Some(size) => format!("input: transport stream, {} packets of {size} bytes", found.packets),
            None => "input: bare sections".into(),
        });
        lines.push(format!("services: {}", found.services.len()));
        lines.extend(found.services.iter().map(describe_service));
        lines.push(format!("programmes: {}", tally.programmes));
        if !found.caption_blocks.is_empty() {
            let counts: Vec<_> =
                found.caption_blocks.iter().map(|(service, count)| format!("service {service}: {count}")).collect();
            lines.push(format!("caption blocks: {}", counts.join(", ")));
        }
        if let Some(last) = found.last_npt_reference {
            let at = |stamp: Stamp| MediaTime::from_ticks(stamp.ticks().cast_signed());
            let (count, npt, stc) = (found.npt_references, at(last.npt), at(last.stc));
            let rate = format!("{}/{}", last.numerator, last.denominator);
            lines.push(format!("NPT references: {count}; the last has NPT {npt} s at clock {stc} s, rate {rate}"));
        }
    }
    lines.extend(tally.recognised.map(|count| format!("recognised: {count}")));
    lines.extend(
        film.iter().flat_map(|film| &film.files).map(|file| format!("read: {}", plain(&file.to_string_lossy()))),
    );
    lines.extend((film.is_some() || tally.moments > 0).then(|| format!("moments: {}", tally.moments)));
    let failed: u64 = tally.failed.values().sum();
    let (total, Tally { converted, plain: unconverted, .. }) = (tally.messages(), tally);
    let repeats = found.map(|found| format!("; {} repeats left out", found.repeats)).unwrap_or_default();
    if film.is_none() || found.is_some() {
        lines.push(format!("messages: {total} ({converted} converted, {unconverted} plain, {failed} failed){repeats}"));
    }
    lines.extend(tally.failed.iter().map(|(reason, count)| format!("  {reason}: {count}")));
    lines.push(format!("errors: {}", faults.values().sum::<u64>()));
    lines.extend(faults.iter().map(|(kind, count)| format!("  {kind}: {count}")));
    if film.is_some() && tally.moments == 0 {
        lines.push(format!("No moment was found: {NO_MOMENTS}."));
        lines.extend(film.iter().flat_map(|film| &film.misnamed).take(3).map(|hint| plain(hint) + "."));
    } else if total + tally.moments == 0 {
        lines.push(format!("No event message was found: {}.", why_nothing(found, service, tally)));
    }
    lines.join("\n") + "\n"
}

fn describe_service(service: &ServiceSummary) -> String {
    let name = service.name.as_deref().map(|name| format!(" {}", plain(name))).unwrap_or_default();
    let stream = |&(pid, scrambled): &(u16, u64)| match scrambled {
        0 => format!("PID {pid:#06x}"),
        packets => format!("PID {pid:#06x} (scrambled, {packets} packets)"),
    };
    let streams = match service.data_streams.as_deref() {
        _ if !service.followed => "not followed".into(),
        None => "no PMT".into(),
        Some([]) => "no data stream".into(),
        Some(streams) => format!("data on {}", streams.iter().map(stream).collect::<Vec<_>>().join(", ")),
    };
    format!("  {}{name}: {streams}", service.id)
}

pub fn why_nothing(found: Option<&Summary>, wanted: Option<u16>, tally: &Tally) -> String {
    match tally.recognised {
        Some(0) => return "nothing in it was recognised".into(),
        Some(_) => return "what was recognised has no cue in the part that played".into(),
        None => {}
    }
    let Some(found) = found else { return "the input lists none, and no segment that could be read holds one".into() };
    let followed = || found.services.iter().filter(|service| service.followed);
    let streams = || followed().filter_map(|service| service.data_streams.as_ref()).flatten();
    if let Some(wanted) = wanted.filter(|wanted| found.services.iter().all(|service| service.id != *wanted)) {
        return format!("the input has no service {wanted}");
    }
    let why = if streams().any(|&(_, scrambled)| scrambled > 0) {
        "its data streams are scrambled, and the tuner has to descramble them first"
    } else if found.messages > 0 {
        "it holds only prefetches, or messages that a change of channel cancelled"
    } else if found.event_sections > 0 {
        "its event sections hold no event that fires"
    } else if found.sections_not_followed > 0 {
        "its event sections are on streams that no followed service lists"
    } else if found.packet_size.is_none() {
        "none of its sections is an event message section (table 0x3D)"
    } else if followed().all(|service| service.data_streams.is_none()) {
        "it has no PAT and PMT that name a data stream"
    } else if streams().next().is_none() {
        "no service has a data stream; a recorder may have stripped it"
    } else {
        "its data streams carried none, as is usual outside interactive programmes"
    };
    why.into()
}
