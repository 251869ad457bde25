//! Which triggers to send when: the time base, and each activation through its window.

use jiff::SignedDuration;
use semcast_signal::atsc::{MAX_CAPTION_TRIGGER, Trigger};

use super::position::{SECOND, duration, ticks};
use super::queue::{SendQueue, add_to};
use super::sender::REPEAT;
use super::{Error, Planned, Triggers};
use crate::tables::{digits, event_of};

const TIME_BASE_EVERY: i64 = SECOND;
/// An activation names its time, so it can come early.
const LEAD: i64 = 2 * SECOND;
/// However many cues share a moment.
const MAX_IN_PICTURE: usize = 32;

#[derive(Debug)]
pub(super) struct Schedule {
    settings: Triggers,
    window: i64,
    /// By the position of their first sending.
    coming: SendQueue<Activation>,
    /// By the position of their next.
    repeating: SendQueue<Activation>,
    time_base_at: i64,
}

#[derive(Debug)]
enum Activation {
    Cue(SignedDuration, usize),
    Live { trigger: String, until: i64 },
}

/// Fails if the longest trigger of these cues would not fit in captions.
fn check_length(settings: &Triggers, cues: &[Planned]) -> Result<(), Error> {
    let longest_time_base = time_base(settings, SignedDuration::from_hours(48));
    let mut triggers = cues.iter().map(|cue| activation(settings, cue.at, cue.index)).chain([longest_time_base]);
    triggers.find(|trigger| trigger.len() > MAX_CAPTION_TRIGGER).map_or(Ok(()), |long| Err(Error::TriggerTooLong(long)))
}

impl Schedule {
    pub fn new(settings: Triggers, cues: &[Planned], window: i64) -> Result<Self, Error> {
        check_length(&settings, cues)?;
        let coming = cues.iter().map(|cue| (ticks(cue.at) - LEAD, Activation::Cue(cue.at, cue.index))).collect();
        Ok(Self { settings, window, coming, repeating: SendQueue::new(), time_base_at: 0 })
    }

    /// The time bases after it name its version too, or a receiver would fetch the tables again for each.
    pub fn add_live(&mut self, now: i64, trigger: &Trigger) -> Result<(), Error> {
        if trigger.text.len() > MAX_CAPTION_TRIGGER {
            return Err(Error::TriggerTooLong(trigger.text.clone()));
        }
        let version = trigger.version.filter(|_| trigger.locator == self.settings.locator);
        self.settings.version = version.unwrap_or(self.settings.version);
        add_to(&mut self.coming, now, Activation::Live { trigger: trigger.text.clone(), until: now + self.window });
        Ok(())
    }

    /// The triggers for the picture at this position. Repeats wait for a picture that has no other.
    pub fn take(&mut self, now: i64) -> Vec<String> {
        let mut triggers = Vec::new();
        if self.time_base_at <= now {
            triggers.push(time_base(&self.settings, duration(now)));
            self.time_base_at = now + TIME_BASE_EVERY;
        }
        // Only what would otherwise be late shares a picture.
        let may_go =
            |count: usize, at: i64| at <= now && (count == 0 || (at + LEAD / 2 <= now && count < MAX_IN_PICTURE));
        while let Some((_, activation)) =
            self.coming.pop_front_if(|(at, one)| may_go(triggers.len(), *at) || one.is_live())
        {
            triggers.push(self.send(now, activation));
        }
        while triggers.is_empty()
            && let Some((_, activation)) = self.repeating.pop_front_if(|(at, _)| *at <= now)
        {
            if now <= self.until(&activation) {
                triggers.push(self.send(now, activation));
            }
        }
        triggers
    }

    fn send(&mut self, now: i64, one: Activation) -> String {
        let text = match &one {
            Activation::Cue(at, index) => activation(&self.settings, *at, *index),
            Activation::Live { trigger, .. } => trigger.clone(),
        };
        if now + REPEAT <= self.until(&one) {
            self.repeating.push_back((now + REPEAT, one));
        }
        text
    }

    fn until(&self, activation: &Activation) -> i64 {
        match activation {
            Activation::Cue(at, _) => ticks(*at) + self.window,
            Activation::Live { until, .. } => *until,
        }
    }
}

impl Activation {
    fn is_live(&self) -> bool {
        matches!(self, Self::Live { .. })
    }
}

fn time_base(Triggers { locator, dialect, version, .. }: &Triggers, now: SignedDuration) -> String {
    format!("{locator}?m={}&v={version}", digits(now, *dialect))
}

/// The version is left to the time base where it would not fit.
fn activation(Triggers { locator, dialect, version, .. }: &Triggers, at: SignedDuration, index: usize) -> String {
    let event = event_of(index);
    let short = format!("{locator}?e={}.{}&t={}", event.app.unwrap_or_default(), event.event, digits(at, *dialect));
    Some(format!("{short}&v={version}")).filter(|whole| whole.len() <= MAX_CAPTION_TRIGGER).unwrap_or(short)
}
