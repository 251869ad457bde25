//! The servers that are compared: how each is started, and how a client speaks to it.

use std::fs;
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use tempfile::TempDir;
use tokio_tungstenite::tungstenite::client::{IntoClientRequest, client_with_config};
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::tungstenite::{Message, WebSocket};

use crate::process::{Process, pinned, wait_for};
use crate::{DEFINITION, EVENT, GOAL};

const TOKEN: &str = "benchmark";
pub const PATIENCE: Duration = Duration::from_secs(30);
const MQTT_CONNECT: &[u8] = b"\x10\x0C\0\x04MQTT\x04\x02\0\0\0\0";
const MQTT_SUBSCRIBE: &[u8] = b"\x82\x07\0\x01\0\x02tv\0";

pub type Socket = WebSocket<TcpStream>;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Kind {
    Floor,
    Mosquitto,
    Nats,
    Node,
    Semcast,
}

pub struct Server {
    pub process: Process,
    kind: Kind,
    port: u16,
    _folder: TempDir,
}

impl Kind {
    pub fn title(self) -> &'static str {
        match self {
            Self::Floor => "a bare loop of `write` calls (the floor)",
            Self::Mosquitto => "Mosquitto, which converts nothing",
            Self::Nats => "NATS, which converts nothing",
            Self::Node => "Node `vm` + `ws`, converting, with no journal",
            Self::Semcast => "semcast, converting in its worker, with its journal",
        }
    }

    /// The brokers get the finished event, so that all send as many bytes.
    pub fn message(self) -> Message {
        let length = EVENT.len() + 4;
        match self {
            Self::Mosquitto => Message::binary(
                [&[0x30, length as u8 | 0x80, (length >> 7) as u8][..], b"\0\x02tv", EVENT.as_bytes()].concat(),
            ),
            Self::Nats => Message::binary(format!("PUB tv {}\r\n{EVENT}\r\n", EVENT.len())),
            _ => Message::text(format!(r#"{{"private_data":{GOAL}}}"#)),
        }
    }
}

impl Server {
    /// Its files are beside the binary, so that they are on a real disk.
    pub fn start(kind: Kind, binary: &Path, listeners: usize) -> anyhow::Result<Self> {
        let folder = TempDir::new_in(binary.parent().context("the binary has no folder")?)?;
        let port = TcpListener::bind("127.0.0.1:0")?.local_addr()?.port();
        let file =
            |name: &str, text: &str| fs::write(folder.path().join(name), text).map(|()| folder.path().join(name));
        let definition = file("match.js", DEFINITION)?;
        let mut command = match kind {
            Kind::Floor => pinned(std::env::current_exe()?),
            Kind::Mosquitto => pinned("mosquitto"),
            Kind::Nats => pinned("nats-server"),
            Kind::Node => pinned("node"),
            Kind::Semcast => pinned(binary),
        };
        match kind {
            Kind::Floor => command.args(["--floor", &port.to_string(), &listeners.to_string()]),
            Kind::Mosquitto => {
                // It does not start with a WebSocket listener alone.
                let plain = TcpListener::bind("127.0.0.1:0")?.local_addr()?.port();
                let config = format!(
                    "allow_anonymous true\nset_tcp_nodelay true\nlog_dest none\nlistener {plain} 127.0.0.1\n\
                     listener {port} 127.0.0.1\nsocket_domain ipv4\nprotocol websockets\n"
                );
                command.arg("-c").arg(file("broker.conf", &config)?)
            }
            Kind::Nats => {
                let config =
                    format!("listen: 127.0.0.1:-1\nwebsocket {{ listen: \"127.0.0.1:{port}\", no_tls: true }}\n");
                command.arg("-c").arg(file("broker.conf", &config)?).stderr(Stdio::null())
            }
            Kind::Node => command.arg("tests/bench/relay.mjs").arg(port.to_string()).arg(&definition),
            Kind::Semcast => {
                command.args(["serve", "--offline", "--no-discovery", "--listen"]).arg(format!("127.0.0.1:{port}"))
            }
        };
        let settings = [
            ("SEMCAST_ADMIN_TOKEN", TOKEN.as_ref()),
            ("SEMCAST_LOG", "warn".as_ref()),
            ("SEMCAST_DATA_DIR", folder.path()),
        ];
        let process = Process(command.envs(settings).spawn()?);
        wait_for(kind.title(), || TcpStream::connect(("127.0.0.1", port)).ok())?;
        if kind == Kind::Semcast {
            let mut preload = Command::new(binary);
            preload.args(["definitions", "--url", &format!("http://127.0.0.1:{port}"), "preload"]).arg(definition);
            ensure!(preload.envs(settings).output()?.status.success(), "the definition was not preloaded");
        }
        Ok(Self { process, kind, port, _folder: folder })
    }

    /// Returns once the server will send a listener every message.
    pub fn connect(&self, is_listener: bool) -> anyhow::Result<Socket> {
        let stream = TcpStream::connect(("127.0.0.1", self.port))?;
        stream.set_nodelay(true)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        let route = if is_listener { "events" } else { "tv" };
        let mut request =
            format!("ws://127.0.0.1:{}/v1/{route}?access_token={TOKEN}", self.port).into_client_request()?;
        if self.kind == Kind::Mosquitto {
            request.headers_mut().insert("sec-websocket-protocol", "mqtt".parse()?);
        }
        let config = WebSocketConfig::default().read_buffer_size(1024);
        let (mut socket, _) = client_with_config(request, stream, Some(config)).map_err(|error| anyhow!("{error}"))?;
        match self.kind {
            Kind::Mosquitto => {
                for packet in [MQTT_CONNECT, MQTT_SUBSCRIBE].into_iter().take(1 + usize::from(is_listener)) {
                    socket.send(Message::binary(packet))?;
                    socket.read()?;
                }
            }
            Kind::Nats => {
                let subscribe = if is_listener { "SUB tv 1\r\n" } else { "" };
                socket.send(Message::binary(format!("CONNECT {{\"verbose\":false}}\r\n{subscribe}PING\r\n")))?;
                while !socket.read()?.into_data().windows(4).any(|word| word == b"PONG") {}
            }
            _ => {}
        }
        Ok(socket)
    }
}
