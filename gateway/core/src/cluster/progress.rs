//! How far this gateway's copy of a stream has come.

use tokio::sync::{Mutex, watch};
use tokio::time::{Instant, timeout};

use super::log::with_retries;
use super::{Failure, Log, TIMEOUT};

pub struct Progress {
    log: Log,
    reached: watch::Sender<u64>,
    /// The stream's end, for those who have called before that moment.
    end: Mutex<Option<(Instant, Result<u64, Failure>)>>,
}

impl Progress {
    pub fn new(log: &Log) -> Self {
        Self { log: log.clone(), reached: watch::Sender::new(0), end: Mutex::default() }
    }

    pub fn advance(&self, sequence: u64) {
        self.reached.send_replace(sequence);
    }

    /// Waits as long as the copy keeps moving.
    pub async fn reach(&self, sequence: u64) -> Result<(), Failure> {
        let mut reached = self.reached.subscribe();
        while *reached.borrow_and_update() < sequence {
            let moved = timeout(TIMEOUT, reached.changed()).await;
            moved.map(drop).map_err(|_| Failure::Unavailable("this gateway is behind the others".into()))?;
        }
        Ok(())
    }

    /// Waits for all that any gateway has written by now. Callers at one time share one question to NATS.
    pub async fn catch_up(&self) -> Result<(), Failure> {
        let called = Instant::now();
        let mut known = self.end.lock().await;
        let end = match &*known {
            Some((good_through, end)) if *good_through > called => end.clone(),
            _ => {
                let asked = Instant::now();
                let end = with_retries(|| self.log.extent()).await.map(|(_, last)| last);
                // A failure also answers those who came meanwhile, or they would wait twice as long for it.
                let good_through = if end.is_ok() { asked } else { Instant::now() };
                known.insert((good_through, end)).1.clone()
            }
        };
        drop(known);
        self.reach(end?).await
    }
}
