//! The semcast gateway and its commands.

mod api;
mod cli;
mod config;
mod convert;
mod data_dir;
mod demo;
mod events;
mod fetch;
mod gateway;
mod journal;
mod lane;
mod message_body;
mod metrics;
mod secret;
mod sources;
mod store;

fn main() -> std::process::ExitCode {
    cli::run()
}
