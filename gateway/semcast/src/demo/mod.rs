//! The broadcaster's side of `semcast demo`: a programme, and a server for its definition file.

mod recording;
mod shows;

use std::io;
use std::net::{IpAddr, SocketAddr};

use axum::Router;
use axum::http::header::CONTENT_TYPE;
use axum::http::{StatusCode, Uri};
use axum::response::IntoResponse;
use axum::routing::get;
use semcast_io::fetch::Guard;
use semcast_signal::ts::TooLong;
pub use shows::DemoKind;
use tokio::net::TcpListener;

pub struct Broadcaster {
    address: SocketAddr,
}

impl Broadcaster {
    /// `ip` is one that the gateway's devices can reach too, since they open its applications.
    pub async fn start(ip: IpAddr) -> io::Result<Self> {
        let listener = TcpListener::bind((ip, 0)).await?;
        let address = listener.local_addr()?;
        tokio::spawn(axum::serve(listener, Router::new().fallback(get(file))).into_future());
        Ok(Self { address })
    }

    /// Lets a gateway fetch from this broadcaster alone.
    pub fn guard(&self) -> Guard {
        Guard { allowed: self.address.to_string().parse().into_iter().collect(), offline: true }
    }

    /// Each round is another programme.
    pub fn record(&self, programme: DemoKind, round: u64) -> Result<Vec<u8>, TooLong> {
        recording::write(&programme.show(&format!("http://{}", self.address)), (round % 0xFFFF) as u16 + 1)
    }
}

/// A number at the end of a path is the round, and makes no difference here.
async fn file(uri: Uri) -> Result<impl IntoResponse, StatusCode> {
    let wanted = uri.path().trim_end_matches(char::is_numeric);
    let (path, text) = shows::FILES.into_iter().find(|(path, _)| *path == wanted).ok_or(StatusCode::NOT_FOUND)?;
    Ok(([(CONTENT_TYPE, semcast_console::content_type(path).unwrap_or("application/xml"))], text))
}
