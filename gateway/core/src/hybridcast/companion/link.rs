//! Stays connected to the chosen TV.

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use futures_util::{Stream, StreamExt, stream};
use semcast_io::locked;
use semcast_sdk::Backoff;
use semcast_sdk::hybridcast::{Channel, FollowedTv};
use tokio::time::{Instant, sleep};

use super::{Choice, Companion, Translator, Tv};
use crate::devices::Devices;
use crate::hybridcast::frames::Frame;

const FIRST_REDIAL: Duration = Duration::from_millis(500);
/// A TV is off for most of the day, and is to be followed soon after it is turned on.
const LAST_REDIAL: Duration = Duration::from_secs(10);
/// Nothing announces a change of channel.
const ASK_EVERY: Duration = Duration::from_secs(1);
const HUNG_UP: &str = "the TV hung up";

impl Companion {
    pub(super) async fn stay_with(
        &self,
        choice: &Choice,
        devices: &Devices,
        translator: &mut Translator,
    ) -> Infallible {
        let mut backoff = Backoff::new(FIRST_REDIAL, LAST_REDIAL);
        loop {
            let started = Instant::now();
            let Err(problem) = self.converse(choice, devices, translator).await;
            let was_connected = self.following.borrow().as_ref().is_some_and(|now| now.connected);
            let problem = format!("{problem:#}");
            self.update(|now| (now.connected, now.channel, now.problem) = (false, None, Some(problem.clone())));
            translator.down(if was_connected { "ended" } else { "unreachable" }, problem).await;
            if was_connected && started.elapsed() >= LAST_REDIAL {
                backoff.reset();
            }
            sleep(backoff.next_wait()).await;
        }
    }

    async fn converse(
        &self,
        choice: &Choice,
        devices: &Devices,
        translator: &mut Translator,
    ) -> anyhow::Result<Infallible> {
        let tv = Arc::new(self.locate(choice).await?);
        *locked(&self.located) = Some(tv.clone());
        self.update(|now| now.tv = tv.about.clone());
        let mut socket = tv.connect(&devices.metrics.limits).await?;
        let (mut replies, mut channels) = (devices.replies.subscribe(), pin!(channels(&tv)));
        self.update(|now| (now.connected, now.problem) = (true, None));
        translator.up().await;
        ensure!(socket.send(Frame::AskForOffer.to_json()).await, HUNG_UP);
        loop {
            tokio::select! {
                frame = socket.receive() => match Frame::parse(&frame.context(HUNG_UP)?) {
                    Some(Frame::ToCompanion(text)) => translator.text(text).await,
                    Some(Frame::Offer(offer)) => translator.offer(offer).await,
                    _ => {}
                },
                reply = replies.recv() => match reply {
                    Ok(reply) => ensure!(socket.send(Frame::ToTv(reply.to_string()).to_json()).await, HUNG_UP),
                    Err(_) => devices.metrics.limits.met("reply_queue", "the TV reads too slowly, and misses replies"),
                },
                Some(asked) = channels.next() => match asked {
                    Ok(channel) => {
                        self.update(|now| (now.channel, now.problem) = (channel.clone(), None));
                        translator.channel(channel).await;
                    }
                    Err(problem) => {
                        self.update(|now| now.problem = Some(format!("its channel is not known: {problem:#}")));
                        // A TV that is unplugged closes nothing.
                        socket.probe().await;
                    }
                },
            }
            tokio::task::coop::consume_budget().await;
        }
    }

    fn update(&self, change: impl FnOnce(&mut FollowedTv)) {
        self.following.send_modify(|now| now.as_mut().map_or((), change));
    }
}

/// What the TV shows, each time that it is asked. The list is asked for a name only when the channel has changed.
fn channels(tv: &Tv) -> impl Stream<Item = anyhow::Result<Option<Channel>>> {
    let ask = async move |(wait, mut last): (Duration, Option<Channel>)| {
        tv.control.as_ref()?;
        sleep(wait).await;
        let resource = match tv.resource().await {
            Ok(resource) => resource,
            Err(problem) => return Some((Err(problem), (ASK_EVERY, last))),
        };
        if !resource.is_broadcast() {
            last = None;
        } else if last.as_ref().is_none_or(|last| last.resource != resource) {
            let listed = tv.channels().await.unwrap_or_default().into_iter().find(|one| one.resource == resource);
            last = Some(listed.unwrap_or(Channel { resource, ..Channel::default() }));
        }
        Some((Ok(last.clone()), (ASK_EVERY, last)))
    };
    stream::unfold((Duration::ZERO, None), ask).fuse()
}
