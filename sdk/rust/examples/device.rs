//! A device that the gateway dials: `cargo run -p semcast-sdk --example device -- FILE [ADDRESS]`.
//!
//! Approve it with `semcast devices approve "Rust device"`. Given an address, it does not advertise itself.

use semcast_sdk::{Endpoint, Error};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Error> {
    let mut arguments = std::env::args().skip(1);
    let (file, address) = (arguments.next().unwrap_or_else(|| "device.json".into()), arguments.next());
    let mut endpoint = Endpoint::bind("Rust device", address.as_deref().unwrap_or("0.0.0.0:0"), file).await?;
    if address.is_none() {
        endpoint.advertise().await?;
    }
    println!("ws://{}/", endpoint.address()?);
    loop {
        let event = endpoint.next().await?;
        println!("{}", serde_json::to_string(&event)?);
        if event.subject.as_deref() == Some("goal") && !event.replayed {
            endpoint.reply(&"Hooray!").await?;
        }
    }
}
