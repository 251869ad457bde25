//! The flags that say how sources are read.

use std::path::PathBuf;

use clap::Args;
use semcast_signal::{Standard, TextTable};
use url::Url;

use super::WrongUsage;
use semcast_gateway::sources::recognition;
use semcast_gateway::sources::{SourceSpec, header};
use semcast_io::input::Input;

#[derive(Args)]
pub struct SourceOptions {
    /// The service of a multiplex [default: all in a scan, else the first]
    #[arg(long, value_name = "N")]
    service: Option<u16>,
    /// Read a multiplex's text and times as arib or dvb [default: told from the stream]
    #[arg(long)]
    standard: Option<Standard>,
    /// The table of DVB text that names none, such as ISO-8859-2 [default: ISO 6937]
    #[arg(long, value_name = "TABLE")]
    dvb_text: Option<TextTable>,
    /// Send this with each request to a source's own host
    #[arg(long, value_name = "NAME: VALUE")]
    header: Vec<String>,
    /// Recognise what is playing, from this folder of an index and cue sheets
    #[arg(long, value_name = "DIR", conflicts_with = "acr_server")]
    acr_folder: Option<PathBuf>,
    /// Recognise it by sending fingerprints or watermark codes to this `semcast origin`
    #[arg(long, value_name = "URL")]
    acr_server: Option<Url>,
    /// Read the picture's watermark, and not the sound
    #[arg(long)]
    watermark: bool,
}

impl SourceOptions {
    /// What a source's own table says comes first.
    pub fn apply(&self, spec: &mut SourceSpec) -> Result<(), WrongUsage> {
        spec.service = spec.service.or(self.service);
        spec.reading.standard = spec.reading.standard.or(self.standard);
        if spec.reading.dvb_text == TextTable::default() {
            spec.reading.dvb_text = self.dvb_text.unwrap_or_default();
        }
        if !spec.recognition.is_on() {
            spec.recognition =
                recognition::Settings::new(self.acr_folder.clone(), self.acr_server.clone(), self.watermark)
                    .map_err(WrongUsage)?;
        }
        if matches!(spec.input, Input::Decoded(_)) && !spec.recognition.is_on() {
            let flags = "--acr-folder, --acr-server or --watermark";
            return Err(WrongUsage(format!("{} gives only sound and picture, so it needs {flags}", spec.input)));
        }
        for line in &self.header {
            let (name, value) =
                line.split_once(':').ok_or_else(|| WrongUsage("write a header as 'Name: value'".into()))?;
            let (name, value) = header(name, value).map_err(WrongUsage)?;
            spec.headers.entry(name).or_insert(value);
        }
        Ok(())
    }
}
