//! One JetStream stream. A key-value bucket is one too, with a subject for each key.
//!
//! The client's own key-value calls cannot be repeated safely after a lost answer, and read from any replica. These
//! carry an id against doubling, and ask the leader.

use std::time::Duration;

use async_nats::header::{NATS_EXPECTED_LAST_SUBJECT_SEQUENCE, NATS_MESSAGE_ID};
use async_nats::jetstream::stream;
use async_nats::{HeaderMap, Request, RequestErrorKind};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use semcast_sdk::Backoff;
use semcast_sdk::link::random_hex;
use serde_json::{Value, json};
use tokio::time::{Instant, sleep, timeout};

use super::Connection;
use crate::store::StoreError;

pub(super) const ANSWER_TIME: Duration = Duration::from_secs(2);
/// How long someone who waits is kept waiting. Servers choose a new leader within it.
pub const TIMEOUT: Duration = Duration::from_secs(15);
pub const RETRY: Duration = Duration::from_millis(200);
/// The first wait for another write to be stored, which takes about one round trip between the servers.
const IN_FLIGHT_RETRY: Duration = Duration::from_millis(1);

const NO_MESSAGE: u64 = 10037;
const WRONG_LAST_SEQUENCE: u64 = 10071;
/// From nats-server 2.11, a cluster answers these while it stores another write with that id, or to that key.
const IN_FLIGHT: [u64; 2] = [10158, 10164];

/// Tells a write from a rival's with the same message id.
const WRITE_ID: &str = "Semcast-Write";

#[derive(Clone)]
pub struct Log {
    pub(super) client: Connection,
    pub(super) stream: String,
    pub(super) prefix: String,
    /// It tells this stream from a later one of the same name.
    description: Option<String>,
    replicas: usize,
}

pub enum Appended {
    At(u64),
    /// The key's last message is not the expected one, but this or a later one; 0 for none.
    Conflict(u64),
}

/// What the server says to a write.
#[derive(Debug, PartialEq)]
enum Answer {
    Stored(u64),
    /// This message has the same id.
    Duplicate(u64),
    /// This is the key's last message; 0 for none.
    WrongSequence(u64),
}

struct Stored {
    sequence: u64,
    headers: String,
    payload: Vec<u8>,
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
    pub(super) fn new(client: &Connection, config: &stream::Config, prefix: String) -> Self {
        Self {
            client: client.clone(),
            stream: config.name.clone(),
            prefix,
            description: config.description.clone(),
            replicas: config.num_replicas,
        }
    }

    pub fn is_replicated(&self) -> bool {
        self.replicas > 1
    }

    /// One try. If the stream has a message with the same id already, this gives its sequence and adds nothing.
    ///
    /// An old cluster may take two writes that expect the same sequence, so a caller cannot rely on `expected` alone.
    pub async fn append(
        &self,
        key: &str,
        headers: HeaderMap,
        payload: Bytes,
        expected: Option<u64>,
    ) -> Result<Appended, Failure> {
        Ok(match self.write(key, headers, payload, expected).await? {
            Answer::Stored(sequence) | Answer::Duplicate(sequence) => Appended::At(sequence),
            Answer::WrongSequence(last) => Appended::Conflict(last),
        })
    }

    /// Sets a key, or with `None` deletes it. Of all writes that expect one revision, at most one is stored.
    pub async fn put(&self, key: &str, value: Option<String>, expected: Option<u64>) -> Result<Appended, Failure> {
        let write_id = random_hex(12);
        let mut headers = HeaderMap::new();
        if value.is_none() {
            headers.insert("KV-Operation", "DEL");
        }
        let payload = Bytes::from(value.unwrap_or_default());
        let Some(revision) = expected else {
            headers.insert(NATS_MESSAGE_ID, write_id);
            return with_retries(|| self.append(key, headers.clone(), payload.clone(), None)).await;
        };
        // A cluster of nats-server 2.9.10 checks the expected sequence before it puts writes in order, but the message
        // id after. Rivals therefore share an id, and the server keeps the first.
        headers.insert(NATS_MESSAGE_ID, format!("{key}@{revision}"));
        headers.insert(WRITE_ID, write_id.as_str());
        let rival = match with_retries(|| self.write(key, headers.clone(), payload.clone(), expected)).await? {
            Answer::Stored(sequence) => return Ok(Appended::At(sequence)),
            Answer::Duplicate(sequence) | Answer::WrongSequence(sequence) => sequence,
        };
        // The rival may be an earlier try of this write, whose answer was lost.
        let own = self.last(key).await?.filter(|last| last.headers.contains(&write_id));
        Ok(own.map_or(Appended::Conflict(rival), |own| Appended::At(own.sequence)))
    }

