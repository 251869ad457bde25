//! Whole gateways on a virtual clock, with a kind of source and a kind of outlet that the test steers.

mod outlets;
mod playback;
mod registry;
mod states;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::bail;
use futures_util::FutureExt;
use semcast_signal::{MediaTime, Span, SpanKind};
use serde_json::json;
use tokio::sync::{broadcast, mpsc};
use tokio::time::{Instant, sleep, timeout};

use crate::pipeline::testing::{em, no_worker};
use crate::playback::{Report, Traits};
use crate::*;

#[derive(Clone)]
enum Step {
    Send(String),
    /// With its length in seconds, if that is known.
    StartBreak(Option<i64>),
    EndBreak,
    /// A locator, a position in seconds, and a rate.
    Playing(&'static str, u64, f64),
    Report(Box<Report>, Traits),
    /// It is down for this many seconds.
    Fail(u64),
}

/// The source `puppet://NAME` takes the steps that are addressed to its input.
struct Puppet {
    input: String,
    steps: broadcast::Receiver<(String, Step)>,
    cues: Option<std::path::PathBuf>,
    back_at: Instant,
}

impl Source for Puppet {
    async fn play(&mut self, context: &mut SourceContext) -> Result<(), Interruption> {
        tokio::time::sleep_until(self.back_at).await;
        context.up().await;
        self.cues.iter().for_each(|folder| context.content().use_folder(folder));
        let breaks = context.parts.breaks.clone();
        breaks.set_live(true);
        let signal = async |span| {
            let message = Message { spans: vec![span], ..Message::new(Carrier::Api, Vec::new()) };
            let at = Some(context.clock().now().max(MediaTime::default()));
            breaks.apply(at, &message, Default::default(), false).await;
            breaks.settle(None, at, Default::default()).await;
        };
        while let Ok((input, step)) = self.steps.recv().await {
            match step {
                _ if input != self.input => {}
                Step::Send(subject) => context.send(em(json!({"sEM": {"event": subject}}))).await,
                Step::StartBreak(length) => {
                    let duration = length.map(jiff::SignedDuration::from_secs);
                    signal(Span::Open { kind: SpanKind::Splice, id: 1, duration }).await;
                }
                Step::EndBreak => signal(Span::Close { kind: SpanKind::Splice, id: 1 }).await,
                Step::Playing(locator, at, rate) => context.content().playing(locator, seconds(at), rate).await,
                Step::Report(report, traits) => context.parts.player.report(*report, traits).await,
                Step::Fail(length) => {
                    self.back_at = Instant::now() + seconds(length);
                    return Err(Interruption::new("stalled", "the test says so"));
                }
            }
        }
        Ok(())
    }
}

/// The outlet `lamp` hands its events to the test, unless it is unplugged.
struct Lamp {
    colour: String,
    shown: mpsc::UnboundedSender<String>,
    is_unplugged: Arc<AtomicBool>,
}

impl Outlet for Lamp {
    async fn run(&mut self, context: &mut OutletContext) -> anyhow::Result<()> {
        while let Some(outgoing) = context.queue.next().await {
            if self.is_unplugged.load(Ordering::Relaxed) {
                context.queue.retry();
                bail!("it is unplugged");
            }
            self.shown.send(format!("{}{}", self.colour, label(&outgoing.event().unwrap())))?;
            context.queue.sent();
        }
        Ok(())
    }
}

struct Rig {
    gateway: Gateway,
    steps: broadcast::Sender<(String, Step)>,
    shown: mpsc::UnboundedReceiver<String>,
    is_unplugged: Arc<AtomicBool>,
}

impl Rig {
    async fn start(settings: Settings) -> Self {
        let (steps, is_unplugged) = (broadcast::channel(64).0, Arc::<AtomicBool>::default());
        let (show, shown) = mpsc::unbounded_channel();
        let (heard, plug) = (steps.clone(), is_unplugged.clone());
        let puppet = SourceKind::new("puppet", move |input, keys| {
            Ok(Puppet {
                input: input.into(),
                steps: heard.subscribe(),
                cues: keys.path("cues")?,
                back_at: Instant::now(),
            })
        });
        let lamp = OutletKind::new("lamp", move |keys| {
            keys.credential("password")?;
            let colour = keys.text("colour")?.unwrap_or_default();
            keys.url("url")?;
            Ok(Lamp { colour, shown: show.clone(), is_unplugged: plug.clone() })
        });
        let builder = Gateway::builder(no_worker()).settings(settings).source_kind(puppet).outlet_kind(lamp);
        Self { gateway: builder.start().await.unwrap(), steps, shown, is_unplugged }
    }

    /// With a source for each of these names.
    async fn with(names: &[&str]) -> Self {
        let sources = names.iter().map(|name| Spec::new(puppet(name).as_object().unwrap().clone())).collect();
        Self::start(Settings { sources, ..Settings::default() }).await
    }

    /// Returns once the gateway has nothing more to do.
    async fn tell(&self, name: &str, step: Step) {
        assert!(self.steps.send((format!("puppet://{name}"), step)).is_ok());
        settle().await;
    }

    async fn send(&self, name: &str, subject: &str) {
        self.tell(name, Step::Send(subject.into())).await;
    }

    async fn events(&self, kinds: &str) -> Events {
        settle().await;
        self.gateway.events(Filter::default().kind(kinds)).await.unwrap()
    }

    fn shown(&mut self) -> Vec<String> {
        std::iter::from_fn(|| self.shown.recv().now_or_never()?).collect()
    }
}

fn puppet(name: &str) -> serde_json::Value {
    json!({"name": name, "input": format!("puppet://{name}")})
}

fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

/// A paused clock moves only when every task waits.
async fn settle() {
    sleep(Duration::from_millis(1)).await;
}

/// Its subject, or its type and what it says, with `late` for one that is marked.
fn label(event: &Event) -> String {
    let says = ["state", "cause", "reason"].into_iter().filter_map(|key| event.data[key].as_str());
    let words: Vec<_> = match &event.subject {
        Some(subject) => vec![subject.as_str()],
        None => [event.kind.trim_start_matches("tv.")].into_iter().chain(says).collect(),
    };
    words.join(" ") + if event.late().is_some() { " late" } else { "" }
}

/// The events of the next `length` seconds, each with the second in which it came.
async fn during(length: u64, events: &mut Events) -> Vec<String> {
    let (start, mut heard) = (Instant::now(), Vec::new());
    let listen = async {
        while let Some(event) = events.next().await {
            heard.push(format!("{} {}", start.elapsed().as_secs_f64().round(), label(&event)));
        }
    };
    let _ = timeout(seconds(length) + Duration::from_millis(100), listen).await;
    heard
}
