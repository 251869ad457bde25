//! The broadcaster's side of `semcast demo`: a programme, and a server for its definition file.

mod recording;
mod shows;

use std::io;
use std::net::{Ipv4Addr, SocketAddr};

use axum::Router;
use axum::routing::get;
use semcast_signal::ts::TooLong;
pub use shows::Programme;
use tokio::net::TcpListener;
use url::Host;

use crate::fetch::{AllowedHost, Guard};

pub struct Broadcaster {
    address: SocketAddr,
}

impl Broadcaster {
    pub async fn start() -> io::Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
        let address = listener.local_addr()?;
        let files =
            shows::DEFINITIONS.into_iter().fold(Router::new(), |files, (path, text)| files.route(path, get(text)));
        tokio::spawn(axum::serve(listener, files).into_future());
        Ok(Self { address })
    }

    /// Lets a gateway fetch from this broadcaster alone.
    pub fn guard(&self) -> Guard {
        let own = AllowedHost::new(&Host::<&str>::Ipv4(Ipv4Addr::LOCALHOST), Some(self.address.port()));
        Guard { allowed: vec![own], offline: true }
    }

    /// Each round is another programme.
    pub fn record(&self, programme: Programme, round: u64) -> Result<Vec<u8>, TooLong> {
        recording::write(&programme.show(&format!("http://{}", self.address)), (round % 0xFFFF) as u16 + 1)
    }
}
