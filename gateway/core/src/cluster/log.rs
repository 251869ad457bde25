//! One JetStream stream. A key-value bucket is one too, with a subject for each key.
//!
//! The client's own key-value calls cannot be repeated safely after a lost answer, and read from any replica. These
//! carry an id against doubling, and ask the leader.

use std::time::Duration;

use async_nats::jetstream::stream;
use async_nats::{Client, HeaderMap, Request, RequestErrorKind};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use semcast_sdk::link::random_hex;
use serde_json::{Value, json};
use tokio::time::{Instant, sleep, timeout};

use crate::store::StoreError;

pub(super) const ANSWER_TIME: Duration = Duration::from_secs(2);
/// How long someone who waits is kept waiting. Servers choose a new leader within it.
pub const TIMEOUT: Duration = Duration::from_secs(15);
pub const RETRY: Duration = Duration::from_millis(200);

const NO_MESSAGE: u64 = 10037;
const WRONG_LAST_SEQUENCE: u64 = 10071;

#[derive(Clone)]
pub struct Log {
    pub(super) client: Client,
    pub(super) stream: String,
    pub(super) prefix: String,
    /// It tells this stream from a later one of the same name.
    description: Option<String>,
}

pub enum Appended {
    At(u64),
    /// The key's last message is not the expected one, but this; 0 for none.
    Conflict(u64),
}

#[derive(Clone, Debug, thiserror::Error)]
pub enum Failure {
    #[error("NATS is unavailable: {0}")]
    Unavailable(String),
    /// Trying again will not help.
    #[error("NATS refuses: {0}")]
    Refused(String),
}

impl From<Failure> for StoreError {
    fn from(failure: Failure) -> Self {
        Self(failure.to_string())
    }
}

impl Log {
    pub(super) fn new(client: &Client, config: &stream::Config, prefix: String) -> Self {
        Self { client: client.clone(), stream: config.name.clone(), prefix, description: config.description.clone() }
    }

    /// One try. Another with the same `id` adds nothing more.
    pub async fn append(
        &self,
        key: &str,
        id: &str,
        mut headers: HeaderMap,
        payload: Bytes,
        expected: Option<u64>,
    ) -> Result<Appended, Failure> {
        headers.insert("Nats-Msg-Id", id);
        if let Some(expected) = expected {
            headers.insert("Nats-Expected-Last-Subject-Sequence", expected.to_string());
        }
        let answer =
            self.ask(format!("{}{key}", self.prefix), Request::new().headers(headers).payload(payload)).await?;
        if answer["error"]["err_code"] == WRONG_LAST_SEQUENCE {
            let last = answer["error"]["description"].as_str().and_then(|text| text.rsplit(' ').next()?.parse().ok());
            let last = last.filter(|&last| Some(last) != expected);
            return last.map(Appended::Conflict).ok_or_else(|| Failure::Unavailable("it is busy".into()));
        }
        let sequence = checked(answer)?["seq"].as_u64().filter(|&sequence| sequence > 0);
        sequence.map(Appended::At).ok_or_else(|| Failure::Unavailable("it gave no sequence".into()))
    }

    /// Sets a key, or with `None` deletes it.
    pub async fn put(&self, key: &str, value: Option<String>, expected: Option<u64>) -> Result<Appended, Failure> {
        let (id, mut headers) = (random_hex(12), HeaderMap::new());
        if value.is_none() {
            headers.insert("KV-Operation", "DEL");
        }
        let payload = Bytes::from(value.unwrap_or_default());
        with_retries(|| self.append(key, &id, headers.clone(), payload.clone(), expected)).await
    }

    /// A key's revision and value.
    pub async fn get(&self, key: &str) -> Result<Option<(u64, Vec<u8>)>, Failure> {
        let wanted = json!({"last_by_subj": format!("{}{key}", self.prefix)});
        with_retries(|| async {
            let answer = self.call("STREAM.MSG.GET", &wanted).await?;
            if answer["error"]["err_code"] == NO_MESSAGE {
                return Ok(None);
            }
            let message = &checked(answer)?["message"];
            let value = message["data"].as_str().and_then(|data| BASE64_STANDARD.decode(data).ok());
            Ok(message["seq"].as_u64().zip(value.filter(|value| !value.is_empty())))
        })
        .await
    }

    /// The last sequence before those that are kept, and the last of all.
    pub async fn extent(&self) -> Result<(u64, u64), Failure> {
        let info = checked(self.call("STREAM.INFO", &json!({})).await?)?;
        if info["config"]["description"].as_str() != self.description.as_deref() {
            return Err(Failure::Refused(format!("the stream {} was replaced; restart this gateway", self.stream)));
        }
        let at = |name| info["state"][name].as_u64().unwrap_or_default();
        let last = at("last_seq");
        Ok((if at("messages") == 0 { last } else { at("first_seq").saturating_sub(1) }, last))
    }

    pub(super) async fn call(&self, method: &str, body: &Value) -> Result<Value, Failure> {
        self.ask(format!("$JS.API.{method}.{}", self.stream), Request::new().payload(body.to_string().into())).await
    }

    async fn ask(&self, subject: String, request: Request) -> Result<Value, Failure> {
        // The client would hold the request, and send it long after its sender was told that it failed.
        if self.client.connection_state() != async_nats::connection::State::Connected {
            return Err(Failure::Unavailable("no server can be reached".into()));
        }
        let answer = timeout(ANSWER_TIME, self.client.send_request(subject, request)).await;
        let answer = answer.map_err(|_| Failure::Unavailable("it does not answer".into()))?;
        let answer = answer.map_err(|error| match error.kind() {
            RequestErrorKind::MaxPayloadExceeded => Failure::Refused(error.to_string()),
            RequestErrorKind::NoResponders => Failure::Unavailable(format!("no server leads {}", self.stream)),
            _ => Failure::Unavailable(error.to_string()),
        })?;
        serde_json::from_slice(&answer.payload).map_err(|_| Failure::Unavailable("its answer is not JSON".into()))
    }
}

pub(super) fn checked(answer: Value) -> Result<Value, Failure> {
    let Some(error) = answer.get("error") else { return Ok(answer) };
    let why = error["description"].as_str().unwrap_or_default().to_owned();
    Err(if error["code"] == 400 { Failure::Refused(why) } else { Failure::Unavailable(why) })
}

pub(super) async fn with_retries<T, F: Future<Output = Result<T, Failure>>>(
    try_once: impl Fn() -> F,
) -> Result<T, Failure> {
    let deadline = Instant::now() + TIMEOUT;
    loop {
        match try_once().await {
            Err(Failure::Unavailable(_)) if Instant::now() < deadline => sleep(RETRY).await,
            outcome => return outcome,
        }
    }
}
