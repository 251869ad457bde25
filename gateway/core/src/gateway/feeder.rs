//! A source whose bytes the program itself supplies.

use bytes::Bytes;
use tokio::sync::mpsc;

use crate::registry::ChangeError;

/// Takes a live transport stream in chunks of any size. Its source ends when the last clone is dropped.
///
/// Push bytes as they come from the tuner, since a message fires when the stream's own clock reaches it. A source that
/// gets nothing for 5 s is down until more comes.
#[derive(Clone)]
pub struct Feeder(pub(super) mpsc::Sender<Bytes>);

impl Feeder {
    /// Waits while the gateway is behind. It fails once the source is removed or the gateway has stopped.
    pub async fn push(&self, chunk: impl Into<Bytes>) -> Result<(), ChangeError> {
        self.0.send(chunk.into()).await.map_err(|_| ChangeError::NotFound("source"))
    }

    /// The same for a thread that runs no async code, such as a tuner driver's.
    pub fn push_blocking(&self, chunk: impl Into<Bytes>) -> Result<(), ChangeError> {
        self.0.blocking_send(chunk.into()).map_err(|_| ChangeError::NotFound("source"))
    }
}
