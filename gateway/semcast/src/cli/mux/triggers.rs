//! The flags of `--carrier trigger`, and the tables that they describe.

use clap::Args;
use semcast_io::files::Staging;
use semcast_signal::atsc::{Dialect, LiveTriggers};
use semcast_studio::transport::Triggers;
use semcast_studio::{Sheet, tables};
use url::Url;

use super::Options;
use crate::mux::sidecars;

#[derive(Args)]
#[command(next_help_heading = "Triggers")]
pub struct TableOptions {
    /// The dialect of the tables [default: tdo]
    #[arg(long, value_name = "application|tdo", value_parser = tables::parse_dialect)]
    dialect: Option<Dialect>,
    /// The version that the tables have, and triggers name [default: 1]
    #[arg(long, value_name = "N")]
    table_version: Option<u8>,
    /// Send the tables in the stream too, for receivers with no internet
    #[arg(long)]
    tables_in_stream: bool,
    /// Write no AMT, so that the tables do not give away when things happen
    #[arg(long)]
    no_amt: bool,
    /// The server of live triggers that the TPT names. `semcast origin` fills this in for tables that it serves
    #[arg(long, value_name = "URL")]
    live_triggers: Option<Url>,
}

impl TableOptions {
    pub fn is_given(&self) -> bool {
        let Self { dialect, table_version, tables_in_stream, no_amt, live_triggers } = self;
        dialect.is_some() || table_version.is_some() || *tables_in_stream || *no_amt || live_triggers.is_some()
    }
}

/// Stages the sheet's tables, and gives what the triggers say of them.
pub fn stage(options: &Options, sheet: &Sheet, staging: &mut Staging) -> anyhow::Result<Triggers> {
    let (flags, url) = (&options.tables, &options.definition_url);
    let (dialect, version) = (flags.dialect.unwrap_or_default(), flags.table_version.unwrap_or(1));
    let locator = sidecars::locator(url)?;
    let wanted = tables::Options {
        locator: locator.clone(),
        dialect,
        version,
        live: flags.live_triggers.clone().map(|url| LiveTriggers { url, poll_period: None }),
        has_amt: !flags.no_amt,
        window: options.window(),
        app: None,
    };
    let written = options.cues.as_ref().map(|_| tables::write(sheet, &wanted)).transpose()?;
    if let Some(written) = &written {
        sidecars::stage_tables(staging, options.folder(), url, written)?;
    }
    let tables = written.filter(|_| flags.tables_in_stream).map(|written| written.joined());
    Ok(Triggers { locator, dialect, version, tables })
}
