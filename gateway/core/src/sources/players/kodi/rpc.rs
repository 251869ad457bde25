//! Calls to Kodi, and the notifications that come between their answers.

use std::collections::VecDeque;
use std::time::Duration;

use semcast_io::input::Interruption;
use serde_json::{Value, json};
use tokio::net::TcpStream;
use tokio::time::{Instant, timeout, timeout_at};

use super::super::address::is_off;
use super::super::framing::JsonStream;
use super::super::{Link, reason};
use super::HOW_TO_ALLOW;

/// One thread serves all of Kodi's clients, so another's call can hold ours up.
const SILENCE: Duration = Duration::from_secs(4);
/// How long a connection that was given up stays open for its answer.
const LINGER: Duration = Duration::from_secs(60);
const MAX_NOTIFICATIONS: usize = 64;
const BAD_PERMISSION: i64 = -32099;

pub struct Rpc {
    stream: JsonStream<TcpStream>,
    last_id: u64,
    notifications: VecDeque<Value>,
}

impl Rpc {
    pub fn new(stream: TcpStream) -> Self {
        Self { stream: JsonStream::new(stream, false), last_id: 0, notifications: VecDeque::new() }
    }

    /// `None` if Kodi answers with an error, or with what cannot be read.
    pub async fn call(
        &mut self,
        link: &mut Link<'_>,
        method: &str,
        params: Value,
    ) -> Result<Option<Value>, Interruption> {
        self.last_id += 1;
        let (asked_at, request) =
            (Instant::now(), json!({"jsonrpc": "2.0", "id": self.last_id, "method": method, "params": params}));
        let exchange = async {
            self.stream.send(&request).await.map_err(|error| is_off("Kodi", error))?;
            loop {
                match self.receive(link).await? {
                    Some(answer) if answer["id"] != self.last_id => {}
                    Some(answer) if answer["error"]["code"] == BAD_PERMISSION => {
                        return Err(Interruption::new(
                            reason::REMOTE_CONTROL_OFF,
                            format!("Kodi does not allow it. {HOW_TO_ALLOW}"),
                        ));
                    }
                    Some(mut answer) => return Ok(answer.get_mut("result").map(Value::take)),
                    // It may have been the answer, which then never comes.
                    None => return Ok(None),
                }
            }
        };
        timeout(SILENCE, exchange).await.unwrap_or_else(|_| {
            link.silent_since = Some(asked_at);
            Err(self.lost("it does not answer"))
        })
    }

    /// Until there is a notification, or for `longest`.
    pub async fn wait(&mut self, link: &Link<'_>, longest: Duration) -> Result<(), Interruption> {
        let deadline = Instant::now() + longest;
        while !self.has_notification()
            && let Ok(received) = timeout_at(deadline, self.receive(link)).await
        {
            received?;
        }
        Ok(())
    }

    /// Kodi 20 dies of `SIGPIPE` if it writes twice to a closed connection, as it can while it is too busy to notice.
    pub async fn close_once_answered(mut self) {
        let answered = async {
            while let Ok(message) = self.stream.next().await
                && !message.is_ok_and(|message| message["id"] == self.last_id)
            {}
        };
        let _ = timeout(LINGER, answered).await;
    }

    pub fn has_notification(&self) -> bool {
        !self.notifications.is_empty()
    }

    pub fn take_notification(&mut self) -> Option<Value> {
        self.notifications.pop_front()
    }

    /// `None` for a message that cannot be read. It keeps the notifications that matter.
    async fn receive(&mut self, link: &Link<'_>) -> Result<Option<Value>, Interruption> {
        let received = self.stream.next().await;
        if self.stream.start.starts_with(b"HTTP/") {
            return Err(self.lost(""));
        }
        let message = received.map_err(|error| self.lost(error))?.inspect_err(|fault| link.bad_reply(fault)).ok();
        let matters = |message: &&Value| {
            let name = message["method"].as_str().and_then(|method| method.strip_prefix("Player.On"));
            name.is_some_and(|name| {
                ["Play", "AVStart", "Pause", "Resume", "SpeedChanged", "Seek", "Stop"].contains(&name)
            })
        };
        self.notifications.extend(message.as_ref().filter(matters).cloned());
        self.notifications.drain(..self.notifications.len().saturating_sub(MAX_NOTIFICATIONS));
        Ok(message)
    }

    fn lost(&self, cause: impl std::fmt::Display) -> Interruption {
        if self.stream.start.starts_with(b"HTTP/") {
            return Interruption::new(
                reason::UNRECOGNISED,
                "a web server answers there; Kodi's port for this is 9090, and not its web port",
            );
        }
        is_off("Kodi", cause)
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio::net::TcpListener;

    use super::*;

    #[tokio::test]
    async fn a_connection_that_was_given_up_takes_what_comes_until_its_answer() {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let rpc = Rpc { last_id: 7, ..Rpc::new(TcpStream::connect(listener.local_addr().unwrap()).await.unwrap()) };
        let (mut kodi, _) = listener.accept().await.unwrap();
        let closing = tokio::spawn(rpc.close_once_answered());
        // This is more than the sockets hold, so it is written only if it is read.
        let notification = json!({"method": "Player.OnAVChange", "params": " ".repeat(1 << 16)}).to_string();
        kodi.write_all(notification.repeat(128).as_bytes()).await.unwrap();
        assert!(!closing.is_finished());
        kodi.write_all(br#"{"id":7,"result":[]}"#).await.unwrap();
        assert_eq!(timeout(LINGER / 2, kodi.read(&mut [0])).await.unwrap().unwrap(), 0);
    }
}
