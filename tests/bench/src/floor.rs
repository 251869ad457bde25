//! The least that any server can do: read a frame, and `write` a ready one to each listener.

use std::io::Write;
use std::net::TcpListener;

use anyhow::Context;
use tokio_tungstenite::tungstenite::accept;

use crate::EVENT;

/// The first to connect is the sender.
pub fn serve(port: u16, listeners: usize) -> anyhow::Result<()> {
    let server = TcpListener::bind(("127.0.0.1", port))?;
    let mut sockets = server.incoming().filter_map(|stream| accept(stream.ok()?).ok());
    let mut sender = sockets.next().context("nobody connected")?;
    let streams: Vec<_> = sockets.take(listeners).map(|socket| socket.into_inner()).collect();
    streams.iter().try_for_each(|stream| stream.set_nodelay(true))?;
    let frame = [&[0x81, 126][..], &u16::try_from(EVENT.len())?.to_be_bytes(), EVENT.as_bytes()].concat();
    while sender.read().is_ok() {
        streams.iter().try_for_each(|mut stream| stream.write_all(&frame))?;
    }
    Ok(())
}
