//! What a source's cue runner can be told.

use std::time::Duration;

use semcast_film::Moments;
use semcast_io::fetch::Fetcher;
use semcast_signal::ait::{Application, Scope};
use semcast_signal::atsc::{Tables, Trigger};
use semcast_signal::{AppSignal, MediaTime};
use semcast_timeline::Seek;
use semcast_timeline::interactive::{Arrival, Playback};
use tokio::sync::oneshot;
use tokio::time::Instant;

/// Starts the name of an AIT that the owner gave, which no outage of the signal takes away.
pub const CONFIGURED_AIT: &str = "configured";

pub enum Command {
    Trigger(Trigger, Arrival),
    /// A trigger that was on screen this long ago.
    LateTrigger(Trigger, Arrival, Duration),
    Signal(AppSignal),
    Programme(Option<u16>),
    Retuned,
    /// The source has been down for long, so what its signal started ends.
    SignalLost,
    /// A recording now plays at this rate, which is zero in a pause.
    Rate(f64),
    Sought(Seek),
    /// In a scan, the stream's clock. It is answered once all that is due has been told.
    Tick(Option<MediaTime>, oneshot::Sender<()>),
    /// The same for a decoded input: each activation fires at its own moment, which its event then names.
    RunTo(MediaTime, oneshot::Sender<()>),
    /// Where content was at a moment, which in a scan is the last one run to.
    Playback {
        playback: Playback,
        rate: f64,
        at: Option<Instant>,
        cues: Box<Cues>,
    },
    /// A recognition server gives this source's live activations, and this fetcher may reach its host. `None` once
    /// that no longer holds.
    ServedBy(Option<Fetcher>),
    /// Ends `replaces`, if `target` can be started. Answers whether it could.
    Start {
        target: Target,
        scope: Option<Scope>,
        replaces: Option<String>,
        done: oneshot::Sender<bool>,
    },
    Stop(String, oneshot::Sender<bool>),
}

/// What is known of content that has just been found.
#[derive(Default)]
pub struct Cues {
    /// With these, none are fetched.
    pub tables: Option<Tables>,
    pub moments: Option<Moments>,
}

pub enum Target {
    Listed(String),
    FromAit(Application),
}
