//! Follows a source by the watermark in its picture.

use std::collections::VecDeque;
use std::path::Path;
use std::time::Duration;

use jiff::SignedDuration;
use semcast_acr::follow::{Jump, MarkFollower, Timed, What};
use semcast_acr::watermark::{self, DynamicEvent, Reader, Vp1};
use semcast_io::input::{Interruption, Kind};
use semcast_io::media::ffmpeg;
use semcast_io::media::video::Lines;
use semcast_sdk::data::{self, Watermark};
use semcast_signal::{Carrier, Identity, MediaTime, Message};
use tokio::time::timeout;

use super::decoder_input::{Supply, undecodable};
use super::presenter::Act;
use super::resolver::Resolver;
use super::scheduler::Scheduler;
use super::{Code, Lookup};
use crate::pipeline::Accepted;
use crate::sources::context::Item;

/// Seconds without a watermark after which what it said no longer holds.
const GONE_AFTER: f64 = 3.5;
/// A watermark gives its parts one by one, so an unknown one is reported when they have had time to come.
const GATHER: f64 = 2.0;
/// A VP1 code that is on every picture would have come by now, so one that comes later marks its interval's start.
const SPARSE: f64 = 0.2;
const RECENT_EVENTS: usize = 512;
const PROBED: SignedDuration = SignedDuration::from_secs(1);
const PROBE_TIMEOUT: Duration = Duration::from_secs(10);

struct Viewer<'a> {
    lookup: &'a Lookup,
    scheduler: &'a mut Scheduler,
    reader: Reader,
    follower: MarkFollower,
    events: Timed<Box<Accepted>>,
    recent: VecDeque<Identity>,
    seen: Watermark,
    valid_until: Option<f64>,
    marked_at: Option<f64>,
    /// Since when the same marked pictures have run without a jump.
    steady_since: f64,
    ids: Resolver,
    vp1_codes: Resolver,
    reported: Watermark,
    unresolved_since: Option<f64>,
}

/// Whether a file's first pictures carry a watermark. Without ffmpeg, none does.
pub async fn has_watermark(path: &Path) -> bool {
    let probe = async {
        let (mut lines, mut reader) = (Lines::open(&ffmpeg::Input::File(path.into())).ok()?, Reader::default());
        while !reader.is_marked() {
            reader.read(&lines.next().await.ok()?.filter(|line| line.at < PROBED)?.luma);
        }
        Some(())
    };
    matches!(timeout(PROBE_TIMEOUT, probe).await, Ok(Some(())))
}

/// Whether an input that was not found to be a broadcast or a manifest is worth looking at for a watermark.
pub fn may_be_video(detected: &Result<(Kind, Vec<u8>), Interruption>) -> bool {
    match detected {
        // One that can be decoded by itself, and has no event boxes to be read instead.
        Ok((kind, start)) => {
            *kind == Kind::Segment && start.get(4..8) == Some(b"ftyp") && !start.windows(4).any(|name| name == b"emsg")
        }
        Err(interruption) => interruption.reason == "unrecognised",
    }
}

pub async fn follow(source: Supply, lookup: &Lookup, scheduler: &mut Scheduler) -> Result<(), Interruption> {
    let mut lines = match source {
        Supply::Named(input) => Lines::open(&input),
        Supply::Bytes(bytes) => Lines::of_bytes(bytes),
    }
    .map_err(undecodable)?;
    let (mut viewer, mut now) = (Viewer::new(lookup, scheduler), 0.0f64);
    let ended = loop {
        match viewer.scheduler.unless_paused(lines.next()).await {
            Some(Ok(Some(line))) => {
                now = now.max(line.at.as_secs_f64());
                viewer.scheduler.arrived(now);
                viewer.see(&line.luma, now).await;
            }
            Some(other) => break other,
            None => viewer.follower.stall(now),
        }
        viewer.pass_on();
        viewer.scheduler.reached(now).await;
    };
    viewer.follower.end(now);
    viewer.forget(now);
    viewer.pass_on();
    ended.map(drop).map_err(undecodable)
}

impl<'a> Viewer<'a> {
    fn new(lookup: &'a Lookup, scheduler: &'a mut Scheduler) -> Self {
        Self {
            follower: MarkFollower::new(scheduler.sight),
            events: Timed::new(scheduler.sight),
            lookup,
            scheduler,
            reader: Reader::default(),
            recent: VecDeque::new(),
            seen: Watermark::default(),
            valid_until: None,
            marked_at: None,
            steady_since: 0.0,
            ids: Resolver::default(),
            vp1_codes: Resolver::default(),
            reported: Watermark::default(),
            unresolved_since: None,
        }
    }

    async fn see(&mut self, luma: &[u16], now: f64) {
        let mut messages = self.reader.read(luma);
        if self.reader.is_marked() {
            self.marked_at = Some(now);
        } else {
            self.steady_since = now;
        }
        // A jump undoes what was known before it, but not what this picture says.
        messages.sort_by_key(|message| !matches!(message, watermark::Message::Time(_)));
        for message in messages {
            self.take(message, now).await;
        }
        match self.marked_at {
            Some(at) if at == now => self.events.advance(now),
            Some(at) if now - at > GONE_AFTER => self.forget(now),
            _ => {}
        }
        self.follower.advance(now);
        if self.unresolved_since.is_some_and(|since| now - since >= GATHER) {
            self.report(now);
        }
    }

