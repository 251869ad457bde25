//! A source that only takes reports, so that a player which reports by itself has a name, a delay and a library.

use semcast_io::input::Interruption;

use super::reports::Steering;
use super::{Source, SourceContext};
use crate::registry::{KeyError, Keys};

pub const SCHEME: &str = "reports";

pub struct Room;

impl Room {
    pub fn open(input: &str, _: &mut Keys<'_>) -> Result<Self, KeyError> {
        let rest = input.split_once(':').map_or("", |(_, rest)| rest);
        if rest.trim_matches('/').is_empty() {
            Ok(Self)
        } else {
            Err(KeyError::new("input", "write it as reports:, with nothing after that"))
        }
    }
}

impl Source for Room {
    async fn play(&mut self, context: &mut SourceContext) -> Result<(), Interruption> {
        context.reports.set_steering(Steering::Room);
        context.parts.health.up_as("listening", None).await;
        std::future::pending().await
    }
}
