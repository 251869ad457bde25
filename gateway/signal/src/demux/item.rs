//! What a [`Demux`](super::Demux) reads, each thing under its own type.

use super::Signal;
use crate::{Carrier, Label, Message, Stamp, When};

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Item {
    Signal(Signal),
    Trigger(CaptionTrigger),
    /// The time stamp of a service's first picture, from which a player counts its position.
    FirstPicture {
        service: u16,
        pts: Stamp,
    },
}

/// A trigger that came in a picture's captions, and counts when that picture is on screen.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CaptionTrigger {
    pub service: u16,
    pub text: String,
    /// It is for direct execution, and names no table.
    pub is_direct: bool,
    pub pts: Stamp,
}

impl Item {
    /// As [`Demux::push`](super::Demux::push) gives it, where a trigger is a silent message.
    pub(super) fn into_signal(self) -> Option<Signal> {
        match self {
            Self::Signal(signal) => Some(signal),
            Self::Trigger(CaptionTrigger { service, text, is_direct, pts }) => {
                let labels = is_direct.then_some(("direct", Label::Number(1))).into_iter().collect();
                let plain = Message::new(Carrier::Trigger, text.into());
                let message = Message { service: Some(service), is_silent: true, labels, ..plain };
                Some(Signal::Message(message.into(), When::Pts(pts)))
            }
            Self::FirstPicture { .. } => None,
        }
    }
}
