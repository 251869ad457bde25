//! Tests with a real nats-server. They are ignored by default, and `tests/run` runs them where one is installed.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::time::Duration;

use semcast_signal::{Carrier, Message};
use tempfile::TempDir;
use tokio::runtime::Handle;
use tokio::time::{Instant, sleep, timeout};

use super::{Journal, Submission};
use crate::cluster::{Cluster, Settings};
use crate::events;
use crate::metrics::Metrics;
use crate::store::events::Retention;

const LIMIT: Duration = Duration::from_secs(30);
/// The time that other gateways have to answer, with room for a busy machine.
const SOON: Duration = Duration::from_secs(3);

struct Server {
    process: Child,
    url: String,
    _folder: TempDir,
}

impl Server {
    fn start() -> Self {
        let folder = TempDir::new().unwrap();
        let mut process = Command::new(std::env::var("NATS_SERVER").unwrap_or("nats-server".into()))
            .args(["--addr", "127.0.0.1", "--port", "-1", "--jetstream", "--store_dir"])
            .arg(folder.path())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let mut log = BufReader::new(process.stderr.as_mut().unwrap()).lines().map(Result::unwrap);
        let url = log.find_map(|line| Some(format!("nats://{}", line.split_once("client connections on ")?.1)));
        Self { process, url: url.unwrap(), _folder: folder }
    }

    async fn join(&self, gateway: &str) -> Cluster {
        let mut settings = Settings::default();
        settings.point_at(&self.url).unwrap();
        Cluster::join(&settings, Retention::default(), gateway, &Metrics::new()).await.unwrap().unwrap()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.process.kill().unwrap();
        self.process.wait().unwrap();
    }
}

async fn until(what: &str, condition: impl AsyncFn() -> bool) {
    let deadline = Instant::now() + LIMIT;
    while !condition().await {
        assert!(Instant::now() < deadline, "it never held that {what}");
        sleep(Duration::from_millis(10)).await;
    }
}

fn tasks() -> usize {
    Handle::current().metrics().num_alive_tasks()
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn only_another_gateways_guard_counts_and_only_while_it_lives() {
    let server = Server::start();
    let here = server.join("here").await;
    let there = server.join("there").await;
    let is_followed = async |source| timeout(SOON, here.is_followed_elsewhere(source)).await.unwrap();
    let source = "居間 *.>";
    let _own = here.follow(source);
    until("the own guard answers others", async || there.is_followed_elsewhere(source).await).await;
    assert!(!is_followed(source).await);

    let tasks_before = tasks();
    let guard = there.follow(source);
    until("the other's guard answers", async || is_followed(source).await).await;
    assert!(!is_followed("居間 a.b").await);
    drop(guard);
    assert!(!is_followed(source).await);
    assert_eq!(tasks(), tasks_before);

    let _guard = there.follow(source);
    until("a new guard answers", async || is_followed(source).await).await;
    drop(server);
    assert!(!is_followed(source).await);
}

#[tokio::test]
#[ignore = "needs nats-server"]
async fn no_task_outlives_its_gateway_even_while_nats_is_away() {
    for is_nats_away in [false, true] {
        let server = Server::start();
        let cluster = server.join("here").await;
        let (journal, sink, _) = Journal::join(&cluster, Retention::default()).await.unwrap();
        let guard = cluster.follow("tuner");
        // The client's own tasks hold the metrics, wherever they run.
        let metrics = cluster.metrics.clone();
        let _server = (!is_nats_away).then_some(server);
        let event = events::message("tuner", Message::new(Carrier::Api, b"goal".to_vec()), None);
        sink.send(Submission::new(event)).await.unwrap();
        drop((cluster, journal, sink, guard));
        until("all tasks have ended", async || tasks() == 0 && Arc::strong_count(&metrics) == 1).await;
        assert_eq!(metrics.events_not_stored.get(), u64::from(is_nats_away));
    }
}
