//! The gateway's side of opening a link to a device.

use std::time::Duration;

use anyhow::{Context, bail, ensure};
use semcast_io::net::{self, Dialled, LimitCounts};
use semcast_sdk::Sequence;
use semcast_sdk::link::{Challenge, Frame, Side, random_hex};
use tokio::time::timeout;

use super::MAX_FRAME;
use crate::events;

const TIMEOUT: Duration = Duration::from_secs(5);

/// What a device says of itself once it has taken the secret.
pub struct Introduction {
    pub id: Option<String>,
    pub name: Option<String>,
}

/// A device that has proved itself, and has been sent nothing but a challenge.
pub struct Proven {
    pub url: String,
    pub after: Option<Sequence>,
    socket: Dialled,
    welcome: Frame,
}

pub async fn pair(url: &str, gateway: &str, secret: &str, limits: &LimitCounts) -> anyhow::Result<Introduction> {
    in_time(async {
        let (mut socket, _) = net::dial(url, MAX_FRAME, limits).await?;
        let offer = Frame::Pair { gateway: gateway.into(), secret: secret.into() };
        let answer = ask(&mut socket, &offer).await.context("it did not pair; if it was paired before, reset it")?;
        let Frame::Paired { id, name } = answer else { bail!("it does not answer as a semcast device") };
        socket.close(1000.into(), "paired").await;
        Ok(Introduction { id, name })
    })
    .await
}

pub async fn challenge(url: String, gateway: &str, secret: &str, limits: &LimitCounts) -> anyhow::Result<Proven> {
    in_time(async {
        let (mut socket, address) = net::dial(&url, MAX_FRAME, limits).await?;
        let (own_nonce, address) = (random_hex(16), address.to_string());
        let hello = Frame::Hello { gateway: gateway.into(), nonce: own_nonce.clone(), address: address.clone() };
        let Frame::Proof { nonce, proof, after } = ask(&mut socket, &hello).await? else { bail!("it gave no proof") };
        let challenge = Challenge { secret, gateway_nonce: &own_nonce, device_nonce: &nonce, address: &address };
        ensure!(challenge.is_met(Side::Device, &proof), "what answers at {address} does not know the device's secret");
        Ok(Proven { url, after, socket, welcome: Frame::Welcome { proof: challenge.proof(Side::Gateway) } })
    })
    .await
}

impl Proven {
    pub async fn welcome(mut self) -> Dialled {
        // A failure shows at the socket's next use.
        self.socket.send(events::to_json(&self.welcome)).await;
        self.socket
    }
}

async fn ask(socket: &mut Dialled, frame: &Frame) -> anyhow::Result<Frame> {
    socket.send(events::to_json(frame)).await;
    let answer = socket.receive().await.context("it hung up")?;
    serde_json::from_slice(&answer).ok().context("it does not answer as a semcast device")
}

async fn in_time<T>(exchange: impl Future<Output = anyhow::Result<T>>) -> anyhow::Result<T> {
    timeout(TIMEOUT, exchange).await.ok().with_context(|| format!("no answer in {TIMEOUT:?}"))?
}
