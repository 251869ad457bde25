//! Pushes a transport stream from standard input into a gateway, and prints what its messages mean.

use std::io::{self, Read};

use semcast_gateway::{Feeder, Filter, Gateway, ScriptWorker, Settings, kind};

fn main() -> anyhow::Result<()> {
    // Definitions run in a second process of this same program.
    if let Some(served) = ScriptWorker::serve_if_asked() {
        return Ok(served?);
    }
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(run())
}

async fn run() -> anyhow::Result<()> {
    let mut settings = Settings::default();
    for host in std::env::args().skip(1) {
        settings.guard.allowed.push(host.parse().map_err(anyhow::Error::msg)?);
    }
    let gateway = Gateway::builder(ScriptWorker::this_program()?).settings(settings).start().await?;
    let mut events = gateway.events(Filter::default()).await?;
    let feeder = gateway.feed("tuner").await?;
    let tuner = std::thread::spawn(move || read_tuner(&feeder));
    while let Some(event) = events.next().await {
        println!("{} {} {}", event.kind, event.subject.as_deref().unwrap_or("-"), event.data);
        if event.kind == kind::SOURCE && event.data["reason"] == "ended" {
            break;
        }
    }
    gateway.stop().await;
    tuner.join().expect("the tuner's thread does not panic")
}

/// Stands for a tuner's driver. The source ends when the feeder is dropped.
fn read_tuner(feeder: &Feeder) -> anyhow::Result<()> {
    let mut chunk = [0; 188 * 64];
    loop {
        match io::stdin().read(&mut chunk)? {
            0 => return Ok(()),
            length => feeder.push_blocking(chunk[..length].to_vec())?,
        }
    }
}