    async fn take(&mut self, message: watermark::Message, now: f64) {
        match message {
            watermark::Message::Time(time) => {
                if let Some(jump) = self.events.see(time.as_secs_f64(), now) {
                    // It may be another programme, which has to name itself first.
                    (self.reader, self.seen) = Default::default();
                    self.steady_since = now;
                    self.recent.retain(|_| jump == Jump::Forward);
                }
                self.seen.time = Some(time.as_secs_f64());
                self.place_by_id(now).await;
            }
            watermark::Message::Content(content) => {
                self.seen.content_id = content.id.map(|id| id.to_string());
                self.seen.channel = content.channel.map(|channel| format!("{}.{}", channel.major, channel.minor));
                self.valid_until = content.valid_until.map(|until| until.as_secs_f64());
                self.place_by_id(now).await;
            }
            watermark::Message::Vp1 { code, offset } => self.place_by_vp1(code, offset, now).await,
            watermark::Message::Uri(uri) => self.seen.uri = Some(uri.to_string()),
            watermark::Message::Event(event) => return self.hold(event, now),
        }
        let is_new = names(&self.seen) != names(&self.reported) && names(&self.seen) != names(&Watermark::default());
        self.unresolved_since = self.unresolved_since.or(Some(now)).filter(|_| is_new && !self.follower.is_holding());
    }

    async fn place_by_id(&mut self, now: f64) {
        let time = self.events.time_at(now).filter(|&time| self.valid_until.is_none_or(|until| time <= until));
        if let Some((id, time)) = self.seen.content_id.clone().zip(time) {
            self.place(Code::Content { id, time }, now).await;
        }
    }

    async fn place_by_vp1(&mut self, code: Vp1, offset: Option<SignedDuration>, now: f64) {
        let Vp1 { server, interval, query, .. } = code;
        let before =
            self.seen.vp1.replace(data::Vp1 { payload: format!("{:013x}", code.payload()), server, interval, query });
        // Without an offset, a code says where the picture is only at the moment that it changes.
        let follows = |before: data::Vp1| before.server == server && before.interval + 1 == interval;
        let begins = before.map_or(now == 0.0 || (offset.is_some() && now - self.steady_since > SPARSE), follows);
        let offset = offset.filter(SignedDuration::is_positive).or(begins.then_some(SignedDuration::ZERO));
        let is_placed_by_id = self.ids.resolved_at().is_some_and(|at| now - at < GONE_AFTER);
        if let Some(offset) = offset.filter(|_| !is_placed_by_id) {
            self.place(Code::Vp1 { server, time: (code.start() + offset).as_secs_f64() }, now).await;
        }
    }

    async fn place(&mut self, code: Code, now: f64) {
        let resolver = if matches!(code, Code::Vp1 { .. }) { &mut self.vp1_codes } else { &mut self.ids };
        match resolver.resolve(self.lookup, code, now).await {
            Ok(Some(entry)) => {
                self.follower.see(entry.place(), now);
                self.pass_on();
                self.scheduler.triggers(now, entry);
            }
            Ok(None) => {}
            Err(error) => self.scheduler.add(now, Act::Fault("recognition", format!("{error:#}"))),
        }
    }

    fn hold(&mut self, DynamicEvent { scheme, value, time, duration, id, data }: DynamicEvent, now: f64) {
        let (id, media_time) = (id.to_string(), MediaTime::default() + time);
        let identity = Identity::of(&[scheme.as_bytes(), value.as_bytes(), id.as_bytes(), &data]);
        if self.recent.contains(&identity) {
            return;
        }
        self.recent.truncate(RECENT_EVENTS - 1);
        self.recent.push_front(identity);
        let label = |text: String| Some(text.replace(char::is_control, " ")).filter(|text| !text.is_empty());
        let message = Message {
            scheme: label(scheme),
            scheme_value: label(value),
            id: Some(id),
            media_time: Some(media_time),
            duration,
            identity: Some(identity),
            ..Message::new(Carrier::Watermark, data)
        };
        let Some(accepted) = self.scheduler.lane.accept(message) else { return };
        if let Some(mut furthest) = self.events.add(time.as_secs_f64(), now, accepted.into()) {
            furthest.fail(
                semcast_sem::Reason::TooManyWaiting.because("too many of the watermark's events wait for their time"),
            );
            self.scheduler.add(now, Act::Item(Item::Message(furthest)));
        }
    }

    fn report(&mut self, now: f64) {
        if self.unresolved_since.take().is_some() {
            self.reported = self.seen.clone();
            self.scheduler.add(now, Act::Unresolved(self.seen.clone()));
        }
    }

    /// The watermark is gone.
    fn forget(&mut self, now: f64) {
        self.report(now);
        if let Some(at) = self.marked_at.take() {
            self.events.end(at);
        }
        (self.reader, self.recent, self.seen, self.reported, self.ids, self.vp1_codes) = Default::default();
    }

    fn pass_on(&mut self) {
        while let Some(change) = self.follower.poll() {
            let watermark = matches!(change.what, What::Found { .. }).then(|| self.seen.clone());
            self.scheduler.change(change, watermark);
        }
        while let Some((at, accepted)) = self.events.poll() {
            self.scheduler.add(at, Act::Item(Item::Message(accepted)));
        }
    }
}

/// What stays the same while a programme plays.
fn names(watermark: &Watermark) -> ([Option<&String>; 3], Option<u32>) {
    let Watermark { content_id, channel, uri, vp1, .. } = watermark;
    ([content_id, channel, uri].map(Option::as_ref), vp1.as_ref().map(|vp1| vp1.server))
}
