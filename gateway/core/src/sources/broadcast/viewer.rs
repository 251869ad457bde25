//! Where the viewer of a recording is. Positions count from its first picture, as a player's do.

use std::time::Duration;

use jiff::SignedDuration;
use semcast_signal::MediaTime;
use semcast_timeline::{Playhead, Seek};

use crate::cues::NEAR_START;

/// Times that are called `now` are readings of the gateway's clock.
#[derive(Debug)]
pub struct Viewer {
    /// `None` while it waits for a player's first report.
    playhead: Option<Playhead>,
    /// A player has reported, so the recording no longer keeps its own pace.
    is_steered: bool,
    /// What lies before this was skipped. It is `None` once the reader has come that far.
    pub sought: Option<MediaTime>,
}

impl Viewer {
    pub fn new(waits_for_player: bool, now: MediaTime) -> Self {
        let playhead = (!waits_for_player).then(|| Playhead::at(MediaTime::default(), now, 1.0));
        Self { playhead, is_steered: false, sought: None }
    }

    /// Takes a player's report, and says whether the viewer has sought.
    pub fn steer(&mut self, position: MediaTime, rate: f64, now: MediaTime) -> Option<Seek> {
        self.is_steered = true;
        let is_near_start = position - MediaTime::default() < NEAR_START;
        let seek = match &mut self.playhead {
            Some(playhead) => playhead.set(position, now, rate),
            None => {
                self.playhead = Some(Playhead::at(position, now, rate));
                (!is_near_start).then_some(Seek::Forward)
            }
        };
        if seek.is_some() {
            self.sought = (!is_near_start).then_some(position);
        }
        seek
    }

    /// Without a player, the recording goes on from `position`, as a player would after it has had to wait for data.
    pub fn go_on_from(&mut self, position: MediaTime, now: MediaTime) {
        if let Some(playhead) = self.playhead.as_mut().filter(|_| !self.is_steered) {
            *playhead = Playhead::at(position.min(playhead.position_at(now)), now, 1.0);
        }
    }

    /// The first picture has turned out to lie `by` later than was assumed. Only a player counts from there.
    pub fn move_zero(&mut self, by: SignedDuration, now: MediaTime) {
        if let Some(playhead) = self.playhead.as_mut().filter(|_| !self.is_steered) {
            *playhead = Playhead::at(playhead.position_at(now) + -by, now, 1.0);
        }
    }

    /// `None` if it takes a report to get there.
    pub fn time_until(&self, position: MediaTime, now: MediaTime) -> Option<Duration> {
        self.playhead?.time_until(position, now)
    }

    /// How long ago the viewer saw it.
    pub fn time_since(&self, position: MediaTime, now: MediaTime) -> Duration {
        self.playhead.map(|playhead| playhead.time_since(position, now)).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn at(seconds: i64) -> MediaTime {
        MediaTime::default() + SignedDuration::from_secs(seconds)
    }

    #[test]
    fn one_that_waits_for_a_player_reaches_nothing_before_its_report() {
        let mut viewer = Viewer::new(true, at(0));
        assert_eq!(viewer.time_until(at(0), at(500)), None);
        assert_eq!(viewer.steer(at(0), 1.0, at(500)), None);
        assert_eq!(viewer.time_until(at(3), at(501)), Some(Duration::from_secs(2)));
    }

    #[test]
    fn a_slow_server_moves_only_a_viewer_without_a_player() {
        for (is_steered, wait) in [(false, 1), (true, 0)] {
            let mut viewer = Viewer::new(false, at(0));
            if is_steered {
                viewer.steer(at(0), 1.0, at(0));
            }
            viewer.go_on_from(at(10), at(30));
            assert_eq!(viewer.time_until(at(11), at(30)), Some(Duration::from_secs(wait)));
        }
    }

    proptest! {
        #[test]
        fn only_a_seek_skips_anything(now in 0..600i64, position in 1..600i64) {
            let mut viewer = Viewer::new(false, at(0));
            let seek = viewer.steer(at(position), 1.0, at(now));
            prop_assert_eq!(seek.is_some(), (position - now).abs() > 2);
            prop_assert_eq!(viewer.sought, seek.map(|_| at(position)));
        }
    }
}
