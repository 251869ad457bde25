//! Keeps a recognised film's moments in step with what recognition says of it.

use jiff::SignedDuration;
use semcast_film::Moments;
use semcast_signal::MediaTime;
use semcast_timeline::interactive::Playback;
use semcast_timeline::{Playhead, Precision, Seek};

use super::moments::MomentPlayer;
use crate::pipeline::Lane;

pub struct RecognisedFilm {
    pub player: MomentPlayer,
    /// Its locator, and where it was last known to be.
    known: Option<(String, Playhead)>,
}

impl RecognisedFilm {
    pub fn new(lane: Lane) -> Self {
        Self { player: MomentPlayer::new(lane), known: None }
    }

    /// `at` is the moment that `playback` speaks of. `moments` come with each finding.
    pub async fn handle(
        &mut self,
        playback: &Playback,
        rate: f64,
        moments: Option<Moments>,
        at: MediaTime,
        now: MediaTime,
    ) {
        self.player.fire_due(now).await;
        let place = |position: SignedDuration| MediaTime::default() + position;
        let playhead = match (playback, &self.known) {
            (Playback::Found { locator, position }, known) => {
                let same = known.as_ref().filter(|(known, _)| known == locator);
                let step = same.map(|(_, playhead)| place(*position) - playhead.position_at(at));
                if step.is_none() {
                    self.player.leave(now).await;
                }
                self.player.set_moments(moments.unwrap_or_default());
                // The clock runs on for a little into a pause, and what it fired there does not fire again.
                if step.is_none_or(|step| step.is_positive() || Seek::of(step, Precision::Reported).is_some()) {
                    self.player.seek(*position);
                }
                self.player.set_paused(false, now).await;
                self.known = Some((locator.clone(), Playhead::at(place(*position), at, 0.0)));
                Playhead::at(place(*position), at, 0.0)
            }
            (Playback::Playing { position, lasts }, Some(_)) => {
                Playhead::at(place(*position), at, rate).until(at + *lasts)
            }
            (Playback::Lost, Some((_, playhead))) => {
                self.player.set_paused(true, now).await;
                Playhead::at(playhead.position_at(now), now, 0.0)
            }
            (Playback::Left, _) | (_, None) => {
                self.known = None;
                return self.player.leave(now).await;
            }
        };
        self.known.iter_mut().for_each(|(_, known)| *known = playhead);
        self.player.follow(playhead, None);
    }
}
