//! Follows a source by its sound.

use semcast_acr::audio::{RATE, Recent};
use semcast_acr::follow::{Answer, Fit, Follower, Question, Sight};
use semcast_io::input::Interruption;
use semcast_io::media::audio::Sound;
use tokio::time::Instant;

use super::Lookup;
use super::decoder_input::{Supply, undecodable};
use super::presenter::Act;
use super::scheduler::Scheduler;
use super::wire::{Candidate, Reply, seconds};

/// Seconds of sound between two questions to a folder, and to a server.
const STEP: f64 = 0.25;
const SERVER_STEP: f64 = 1.0;
const SILENCE: f64 = 0.5;

struct Listener<'a> {
    lookup: &'a Lookup,
    scheduler: &'a mut Scheduler,
    follower: Follower,
    recent: Recent,
    /// A live input is not kept waiting by a slow answer: it is asked about less often.
    asks_from: f64,
}

pub async fn follow(source: Supply, lookup: &Lookup, scheduler: &mut Scheduler) -> Result<(), Interruption> {
    let mut sound = match source {
        Supply::Named(input) => Sound::open(&input).await,
        Supply::Bytes(bytes) => Sound::of_reader(bytes).await,
    }
    .map_err(undecodable)?;
    let step = if matches!(lookup, Lookup::Server(_)) { SERVER_STEP } else { STEP };
    let follower = Follower::new(scheduler.sight, step);
    let mut listener = Listener { lookup, scheduler, follower, recent: Recent::default(), asks_from: 0.0 };
    let (samples_a_step, mut count) = ((step * f64::from(RATE)) as usize, 0);
    let time = |count: usize| count as f64 / f64::from(RATE);
    let ended = loop {
        let samples = match listener.scheduler.unless_paused(sound.next()).await {
            Some(Ok(Some(samples))) => samples,
            Some(other) => break other,
            None => {
                listener.follower.stall(time(count));
                listener.pass_on();
                listener.scheduler.reached(time(count)).await;
                continue;
            }
        };
        listener.scheduler.arrived(time(count + samples.len()));
        let mut rest = &samples[..];
        while !rest.is_empty() {
            let piece;
            (piece, rest) = rest.split_at(rest.len().min(samples_a_step - count % samples_a_step));
            listener.recent.push(piece);
            count += piece.len();
            if count % samples_a_step == 0 {
                listener.listen(time(count)).await;
            }
        }
    };
    listener.follower.end(time(count));
    listener.pass_on();
    ended.map(drop).map_err(undecodable)
}

impl Listener<'_> {
    async fn listen(&mut self, now: f64) {
        if let Some(question) = self.follower.question(now).filter(|_| now >= self.asks_from) {
            let began = Instant::now();
            self.ask(question).await;
            if self.scheduler.is_real() && self.scheduler.sight == Sight::Live {
                self.asks_from = now + 1.5 * began.elapsed().as_secs_f64();
            }
        }
        self.scheduler.reached(now).await;
    }

    async fn ask(&mut self, mut question: Question) {
        let heard = self.recent.fingerprint(seconds(question.to - question.from));
        // A fingerprint is made of whole frames.
        let from = (self.recent.heard() - heard.duration()).as_secs_f64();
        if let Some(expected) = &mut question.expected {
            expected.position += from - question.from;
        }
        question.from = from;
        let is_silent = self.recent.is_silent(seconds(SILENCE));
        let asked = match &question.expected {
            None if heard.is_silent() => Ok(Reply::default()),
            expected => self.lookup.hear(heard, expected.clone(), question.search).await,
        };
        let reply = asked.unwrap_or_else(|error| {
            self.scheduler.add(question.to, Act::Fault("recognition", format!("{error:#}")));
            Reply::default()
        });
        let answer = Answer {
            tracked: reply.expected.as_ref().map(fit),
            found: reply.found.iter().map(fit).collect(),
            is_silent,
        };
        self.follower.answer(&question, &answer);
        self.pass_on();
        let mut entries = reply.expected.into_iter().chain(reply.found);
        if let Some((at, entry)) =
            entries.find_map(|entry| Some((self.follower.vouches_for(&entry.place(), from)?, entry)))
        {
            self.scheduler.triggers(at, entry);
        }
    }

    fn pass_on(&mut self) {
        while let Some(change) = self.follower.poll() {
            self.scheduler.change(change, None);
        }
    }
}

fn fit(entry: &Candidate) -> Fit {
    let agreement = entry.agreement.iter().map(|one| one.map(|hundredths| f32::from(hundredths) / 100.0)).collect();
    Fit { place: entry.place(), agreement }
}
