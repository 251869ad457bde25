#![doc = include_str!("../README.md")]
#![warn(missing_docs)]
#![cfg_attr(
    not(all(feature = "hybridcast", feature = "mqtt", feature = "nats", feature = "recognition")),
    allow(dead_code, reason = "shared parts have items that only one feature uses")
)]

mod api;
mod clock;
#[cfg(feature = "nats")]
mod cluster;
mod config;
mod cues;
pub mod data_dir;
mod devices;
pub mod events;
#[doc(hidden)]
#[cfg(all(feature = "hybridcast", feature = "recognition"))]
pub mod fuzzing;
mod gateway;
#[cfg(feature = "hybridcast")]
#[allow(missing_docs, reason = "only the fuzz targets reach its items")]
mod hybridcast;
mod journal;
mod library;
pub mod message_body;
mod metrics;
mod nearby;
mod other_gateways;
mod outlets;
mod pipeline;
mod playback;
mod position;
mod registry;
pub mod scan;
mod services;
mod sources;
mod store;
mod worker;

pub use api::{PageOrigin, Pages};
pub use clock::Clock;
#[cfg(feature = "nats")]
pub use cluster::Settings as ClusterSettings;
pub use config::Settings;
pub use cues::{ContentFollower, LIBRARY_LOCATOR, Settings as AppSettings};
pub use gateway::{Builder, Events, Feeder, Findings, Gateway};
#[cfg(feature = "hybridcast")]
pub use hybridcast::Settings as HybridcastSettings;
pub use library::examine_library;
pub use nearby::find_nearby;
pub use outlets::{Outgoing, Outlet, OutletContext, OutletKind, Queue};
pub use pipeline::convert::BindingSpec;
pub use registry::{ChangeError, KeyError, Keys, SettingError, Spec};
pub use semcast_io::fetch::{AllowedHost, Fetcher, Guard};
pub use semcast_io::input::Interruption;
pub use semcast_io::net::tls::Files as TlsFiles;
pub use semcast_sdk::{
    Configured, Event, Filter, OutletInfo, PlaybackReport, ReportedState, Sequence, SetBy, SourceInfo, data, kind,
};
pub use semcast_signal::{Carrier, Message};
pub use sources::{Retry, Source, SourceContext, SourceKind, is_player_input, split_named_input};
pub use store::StoreError;
pub use store::events::Retention;
pub use worker::ScriptWorker;
