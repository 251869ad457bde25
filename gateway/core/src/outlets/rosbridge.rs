//! Publishes each event as a ROS string, which needs nothing installed on the robot but rosbridge.

use std::time::Duration;

use anyhow::{Context, bail, ensure};
use serde_json::{Value, json};
use tokio::time::timeout;
use tracing::warn;
use url::Url;

use super::Queue;
use semcast_io::net;

const TIMEOUT: Duration = Duration::from_secs(5);
const MAX_FRAME: usize = 256 << 10;

pub async fn run(url: Url, topic: String, limits: net::LimitCounts, mut queue: Queue) {
    while let Err(error) = publish(&url, &topic, &limits, &mut queue).await {
        let wait = queue.failed(error);
        if queue.pause(wait).await.is_none() {
            return;
        }
    }
}

async fn publish(url: &Url, topic: &str, limits: &net::LimitCounts, queue: &mut Queue) -> anyhow::Result<()> {
    let (mut socket, _) =
        timeout(TIMEOUT, net::dial(url.as_str(), MAX_FRAME, limits)).await.ok().context("no answer")??;
    let advertise = json!({"op": "advertise", "topic": topic, "type": "std_msgs/String"});
    ensure!(socket.send(advertise.to_string()).await, "the robot hung up");
    queue.worked();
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
                let Some((entry, _)) = next else { break };
                let message = json!({"op": "publish", "topic": topic, "msg": {"data": entry.json.as_str()}});
                let is_sent = socket.send(message.to_string()).await;
                queue.health.count(is_sent);
                ensure!(is_sent, "the robot stopped reading");
            }
        }
    }
    socket.close_for_stop().await;
    Ok(())
}
