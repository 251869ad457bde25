//! Publishes each event as a ROS string, which needs nothing installed on the robot but rosbridge.

use std::time::Duration;

use anyhow::{Context, bail, ensure};
use semcast_io::net;
use serde_json::{Value, json};
use tokio::time::timeout;
use tracing::warn;
use url::Url;

use super::outlet::{Outlet, OutletContext};
use crate::registry::{KeyError, Keys};

const TIMEOUT: Duration = Duration::from_secs(5);
const MAX_FRAME: usize = 256 << 10;

pub struct Rosbridge {
    url: Url,
    topic: String,
}

impl Rosbridge {
    pub fn open(keys: &mut Keys<'_>) -> Result<Self, KeyError> {
        let topic = keys.text("topic")?.unwrap_or_else(|| "/semcast/events".into());
        Ok(Self { url: keys.outlet_url(["ws", "wss"])?, topic })
    }
}

impl Outlet for Rosbridge {
    async fn run(&mut self, OutletContext { queue, services, .. }: &mut OutletContext) -> anyhow::Result<()> {
        let dialling = net::dial(self.url.as_str(), MAX_FRAME, &services.metrics.limits);
        let (mut socket, _) = timeout(TIMEOUT, dialling).await.ok().context("no answer")??;
        let advertise = json!({"op": "advertise", "topic": self.topic, "type": "std_msgs/String"});
        ensure!(socket.send(advertise.to_string()).await, "the robot hung up");
        queue.connected();
        let mut has_complained = false;
        loop {
            tokio::select! {
                biased;
                frame = socket.receive() => {
                    let Some(frame) = frame else { bail!("the robot hung up") };
                    let said: Value = serde_json::from_slice(&frame).unwrap_or_default();
                    if said["level"] == "error" && !std::mem::replace(&mut has_complained, true) {
                        warn!(said = ?said["msg"].as_str(), "rosbridge reports an error");
                    }
                }
                next = queue.next() => {
                    let Some(event) = next else { break };
                    let message = json!({"op": "publish", "topic": self.topic, "msg": {"data": event.json()}});
                    ensure!(socket.send(message.to_string()).await, "the robot stopped reading");
                    queue.sent();
                }
            }
        }
        socket.close_for_stop().await;
        Ok(())
    }
}
