//! One service's clocks, and where they place a message on its media timeline.

use jiff::Timestamp;
use semcast_signal::arib::NptReference;
use semcast_signal::{MediaTime, Stamp, When};

use crate::pcr::{PcrClock, Step};

#[derive(Debug, Default)]
pub(crate) struct ServiceClock {
    pub pcr: PcrClock,
    npt: Option<NptReference>,
    /// The reference that holds once the PCR restarts.
    next_npt: Option<NptReference>,
    /// The last time of day, and the media time at which it came.
    time_of_day: Option<(Timestamp, Option<MediaTime>)>,
    pub programme_start: Option<Timestamp>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Placement {
    At(MediaTime),
    /// Its time has come, though no media time can be put to it.
    Reached,
    /// Normal play time stands still short of it.
    Paused,
    /// The stream has not given the reference that it needs.
    Unknown,
}

impl ServiceClock {
    pub fn handle_pcr(&mut self, pcr: Stamp, discontinuous: bool) -> Step {
        let step = self.pcr.handle(pcr, discontinuous);
        if step == Step::Restarted {
            self.npt = self.next_npt.take();
            self.time_of_day = None;
        }
        if let Some((_, arrived)) = &mut self.time_of_day {
            *arrived = arrived.or(self.pcr.now());
        }
        step
    }

    /// Says whether the reference in force changed.
    pub fn handle_npt_reference(&mut self, reference: NptReference) -> bool {
        self.next_npt = if reference.post_discontinuity || self.pcr.is_doubtful() {
            Some(reference)
        } else {
            self.next_npt.filter(|next| next.post_discontinuity)
        };
        let applies_now = !reference.post_discontinuity || self.npt.is_none();
        applies_now && self.npt.replace(reference) != Some(reference)
    }

    /// Says whether the time changed. It has whole seconds, so its first telling is the most exact.
    pub fn handle_time_of_day(&mut self, now: Timestamp) -> bool {
        let changed = self.time_of_day.is_none_or(|(last, _)| last != now);
        if changed {
            self.time_of_day = Some((now, self.pcr.latest()));
        }
        changed
    }

    pub fn place(&self, when: When) -> Placement {
        match when {
            When::Now => Placement::Reached,
            When::Pts(pts) => Placement::At(self.pcr.time_of(pts)),
            When::Npt(npt) => self.npt.map_or(Placement::Unknown, |reference| self.place_npt(npt, reference)),
            When::Clock(instant) => self.place_instant(instant),
            When::IntoProgramme(offset) => {
                let instant = self.programme_start.and_then(|start| start.checked_add(offset).ok());
                instant.map_or(Placement::Unknown, |instant| self.place_instant(instant))
            }
        }
    }

    fn place_npt(&self, npt: Stamp, reference: NptReference) -> Placement {
        let ahead = npt.since(reference.npt);
        let ticks = if reference.numerator > 0 && reference.denominator > 0 {
            ahead * i64::from(reference.denominator) / i64::from(reference.numerator)
        } else if ahead <= 0 {
            // Time ran normally up to the pause.
            ahead
        } else {
            return Placement::Paused;
        };
        // Past half the stamp's range, a slow scale would wrap round to a wrong time.
        match ticks / ((1 << 32) + 1) {
            ..0 => Placement::Reached,
            0 => Placement::At(self.pcr.time_of(Stamp::new(reference.stc.ticks().wrapping_add_signed(ticks)))),
            1.. => Placement::Paused,
        }
    }

    fn place_instant(&self, instant: Timestamp) -> Placement {
        match self.time_of_day {
            Some((time, Some(arrived))) => Placement::At(arrived + instant.duration_since(time)),
            Some((time, None)) if time >= instant => Placement::Reached,
            _ => Placement::Unknown,
        }
    }
}
