//! An input by itself, from what a scan of it found.

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::Timestamp;
use semcast_gateway::scan::FilmScan;
use semcast_io::input::{Input, Interruption};
use semcast_signal::Summary;
use semcast_studio::check::counted;

use super::{Level, Traffic, Verdict, advice, clock, library, source};

pub struct Sample {
    pub input: Input,
    /// `None` if it was still going when the time was up.
    pub ending: Option<Result<(), Interruption>>,
    /// Something of a known kind came.
    pub has_begun: bool,
    pub waited: Duration,
    /// `None` if it is no broadcast.
    pub found: Option<Summary>,
    /// Seconds by a broadcast's own clock.
    pub played: Option<f64>,
    /// `None` unless it was read as a film.
    pub film: Option<FilmScan>,
    pub is_encrypted: bool,
    pub faults: BTreeMap<String, u64>,
    pub traffic: Traffic,
    /// Why it held no message, if it held none.
    pub why_nothing: String,
}

pub fn examine_input(sample: &Sample) -> Vec<Verdict> {
    let (mut verdicts, now) = (vec![examine_reading(sample)], Timestamp::now());
    if let Some(film) = &sample.film {
        verdicts.extend(library::examine_film(film, &sample.why_nothing));
        if sample.found.is_none() {
            return verdicts;
        }
    }
    let was_read = verdicts[0].level == Level::Ok || sample.found.is_some();
    verdicts.extend(source::examine_damage("source", &sample.faults));
    if was_read {
        let scrambling = examine_scrambling(sample);
        let is_hidden = scrambling.as_ref().is_some_and(|verdict| verdict.level == Level::Problem);
        verdicts.extend(scrambling);
        if sample.traffic.messages() == 0 && !is_hidden {
            let advice = "Try again while an interactive programme is on, and have the tuner or recorder keep the whole \
                service. `semcast scan` lists the services and their data streams.";
            verdicts.push(
                Level::Warning.says("messages", format!("There is none: {}.", sample.why_nothing)).advise(advice),
            );
        }
    }
    verdicts.extend(sample.traffic.examine("messages"));
    let on_air = sample.traffic.programme.as_ref().filter(|_| sample.input.is_network());
    let own = clock::examine(None, now);
    verdicts.push(
        on_air
            .filter(|_| own.level == Level::Ok)
            .and_then(|programme| clock::against_guide(programme, now))
            .unwrap_or(own),
    );
    if sample.found.as_ref().is_some_and(|found| found.packet_size.is_some()) && sample.played.is_none() {
        let what = "The stream has no clock of its own (PCR), so no message can wait for its moment on screen.";
        verdicts.push(
            Level::Warning.says("clock", what).advise("Have the tuner or recorder keep the service's PCR stream."),
        );
    }
    verdicts
}

fn examine_reading(Sample { input, ending, has_begun, waited, found, traffic, .. }: &Sample) -> Verdict {
    let (shown, seconds) = (input.to_string(), waited.as_secs());
    match (ending, found) {
        (Some(Err(Interruption { reason, detail })), _) => Level::Problem
            .says("source", format!("{shown} cannot be read ({reason}): {detail}."))
            .advise(advice::for_source(reason, detail, &shown)),
        (None, None) if !has_begun && traffic.messages() == 0 => Level::Problem
            .says("source", format!("{shown} sent nothing that can be read in {seconds} s."))
            .advise(format!("{} A slow tuner needs a longer --for.", advice::for_source("stalled", "", &shown))),
        (_, Some(found)) if found.packet_size.is_some() => {
            let (packets, services) = (found.packets, counted(found.services.len(), "service"));
            Level::Ok.says("source", format!("{shown} is a transport stream with {services}. Packets read: {packets}."))
        }
        (Some(Ok(())), _) => Level::Ok.says("source", format!("{shown} was read to its end.")),
        (None, _) => Level::Ok.says("source", format!("{shown} was read for {seconds} s.")),
    }
}

fn examine_scrambling(sample: &Sample) -> Option<Verdict> {
    if sample.is_encrypted {
        let what = "Its segments are encrypted whole, so messages inside them cannot be read.";
        return Some(Level::Problem.says("scrambling", what).advise(advice::ENCRYPTED));
    }
    let services = sample.found.as_ref()?.services.iter().filter(|service| service.followed);
    let streams =
        services.filter_map(|service| Some((service.id, service.data_streams.as_ref().filter(|all| !all.is_empty())?)));
    let (scrambled, clear): (Vec<_>, Vec<_>) =
        streams.partition(|(_, streams)| streams.iter().any(|&(_, packets)| packets > 0));
    if scrambled.is_empty() {
        return (!clear.is_empty()).then(|| Level::Ok.says("scrambling", "No data stream is scrambled."));
    }
    let ids: Vec<_> = scrambled.iter().map(|(id, _)| id.to_string()).collect();
    let what = format!("The data of service {} is scrambled, so its messages cannot be read.", ids.join(", "));
    Some(Level::Problem.says("scrambling", what).advise(advice::SCRAMBLED))
}