    /// A key's revision and value.
    pub async fn get(&self, key: &str) -> Result<Option<(u64, Vec<u8>)>, Failure> {
        let last = self.last(key).await?.filter(|last| !last.payload.is_empty());
        Ok(last.map(|last| (last.sequence, last.payload)))
    }

    async fn last(&self, key: &str) -> Result<Option<Stored>, Failure> {
        let wanted = json!({"last_by_subj": format!("{}{key}", self.prefix)});
        with_retries(|| async {
            let answer = self.call("STREAM.MSG.GET", &wanted).await?;
            if answer["error"]["err_code"] == NO_MESSAGE {
                return Ok(None);
            }
            let message = &checked(answer)?["message"];
            let decoded = |name| message[name].as_str().and_then(|text| BASE64_STANDARD.decode(text).ok());
            Ok(message["seq"].as_u64().map(|sequence| Stored {
                sequence,
                headers: String::from_utf8_lossy(&decoded("hdrs").unwrap_or_default()).into_owned(),
                payload: decoded("data").unwrap_or_default(),
            }))
        })
        .await
    }

    /// Waits up to `ANSWER_TIME` for other writes that are in its way.
    async fn write(
        &self,
        key: &str,
        mut headers: HeaderMap,
        payload: Bytes,
        expected: Option<u64>,
    ) -> Result<Answer, Failure> {
        if let Some(expected) = expected {
            headers.insert(NATS_EXPECTED_LAST_SUBJECT_SEQUENCE, expected.to_string());
        }
        let deadline = Instant::now() + ANSWER_TIME;
        let mut backoff = Backoff::new(IN_FLIGHT_RETRY, RETRY);
        loop {
            let request = Request::new().headers(headers.clone()).payload(payload.clone());
            match Answer::read(self.ask(format!("{}{key}", self.prefix), request).await?, expected)? {
                Some(answer) => return Ok(answer),
                None if Instant::now() < deadline => sleep(backoff.next_wait()).await,
                None => return Err(Failure::Unavailable("it is busy".into())),
            }
        }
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

impl Answer {
    /// `None` if another write is in flight, and this one is to be tried again.
    fn read(answer: Value, expected: Option<u64>) -> Result<Option<Self>, Failure> {
        let code = answer["error"]["err_code"].as_u64().unwrap_or_default();
        if IN_FLIGHT.contains(&code) {
            return Ok(None);
        }
        if code == WRONG_LAST_SEQUENCE {
            let last = answer["error"]["description"].as_str().and_then(|text| text.rsplit(' ').next()?.parse().ok());
            return Ok(last.filter(|&last| Some(last) != expected).map(Self::WrongSequence));
        }
        let answer = checked(answer)?;
        let sequence = answer["seq"].as_u64().filter(|&sequence| sequence > 0);
        let sequence = sequence.ok_or_else(|| Failure::Unavailable("it gave no sequence".into()))?;
        Ok(Some(if answer["duplicate"] == true { Self::Duplicate(sequence) } else { Self::Stored(sequence) }))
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

#[cfg(test)]
mod tests {
    use super::*;

    fn error(code: u64, err_code: u64, description: &str) -> Result<Option<Answer>, Failure> {
        Answer::read(json!({"error": {"code": code, "err_code": err_code, "description": description}}), Some(7))
    }

    #[test]
    fn a_write_that_meets_another_in_flight_is_tried_again() {
        assert_eq!(error(400, 10164, "wrong last sequence").unwrap(), None);
        assert_eq!(error(409, 10158, "duplicate message id is in process").unwrap(), None);
        assert_eq!(error(400, 10071, "wrong last sequence: 7").unwrap(), None);
    }

    #[test]
    fn other_errors_are_a_conflict_a_refusal_or_an_outage() {
        assert_eq!(error(400, 10071, "wrong last sequence: 9").unwrap(), Some(Answer::WrongSequence(9)));
        assert!(matches!(error(400, 10054, "message size exceeds maximum allowed"), Err(Failure::Refused(_))));
        assert!(matches!(error(503, 10163, "temporarily unavailable"), Err(Failure::Unavailable(_))));
    }
}
