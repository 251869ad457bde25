//! What a gateway pushes: events, and devices' replies.

use std::time::Duration;

use crate::socket::{QUIET, Socket};
use crate::{Client, Error, Event, Filter, Payload, Reply, Sequence, TvFrame};

/// What a subscription gives. By default: live events of known types, and gaps.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    pub filter: Filter,
    /// Start after this event, not from now.
    pub after: Option<Sequence>,
    /// Also events that were over when the link came up.
    pub replayed: bool,
    /// Also events of types that this version does not know.
    pub unknown: bool,
    /// A link that is silent this long is pinged, and given up after as long again.
    pub quiet: Duration,
}

impl Options {
    pub fn new(filter: Filter) -> Self {
        Self { filter, after: None, replayed: false, unknown: false, quiet: QUIET }
    }
}

/// Events in order, each once. It reconnects and resumes by itself.
pub struct Subscription {
    socket: Socket,
    options: Options,
}

/// What devices send to the TV. It reconnects by itself; replies are not kept meanwhile.
pub struct Replies(Socket);

impl Client {
    /// Events as they happen, and gaps: what a lamp or a robot acts on.
    pub async fn live(&self, filter: Filter) -> Result<Subscription, Error> {
        self.subscribe_with(Options::new(filter)).await
    }

    /// Every event from now on. Those missed while the link was down come marked `replayed`.
    pub async fn subscribe(&self, filter: Filter) -> Result<Subscription, Error> {
        self.subscribe_with(Options { replayed: true, unknown: true, ..Options::new(filter) }).await
    }

    /// The kept events that follow `after`, marked `replayed`, and then new ones.
    pub async fn resume(&self, filter: Filter, after: Sequence) -> Result<Subscription, Error> {
        self.subscribe_with(Options { after: Some(after), replayed: true, unknown: true, ..Options::new(filter) }).await
    }

    pub async fn subscribe_with(&self, options: Options) -> Result<Subscription, Error> {
        let mut url = self.url(&["events"]);
        url.query_pairs_mut().extend_pairs(options.filter.query());
        Ok(Subscription { socket: Socket::open(url, self.token.clone(), options.after, options.quiet).await?, options })
    }

    /// For a TV's token.
    pub async fn replies(&self) -> Result<Replies, Error> {
        Socket::open(self.url(&["tv"]), self.token.clone(), None, QUIET).await.map(Replies)
    }
}

impl Subscription {
    /// The next event. An error is final. Dropping the future loses nothing.
    pub async fn next(&mut self) -> Result<Event, Error> {
        Ok(self.next_with_json().await?.0)
    }

    /// Like [`next`](Self::next), with the event also as the gateway wrote it.
    pub async fn next_with_json(&mut self) -> Result<(Event, String), Error> {
        loop {
            let text = self.socket.receive().await?;
            let event: Event = serde_json::from_str(&text)?;
            self.socket.cursor = event.cursor().or(self.socket.cursor);
            if (self.options.replayed || !event.replayed)
                && (self.options.unknown || event.payload() != Payload::Unknown)
            {
                return Ok((event, text.to_string()));
            }
        }
    }

    /// Where a later run of the program can resume.
    pub fn cursor(&self) -> Option<Sequence> {
        self.socket.cursor
    }
}

impl Replies {
    /// An error is final. Dropping the future loses nothing.
    pub async fn next(&mut self) -> Result<Reply, Error> {
        loop {
            if let Ok(TvFrame::<Event>::Reply(reply)) = serde_json::from_str(&self.0.receive().await?) {
                return Ok(reply);
            }
        }
    }
}
