//! Flashes a WLED lamp for a goal, or the terminal if there is no lamp.

use std::io::{self, IsTerminal, Write};
use std::time::Duration;

use semcast_sdk::{Client, Filter, Payload};
use serde_json::{Value, json};
use tokio::time::sleep;

const FLASH: Duration = Duration::from_secs(2);
/// The number of WLED's "Blink" effect.
const BLINK: u8 = 1;

#[tokio::main(flavor = "current_thread")]
async fn main() -> anyhow::Result<()> {
    let lamp = std::env::args().nth(1);
    let mut goals = Client::from_env().await?.live(Filter::default().subject("goal")).await?;
    eprintln!("Waiting for a goal.");
    loop {
        let event = goals.next().await?;
        let Payload::Sem(goal) = event.payload() else { continue };
        // The name is the broadcaster's text, so it must not steer the terminal.
        println!("GOAL! {}", goal["athlete"].as_str().unwrap_or_default().replace(char::is_control, " "));
        match &lamp {
            Some(host) => flash_lamp(host).await.unwrap_or_else(|error| eprintln!("The lamp failed: {error:#}")),
            None if io::stdout().is_terminal() => flash_terminal().await?,
            None => {}
        }
    }
}

async fn flash_lamp(host: &str) -> anyhow::Result<()> {
    let url = format!("http://{}/json/state", host.trim_start_matches("http://").trim_end_matches('/'));
    let http = reqwest::Client::builder().no_proxy().tls_certs_only([]).timeout(FLASH).build()?;
    let set = async |state: Value| {
        http.post(&url)
            .header("content-type", "application/json")
            .body(state.to_string())
            .send()
            .await?
            .error_for_status()
    };
    let before: Value = serde_json::from_slice(&http.get(&url).send().await?.error_for_status()?.bytes().await?)?;
    set(json!({"on": true, "bri": 255, "seg": [{"fx": BLINK, "sx": 240, "col": [[0, 255, 0]]}]})).await?;
    sleep(FLASH).await;
    set(json!({"on": before["on"], "bri": before["bri"], "seg": before["seg"]})).await?;
    Ok(())
}

async fn flash_terminal() -> io::Result<()> {
    for colour in [92, 90].repeat(2) {
        print!("\r\x1b[{colour}m{}\x1b[0m", "● ".repeat(24));
        io::stdout().flush()?;
        sleep(FLASH / 4).await;
    }
    writeln!(io::stdout())
}
