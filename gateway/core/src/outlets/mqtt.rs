//! Keeps a connection to an MQTT broker, and publishes events on it.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use anyhow::bail;
use percent_encoding::percent_decode_str;
use rumqttc::{AsyncClient, Event, EventLoop, LastWill, MqttOptions, Packet, QoS, TlsConfiguration, Transport};
use semcast_io::net::tls;
use semcast_sdk::kind;
use tokio::sync::{Notify, watch};
use tokio::time::sleep;
use url::Url;

use super::home_assistant::HomeAssistant;
use super::outlet::{Outlet, OutletContext};
use super::queue::{Outgoing, Queue};
use super::topics::{Publication, Topics};
use crate::registry::{KeyError, Keys};
use crate::services::Services;
use crate::store::subjects;

const KEEP_ALIVE: Duration = Duration::from_secs(10);
const MAX_PACKET: usize = 1 << 20;
/// What a broker that freezes may still deliver late.
const IN_FLIGHT: u16 = 16;
/// Home Assistant drops an event whose type it has not finished learning.
const LEARNING_TIME: Duration = Duration::from_millis(500);

pub struct Mqtt {
    url: Url,
    login: Option<(String, String)>,
    tls: Option<TlsConfiguration>,
    /// `None` without Home Assistant.
    discovery_prefix: Option<String>,
    /// It is made at the first run, and remembers the subjects that it has learnt.
    publisher: Option<Publisher>,
}

struct Publisher {
    options: MqttOptions,
    topics: Topics,
    home_assistant: Option<HomeAssistant>,
    services: Services,
}

/// One connection's client, and what its broker has said.
struct Session {
    client: AsyncClient,
    published: AtomicU64,
    /// A broker acknowledges in the order of publishing.
    acknowledged: watch::Sender<u64>,
    /// What is retained has to be published again.
    needs_introduction: Notify,
}

impl Mqtt {
    pub fn open(keys: &mut Keys<'_>) -> Result<Self, KeyError> {
        let url = keys.outlet_url(["mqtt", "mqtts"])?;
        let decoded = |part| percent_decode_str(part).decode_utf8_lossy().into_owned();
        let username = keys.text("username")?.unwrap_or_else(|| decoded(url.username()));
        let password = keys.credential("password")?.or(url.password().map(decoded)).unwrap_or_default();
        let ca_file = keys.path("ca_file")?;
        if ca_file.is_some() && url.scheme() != "mqtts" {
            keys.warn("ca_file", "ca_file has no effect, since the URL is not mqtts://");
        }
        let tls = (url.scheme() == "mqtts").then(|| tls::client(ca_file.as_deref())).transpose();
        let tls = tls.map_err(|error| KeyError::new("ca_file", error))?;
        let prefix = keys.text("discovery_prefix")?.unwrap_or_else(|| "homeassistant".into());
        if prefix.is_empty() || prefix.contains(['+', '#', '\0']) {
            return Err(KeyError::new("discovery_prefix", "discovery_prefix is no MQTT topic"));
        }
        Ok(Self {
            login: (!username.is_empty()).then_some((username, password)),
            tls: tls.map(|config| TlsConfiguration::Rustls(Arc::new(config))),
            discovery_prefix: keys.get("home_assistant")?.unwrap_or(true).then_some(prefix),
            publisher: None,
            url,
        })
    }
}

impl Outlet for Mqtt {
    async fn run(&mut self, context: &mut OutletContext) -> anyhow::Result<()> {
        let publisher = match self.publisher.take() {
            Some(publisher) => publisher,
            None => Publisher::new(self, &context.name, context.services.clone()).await?,
        };
        self.publisher.insert(publisher).connect_and_publish(&mut context.queue).await
    }
}

impl Publisher {
    async fn new(settings: &Mqtt, name: &str, services: Services) -> anyhow::Result<Self> {
        let topics = Topics::new(&services.gateway_id);
        let host = settings.url.host_str().unwrap_or_default();
        let port = settings.url.port().unwrap_or(if settings.tls.is_some() { 8883 } else { 1883 });
        let mut options = MqttOptions::new(format!("semcast-{}-{name}", services.gateway_id), host, port);
        options.set_keep_alive(KEEP_ALIVE).set_inflight(IN_FLIGHT).set_max_packet_size(MAX_PACKET, MAX_PACKET);
        options.set_last_will(LastWill::new(topics.status(), "offline", QoS::AtLeastOnce, true));
        if let Some((username, password)) = &settings.login {
            options.set_credentials(username, password);
        }
        if let Some(tls) = settings.tls.clone() {
            options.set_transport(Transport::Tls(tls));
        }
        let mut home_assistant =
            settings.discovery_prefix.clone().map(|prefix| HomeAssistant::new(prefix, topics.clone()));
        if let Some(home_assistant) = &mut home_assistant {
            home_assistant.learn(services.store.run(|db| subjects::all(db)).await?);
        }
        Ok(Self { options, topics, home_assistant, services })
    }

    /// Each connection has a new client, since an old one would send again what the broker may have delivered.
    async fn connect_and_publish(&mut self, queue: &mut Queue) -> anyhow::Result<()> {
        let (client, mut connection) = AsyncClient::new(self.options.clone(), 1);
        connection.network_options.set_tcp_nodelay(true);
        connection.poll().await.map_err(in_words)?;
        queue.connected();
        let session = Session {
            client,
            published: 0.into(),
            acknowledged: watch::Sender::new(0),
            needs_introduction: Notify::new(),
        };
        tokio::try_join!(session.drive(connection, self.topics.status()), self.publish(&session, queue)).map(drop)
    }

