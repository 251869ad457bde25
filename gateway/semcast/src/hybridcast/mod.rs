//! Hybridcast Connect, as a companion and as a receiver.

use std::sync::Arc;

use crate::api::Api;
use crate::lane::Lanes;
use crate::{config, outlets};

#[derive(Clone, Default)]
pub struct Settings {}

pub struct Hybridcast {}

impl Hybridcast {
    pub async fn open(_settings: &config::Settings, _context: &outlets::Context) -> anyhow::Result<Self> {
        Ok(Self {})
    }

    pub async fn start(_api: &Arc<Api>, _lanes: &Lanes) -> anyhow::Result<()> {
        Ok(())
    }
}
