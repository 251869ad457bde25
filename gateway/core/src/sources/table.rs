//! A `[[source]]` of the config file.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use semcast_signal::{Reading, Standard, TextTable};
use serde::Deserialize;

use super::{SourceSpec, header};
use crate::sources::recognition;
use semcast_io::input::Input;
use semcast_io::setting::{DelayMs, Written};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SourceTable {
    name: Option<String>,
    input: Written<Input>,
    service: Option<u16>,
    delay_ms: Option<DelayMs>,
    standard: Option<Written<Standard>>,
    dvb_text: Option<Written<TextTable>>,
    #[serde(default)]
    headers: BTreeMap<String, String>,
    #[serde(default)]
    wait_for_player: bool,
    ait: Option<String>,
    acr_folder: Option<PathBuf>,
    acr_server: Option<String>,
    #[serde(default)]
    watermark: bool,
}

impl SourceTable {
    pub fn check(self, folder: &Path) -> Result<SourceSpec, String> {
        let input = match self.input.0 {
            Input::File(path) => Input::File(folder.join(path)),
            other => other,
        };
        let server = self.acr_server.map(|url| url.parse()).transpose();
        let server = server.map_err(|error| format!("acr_server is not a URL: {error}"))?;
        Ok(SourceSpec {
            recognition: recognition::Settings::new(
                self.acr_folder.map(|path| folder.join(path)),
                server,
                self.watermark,
            )?,
            service: self.service,
            delay_ms: self.delay_ms.map(|delay| delay.0),
            reading: Reading {
                standard: self.standard.map(|standard| standard.0),
                dvb_text: self.dvb_text.map(|table| table.0).unwrap_or_default(),
                ..Reading::default()
            },
            headers: self.headers.iter().map(|(name, value)| header(name, value)).collect::<Result<_, _>>()?,
            wait_for_player: self.wait_for_player,
            ait: self.ait.map(|url| url.parse()).transpose().map_err(|error| format!("ait is not a URL: {error}"))?,
            ..SourceSpec::new(self.name, input)?
        })
    }
}