    async fn publish(&mut self, session: &Session, queue: &mut Queue) -> anyhow::Result<()> {
        let mut definitions = self.services.converter.definitions.changes();
        let mut sheets = self.services.libraries.subjects();
        if let Some(home_assistant) = &self.home_assistant {
            session.client.subscribe(home_assistant.birth_topic(), QoS::AtMostOnce).await?;
        }
        self.learn_declared().await;
        // The introduction would not withdraw what has gone since the last connection.
        session.send(self.follow_sheets(&mut sheets)).await?;
        self.introduce(session, queue).await?;
        // Another outlet on the same broker says `offline` when it goes.
        session.client.subscribe(self.topics.status(), QoS::AtMostOnce).await?;
        loop {
            tokio::select! {
                biased;
                () = session.needs_introduction.notified() => self.introduce(session, queue).await?,
                Ok(()) = definitions.changed() => session.send(self.learn_declared().await).await?,
                Ok(()) = sheets.changed() => session.send(self.follow_sheets(&mut sheets)).await?,
                next = queue.next() => {
                    let Some(event) = next else { break };
                    self.publish_event(session, &event).await?;
                    queue.sent();
                }
            }
        }
        // A clean goodbye discards the last will.
        session.send([Publication::state(self.topics.status(), "offline")]).await?;
        Ok(session.client.disconnect().await?)
    }

    /// All that is retained, since the broker or Home Assistant may have lost it.
    async fn introduce(&mut self, session: &Session, queue: &Queue) -> anyhow::Result<()> {
        if let Some(home_assistant) = &mut self.home_assistant {
            let latest = queue.latest().await.unwrap_or_default();
            let latest: Vec<_> = latest.iter().filter_map(|entry| entry.parse()).collect();
            session.send(home_assistant.introduction(&latest)).await?;
        }
        session.send([Publication::state(self.topics.status(), "online")]).await
    }

    /// Resolves once the broker has it.
    async fn publish_event(&mut self, session: &Session, outgoing: &Outgoing) -> anyhow::Result<()> {
        let entry = &outgoing.entry;
        let news = self.learn(entry.subject.iter().filter(|_| entry.kind == kind::SEM).cloned().collect()).await;
        if !news.is_empty() {
            session.send(news).await?;
            sleep(LEARNING_TIME).await;
        }
        let mut translation = None;
        if let Some(home_assistant) = &mut self.home_assistant
            && let Some(event) = outgoing.event()
        {
            // An automation that the event triggers finds its source's sensors up to date.
            session.send(home_assistant.update_sensors(&event)).await?;
            translation = home_assistant.translate(&event);
        }
        let topic = self.topics.event(&entry.kind, entry.subject.as_deref());
        session.send([Publication::event(topic, outgoing.json())]).await?;
        let through = session.published.load(Ordering::Relaxed);
        session.send(translation).await?;
        Ok(session.acknowledged.subscribe().wait_for(|&count| count >= through).await.map(drop)?)
    }

    /// Gives the discovery that a change in the library's subjects calls for.
    fn follow_sheets(&mut self, sheets: &mut watch::Receiver<BTreeSet<String>>) -> Vec<Publication> {
        let Some(home_assistant) = &mut self.home_assistant else { return Vec::new() };
        home_assistant.set_sheet_subjects(sheets.borrow_and_update().clone())
    }

    async fn learn_declared(&mut self) -> Vec<Publication> {
        self.learn(self.services.converter.subjects().await).await
    }

    /// Gives the discovery that new subjects call for.
    async fn learn(&mut self, subjects: Vec<String>) -> Vec<Publication> {
        let Some(home_assistant) = &mut self.home_assistant else { return Vec::new() };
        let (new, discovery) = home_assistant.learn(subjects);
        if !new.is_empty() {
            // If the disk fails, they are only learnt again after a restart.
            let _ = self.services.store.run(move |db| subjects::add(db, &new)).await;
        }
        discovery
    }
}

impl Session {
    async fn drive(&self, mut connection: EventLoop, status_topic: String) -> anyhow::Result<()> {
        let mut has_left = false;
        loop {
            match connection.poll().await {
                Ok(Event::Incoming(Packet::Publish(status))) => {
                    if status.payload == if status.topic == status_topic { "offline" } else { "online" } {
                        self.needs_introduction.notify_one();
                    }
                }
                Ok(Event::Incoming(Packet::PubAck(_))) => self.acknowledged.send_modify(|count| *count += 1),
                // Closing with acknowledgements unread would reset the connection, and could lose the goodbye.
                Ok(Event::Outgoing(rumqttc::Outgoing::Disconnect)) => has_left = true,
                Ok(_) => {}
                Err(_) if has_left => return Ok(()),
                Err(error) => bail!(in_words(error)),
            }
        }
    }

    async fn send(&self, all: impl IntoIterator<Item = Publication>) -> anyhow::Result<()> {
        for Publication { topic, payload, retain } in all {
            self.client.publish(topic, QoS::AtLeastOnce, retain, payload).await?;
            self.published.fetch_add(1, Ordering::Relaxed);
        }
        Ok(())
    }
}

/// Its text has its causes already.
fn in_words(error: rumqttc::ConnectionError) -> anyhow::Error {
    anyhow::anyhow!("{error}")
}
