//! The way to a source's player follower.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use semcast_io::locked;
use semcast_sdk::data::{Playback, PlaybackState};
use semcast_sdk::{PlayerDevice, PlayerInfo};
use semcast_signal::MediaTime;
use semcast_timeline::Playhead;
use tokio::sync::mpsc;

use super::follower::Follower;
use super::report::{Report, Traits};
use crate::clock::Clock;
use crate::events;
use crate::library::SourceLibrary;
use crate::pipeline::{Lane, SourceHealth};

const QUEUE: usize = 16;
/// Of a server's players, this many are remembered.
const MAX_DEVICES: usize = 64;

/// Clones lead to the same follower.
#[derive(Clone)]
pub struct PlayerHandle {
    reports: mpsc::Sender<(Report, Traits)>,
    status: Arc<Mutex<Status>>,
    clock: Clock,
}

/// What the follower knows now, for the routes.
#[derive(Default)]
pub(super) struct Status {
    pub info: PlayerInfo,
    /// The id of the last `tv.playback`.
    pub told_id: String,
    /// How many reports it has been given.
    pub reports: u64,
    /// That of the item that was told.
    pub playhead: Option<Playhead>,
}

impl PlayerHandle {
    /// Also gives the follower's task, which ends when the last handle is dropped.
    pub fn open(
        lane: &Lane,
        health: &SourceHealth,
        library: &SourceLibrary,
        clock: &Clock,
    ) -> (Self, impl Future<Output = ()> + use<>) {
        let (reports, mut queue) = mpsc::channel(QUEUE);
        let handle = Self { reports, status: Arc::default(), clock: clock.clone() };
        let (lane, health, library, clock, status) =
            (lane.clone(), health.clone(), library.clone(), clock.clone(), handle.status.clone());
        // Most sources have no player, and so never need the follower's memory.
        let task = async move {
            if let Some(first) = queue.recv().await {
                Box::pin(Follower::new(lane, health, library, clock, status).run(first, queue)).await;
            }
        };
        (handle, task)
    }

    /// Waits for room.
    pub async fn report(&self, report: Report, traits: Traits) {
        locked(&self.status).reports += 1;
        let _ = self.reports.send((report, traits)).await;
    }

    /// By this, a reporter can tell whether another has reported since it last did.
    pub fn reports_given(&self) -> u64 {
        locked(&self.status).reports
    }

    /// Notes a player that the source's server has listed.
    pub fn note_device(&self, device: PlayerDevice) {
        let devices = &mut locked(&self.status).info.devices;
        if !devices.contains(&device) {
            devices.push(device);
            devices.drain(..devices.len().saturating_sub(MAX_DEVICES));
        }
    }

    pub fn forget_devices(&self) {
        locked(&self.status).info.devices.clear();
    }

    pub fn info(&self) -> PlayerInfo {
        let status = locked(&self.status);
        let mut info = status.info.clone();
        info.playback = self.playback(&status, Duration::ZERO);
        info
    }

    /// How things stood `ago`, if the event with this id is the last that was told. A seek gives no event, so the
    /// event's own position cannot say.
    pub fn playback_since(&self, event_id: &str, ago: Duration) -> Option<Playback> {
        let status = locked(&self.status);
        self.playback(&status, ago).filter(|_| status.told_id == event_id)
    }

    fn playback(&self, status: &Status, ago: Duration) -> Option<Playback> {
        let mut playback = status.info.playback.clone()?;
        if let Some(playhead) = status.playhead.filter(|_| playback.state != PlaybackState::Stopped) {
            let then = self.clock.now() + -jiff::SignedDuration::try_from(ago).unwrap_or_default();
            playback.position = Some(events::seconds(playhead.position_at(then) - MediaTime::default()).max(0.0));
        }
        Some(playback)
    }
}
