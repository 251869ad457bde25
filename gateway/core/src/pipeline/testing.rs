//! What the pipeline's tests share.

use std::sync::Arc;
use std::time::Duration;

use semcast_io::fetch::{Fetcher, Guard};
use semcast_sdk::data::{App, AppState};
use semcast_signal::{Carrier, MediaTime, Message};
use semcast_timeline::Change;
use serde_json::Value;
use tokio::net::TcpListener;

use super::convert::{Converter, Downloader};
use crate::events::{self, Draft};
use crate::metrics::Metrics;
use crate::store::Store;
use crate::worker::ScriptWorker;

pub const FETCH_TIMEOUT: Duration = Duration::from_secs(2);

pub fn on_virtual_clock<T>(test: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread().enable_all().start_paused(true).build().unwrap().block_on(test)
}

/// These tests run no script. Those that do are in `tests/e2e`.
pub fn no_worker() -> ScriptWorker {
    ScriptWorker::program("/nonexistent".into())
}

/// One that may fetch from 127.0.0.1.
pub fn converter(metrics: &Arc<Metrics>) -> Converter {
    let fetcher = Fetcher::new(Guard { allowed: vec!["127.0.0.1".parse().unwrap()], offline: true });
    Converter::new(Store::in_memory().unwrap(), Downloader::new(fetcher, FETCH_TIMEOUT, metrics.clone()), no_worker().0)
}

/// A server that takes connections and never answers, and its URL.
pub async fn silent_server() -> (TcpListener, String) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/a.js", listener.local_addr().unwrap());
    (listener, url)
}

/// A convertible message with these fields.
pub fn em(mut fields: Value) -> Message {
    fields["is_transposable"] = true.into();
    Message::new(Carrier::Api, fields.to_string().into())
}

pub fn advertising_break(source: &str, service: Option<u16>, starts: bool) -> Draft {
    let change = Change { starts, at: MediaTime::default(), duration: None };
    events::advertising_break(source, change, Carrier::Api, service)
}

pub fn application(source: &str, id: &str, is_on: bool) -> Draft {
    let app = App {
        source: events::source_path(source),
        app: id.into(),
        name: id.into(),
        url: None,
        state: if is_on { AppState::Active } else { AppState::Released },
        cause: "trigger".into(),
        autostart: false,
        destination: None,
        content: None,
    };
    events::application(source, app)
}
