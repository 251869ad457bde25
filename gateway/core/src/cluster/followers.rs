//! Tells whether another running gateway follows a source. Nothing is stored, so one that has died never counts.

use std::time::Duration;

use async_nats::connection::State;
use bytes::Bytes;
use futures_util::StreamExt;
use sha2::{Digest, Sha256};
use tokio::time::timeout;
use tokio_util::task::AbortOnDropHandle;

use super::Cluster;

/// How long other gateways have to answer.
const ANSWER_TIME: Duration = Duration::from_secs(1);

/// While this lives, its gateway answers that it follows a source.
#[must_use = "the gateway stops answering when this is dropped"]
pub struct Following {
    _answering: AbortOnDropHandle<Option<()>>,
}

impl Cluster {
    /// Says that this gateway follows `source` and has its signal. It has to be called inside a Tokio runtime.
    pub fn follow(&self, source: &str) -> Following {
        let subject = self.followers_subject(source);
        let client = self.client.clone();
        let run = self.run.clone();
        let answering = tokio::spawn(async move {
            let mut questions = client.subscribe(subject).await.ok()?;
            loop {
                let question = questions.next().await?;
                if let Some(reply) = question.reply.filter(|_| question.payload != run) {
                    client.publish(reply, Bytes::new()).await.ok()?;
                }
            }
        });
        Following { _answering: AbortOnDropHandle::new(answering) }
    }

    /// Whether another gateway holds a [`Following`] for `source`. It is false if none says so in time.
    ///
    /// A gateway that stops should drop its own guard first, or two that stop together each rely on the other.
    pub async fn is_followed_elsewhere(&self, source: &str) -> bool {
        if self.client.connection_state() != State::Connected {
            return false;
        }
        let question = self.client.request(self.followers_subject(source), self.run.clone().into());
        matches!(timeout(ANSWER_TIME, question).await, Ok(Ok(_)))
    }

    /// A name may be long, or hold characters that have a meaning in a subject.
    fn followers_subject(&self, source: &str) -> String {
        self.subject(&format!("followers.{}", hex::encode(Sha256::digest(source))))
    }
}
