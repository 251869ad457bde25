//! A TV's REST routes.

use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use axum::http::header::CONTENT_TYPE;
use axum::http::{HeaderMap, StatusCode};
use semcast_io::fetch::{read_body, within};
use semcast_sdk::hybridcast::{Channel, Resource, Tuning};
use semcast_signal::web_url;
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::time::{sleep, timeout};
use url::Url;

use super::tv::{MAX_ANSWER, NOT_ADMITTED, TIMEOUT, explained};
use super::{Tv, TvError};
use crate::hybridcast::label;

const MAX_CHANNELS: usize = 2048;
const TASK_TIMEOUT: Duration = Duration::from_secs(15);
const ASK_EVERY: Duration = Duration::from_millis(200);

impl Tv {
    /// The channel on screen.
    pub async fn resource(&self) -> anyhow::Result<Resource> {
        let body = self.call("status", None).await?;
        Resource::deserialize(&body["status"]["resource"]).context("the TV's status names no channel")
    }

    pub async fn channels(&self) -> anyhow::Result<Vec<Channel>> {
        Ok(channels_in(&self.call("channels?media=ALL", None).await?))
    }

    pub async fn tune(&self, Tuning { channel, app }: Tuning) -> Result<(), TvError> {
        if app.as_ref().is_some_and(|app| web_url(None, &app.ait_uri).is_none()) {
            return Err(TvError::Invalid("ait_uri is not an http or https URL".into()));
        }
        let resource = match &channel {
            Some(wanted) => pick(self.channels().await, wanted.trim())?,
            None if app.is_some() => self.resource().await?,
            None => return Err(TvError::Invalid("it needs a channel, an app or both".into())),
        };
        // The protocol's schema requires `hybridcast` when it only tunes, too.
        let (mode, app) = (if app.is_some() { "app" } else { "tune" }, app.unwrap_or_default());
        let app = json!({"aiturl": app.ait_uri, "orgid": app.org_id, "appid": app.app_id});
        let body = json!({"resource": resource, "hybridcast": app});
        let accepted = self.call(&format!("hybridcast?mode={mode}"), Some(body)).await?;
        let done = timeout(TASK_TIMEOUT, self.outcome(&accepted["taskid"])).await;
        Ok(done.map_err(|_| anyhow!("the TV has not finished in {TASK_TIMEOUT:?}"))??)
    }

    /// A TV reports only its latest task, and may report the one before for a moment.
    async fn outcome(&self, id: &Value) -> anyhow::Result<()> {
        let mut has_begun = false;
        loop {
            let task = self.call("hybridcast", None).await?;
            let is_ours = task["taskid"] == *id;
            ensure!(is_ours || !has_begun, "another companion's request has taken its place");
            has_begun = is_ours;
            match task["result"]["status"].as_str().filter(|_| is_ours) {
                Some("Done") => return Ok(()),
                Some("Error") => bail!("the TV says: {}", text(&task["result"]["message"])),
                _ => sleep(ASK_EVERY).await,
            }
        }
    }

    /// Posts `body` if there is one. Gives the answer's own `body`.
    async fn call(&self, route: &str, body: Option<Value>) -> anyhow::Result<Value> {
        let base = self.control.as_ref().context("the TV offers no control routes")?;
        let url = Url::parse(&format!("{}/{route}", base.as_str().trim_end_matches('/')))?;
        let exchange = async {
            let answer = match body {
                Some(body) => {
                    self.fetcher
                        .post(&url)?
                        .header(CONTENT_TYPE, "application/json")
                        .body(body.to_string())
                        .send()
                        .await?
                }
                None => self.fetcher.open(url, HeaderMap::new()).await?,
            };
            Ok((answer.status(), read_body(answer, MAX_ANSWER).await?))
        };
        let (status, bytes) = within(TIMEOUT, exchange).await.map_err(explained)?;
        ensure!(status != StatusCode::UNAUTHORIZED, NOT_ADMITTED);
        let mut answer: Value = serde_json::from_slice(&bytes).unwrap_or_default();
        let code = answer["head"]["code"].as_u64().filter(|_| status.is_success()).unwrap_or(status.as_u16().into());
        ensure!((200..300).contains(&code), "the TV refuses: {code} {}", text(&answer["head"]["message"]));
        answer.get_mut("body").map(Value::take).context("the TV's answer is not Hybridcast Connect's JSON")
    }
}

/// One that cannot be read costs only itself.
fn channels_in(body: &Value) -> Vec<Channel> {
    let lists = items(&body["media"]).flat_map(|media| {
        items(&media["channels"]).filter_map(|channel| {
            Some(Channel {
                resource: Resource::deserialize(&channel["resource"]).ok()?,
                media: text(&media["type"]),
                number: text(&channel["logical_channel_number"]),
                name: text(&channel["broadcast_channel_name"]),
            })
        })
    });
    lists.take(MAX_CHANNELS).collect()
}

/// Ids work even where the TV does not list the channel.
fn pick(channels: anyhow::Result<Vec<Channel>>, wanted: &str) -> Result<Resource, TvError> {
    if let Ok([network, stream, service]) =
        wanted.split('.').map(str::parse).collect::<Result<Vec<u16>, _>>().as_deref()
    {
        let given = Resource::new(*network, *stream, *service);
        let mut listed = channels.unwrap_or_default().into_iter().map(|channel| channel.resource);
        return Ok(listed.find(|listed| listed.to_string() == given.to_string()).unwrap_or(given));
    }
    let fits = |said: &str| !said.is_empty() && said.to_lowercase() == wanted.to_lowercase();
    let same_number = |said: &str| said.parse::<u32>().is_ok_and(|number| wanted.parse() == Ok(number));
    let mut fitting = channels?;
    fitting.retain(|channel| fits(&channel.name) || fits(&channel.number) || same_number(&channel.number));
    match &fitting[..] {
        [] => Err(TvError::NotFound(format!("the TV lists no channel {wanted:?}"))),
        [channel] => Ok(channel.resource),
        [first, second, ..] => Err(TvError::Invalid(format!(
            "several channels are {wanted:?}; use ids, such as {} or {}",
            first.resource, second.resource
        ))),
    }
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

fn text(said: &Value) -> String {
    label(said.as_str().unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn a_channel_is_found_by_name_number_or_ids(number in 1..999u16, stream: u16, name in "[a-z]{1,9}") {
            let resource = json!({"original_network_id": 11, "tlv_stream_id": stream, "service_id": number});
            let listed = |name: &str| json!({"logical_channel_number": format!("{number:03}"), "resource": resource, "broadcast_channel_name": name});
            let channels = channels_in(&json!({"media": [7, {"type": "ABS", "channels": [{"resource": "?"}, listed(&name)]}]}));
            for wanted in [name.to_uppercase(), number.to_string(), format!("11.{stream}.{number}")] {
                prop_assert_eq!(&json!(pick(Ok(channels.clone()), &wanted)?), &resource);
            }
            prop_assert!(matches!(pick(Ok(channels.clone()), "1000"), Err(TvError::NotFound(_))));
            prop_assert!(matches!(pick(Ok([&channels[..], &channels].concat()), &name), Err(TvError::Invalid(_))));
        }
    }
}
