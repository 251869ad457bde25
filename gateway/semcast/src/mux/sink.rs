//! Where a transport stream goes.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::os::fd::AsFd;
use std::path::PathBuf;
use std::str::FromStr;
use std::{fmt, io};

use semcast_io::files::Staging;
use tokio::fs::File;
use tokio::io::AsyncWriteExt;
use tokio::net::{UdpSocket, lookup_host};

/// Seven packets fit an Ethernet frame.
pub const DATAGRAM: usize = 7 * 188;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Output {
    File(PathBuf),
    Stdout,
    /// `HOST:PORT`
    Udp(String),
}

pub enum Sink {
    File(File),
    Udp(UdpSocket, SocketAddr),
}

impl Output {
    pub async fn open(&self, staging: &mut Staging) -> anyhow::Result<Sink> {
        Ok(match self {
            Self::File(path) => Sink::File(staging.create(path)?.0.into()),
            Self::Stdout => Sink::File(std::fs::File::from(io::stdout().as_fd().try_clone_to_owned()?).into()),
            Self::Udp(address) => {
                let to = lookup_host(address).await?.next().ok_or(io::Error::from(io::ErrorKind::AddrNotAvailable))?;
                let any = if to.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
                Sink::Udp(UdpSocket::bind((if to.ip().is_loopback() { to.ip() } else { any }, 0)).await?, to)
            }
        })
    }
}

impl Sink {
    /// Takes out of `bytes` what it has written, also when it is dropped part way.
    pub async fn write(&mut self, bytes: &mut Vec<u8>) -> io::Result<()> {
        while !bytes.is_empty() {
            let written = match self {
                Self::File(file) => file.write(bytes).await?,
                Self::Udp(socket, to) => socket.send_to(&bytes[..bytes.len().min(DATAGRAM)], *to).await?,
            };
            bytes.drain(..written);
        }
        Ok(())
    }

    pub async fn flush(&mut self) -> io::Result<()> {
        if let Self::File(file) = self { file.flush().await } else { Ok(()) }
    }
}

impl FromStr for Output {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.split_once("://") {
            None if text == "-" => Ok(Self::Stdout),
            None if text.ends_with('/') || text.ends_with("/.") => Err("it is a folder; name the new file in it"),
            None if !text.is_empty() => Ok(Self::File(text.into())),
            Some(("udp", address)) if address.rsplit(':').next().is_some_and(|port| port.parse::<u16>().is_ok()) => {
                Ok(Self::Udp(address.into()))
            }
            _ => Err("it is a file, - or udp://HOST:PORT"),
        }
    }
}

impl fmt::Display for Output {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(path) => path.display().fmt(f),
            Self::Stdout => f.write_str("standard output"),
            Self::Udp(address) => write!(f, "udp://{address}"),
        }
    }
}
