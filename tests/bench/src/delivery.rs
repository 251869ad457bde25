//! From a message on the TV's socket to its event at the last listener.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use futures_util::{SinkExt, StreamExt};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tokio::net::TcpStream;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::{MaybeTlsStream, WebSocketStream, connect_async_with_config};

use crate::gateway::Gateway;
use crate::{GOAL, percentile};

const WARM_UP: usize = 20;
const MESSAGES: usize = 300;
/// Each message finds the gateway idle, as a goal does.
const PAUSE: Duration = Duration::from_millis(5);

type Socket = WebSocketStream<MaybeTlsStream<TcpStream>>;

pub async fn run(binary: &Path) -> anyhow::Result<()> {
    let (_, ceiling) = getrlimit(Resource::RLIMIT_NOFILE)?;
    setrlimit(Resource::RLIMIT_NOFILE, ceiling, ceiling)?;
    for count in [10, 1000] {
        let gateway = Gateway::start(binary)?;
        let (mut tv, mut listeners, mut times) = (connect(&gateway.url("tv")).await?, Vec::new(), Vec::new());
        for _ in 0..count {
            listeners.push(connect(&gateway.url("events")).await?);
        }
        for _ in 0..WARM_UP + MESSAGES {
            tokio::time::sleep(PAUSE).await;
            let start = Instant::now();
            tv.send(format!(r#"{{"private_data":{GOAL}}}"#).into()).await?;
            for listener in &mut listeners {
                expect_goal(listener).await?;
            }
            times.push(start.elapsed());
            expect_goal(&mut tv).await?;
        }
        let (median, slow) = (percentile(&mut times[WARM_UP..], 50), percentile(&mut times[WARM_UP..], 99));
        let (shared_once, resident) = (gateway.memory("Pss")?, gateway.memory("Rss")?);
        println!(
            "{count} listeners: median {median:.2?}, 99% {slow:.2?}; PSS {shared_once:.1} MB, RSS {resident:.1} MB"
        );
    }
    Ok(())
}

async fn connect(url: &str) -> anyhow::Result<Socket> {
    Ok(connect_async_with_config(url, Some(WebSocketConfig::default().read_buffer_size(1024)), true).await?.0)
}

async fn expect_goal(socket: &mut Socket) -> anyhow::Result<()> {
    loop {
        let frame = socket.next().await.context("the gateway hung up")??;
        if frame.is_text() {
            ensure!(frame.to_text()?.contains(r#""subject":"goal""#), "not a goal: {frame}");
            return Ok(());
        }
    }
}
