//! The driver through which the shared conformance scenarios use this SDK.

use std::time::Duration;

use semcast_sdk::{Client, Error, Filter, MessageBody, Options, Payload, Subscription};
use serde_json::{Value, json};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Error> {
    let mut client = Client::new("localhost", "")?;
    while let Ok(Some(line)) = tokio::task::spawn_blocking(|| std::io::stdin().lines().next()).await {
        match obey(&mut client, &serde_json::from_str(&line?)?).await {
            Ok(value) => println!("{}", json!({"ok": value})),
            Err(error) => println!("{}", json!({"error": name(&error)})),
        }
    }
    Ok(())
}

async fn obey(client: &mut Client, command: &Value) -> Result<Value, Error> {
    let text = |key| command[key].as_str().unwrap_or_default();
    match text("do") {
        "pair" => return Ok(json!(Client::pair(text("url"), text("code"), text("name")).await?)),
        "send" => return Ok(json!(client.send(&MessageBody::json(&command["private_data"])?).await?)),
        "reply" => return Ok(client.reply(&command["data"]).await?.into()),
        "report_playback" => {
            let report = serde_json::from_value(command["report"].clone())?;
            return Ok(client.report_playback(&report).await?.warnings.into());
        }
        "connect" => *client = Client::new(text("url"), text("token"))?,
        _ => {
            let list = |key: &str| serde_json::from_value(command[key].clone()).unwrap_or_default();
            let mut options =
                Options::new(Filter { kinds: list("type"), subjects: list("subject"), sources: list("source") });
            (options.after, options.replayed) = (text("after").parse().ok(), command["replayed"] == true);
            options.quiet = command["quiet_ms"].as_u64().map_or(options.quiet, Duration::from_millis);
            tokio::spawn(report(client.subscribe_with(options).await?));
        }
    }
    Ok(Value::Null)
}

async fn report(mut subscription: Subscription) {
    loop {
        let event = match subscription.next().await {
            Ok(event) => event,
            Err(error) => return println!("{}", json!({"fatal": name(&error)})),
        };
        let line = match event.payload() {
            Payload::Gap(gap) => json!({"gap": gap}),
            Payload::Playback(playback) => json!({"playback": playback}),
            _ => json!({"event": {
                "id": event.id, "type": event.kind, "subject": event.subject,
                "sequence": event.sequence, "replayed": event.replayed, "data": event.data,
            }}),
        };
        println!("{line}");
    }
}

fn name(error: &Error) -> &'static str {
    match error {
        Error::Unauthorized(_) => "unauthorized",
        Error::Unreachable(_) => "unreachable",
        _ => "refused",
    }
}
