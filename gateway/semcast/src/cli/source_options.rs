//! The flags that say how sources are read.

use std::path::PathBuf;
use std::str::FromStr;

use clap::Args;
use semcast_gateway::{Spec, is_player_input};
use semcast_signal::{Standard, TextTable};
use serde_json::{Map, Value};
use url::Url;

use super::WrongUsage;

#[derive(Args, Clone)]
pub struct SourceOptions {
    /// The service of a multiplex [default: all in a scan, else the first]
    #[arg(long, value_name = "N")]
    pub service: Option<u16>,
    /// Read a multiplex's text and times as arib or dvb [default: told from the stream]
    #[arg(long, value_parser = spelling_of::<Standard>)]
    standard: Option<String>,
    /// The table of DVB text that names none, such as ISO-8859-2 [default: ISO 6937]
    #[arg(long, value_name = "TABLE", value_parser = spelling_of::<TextTable>)]
    dvb_text: Option<String>,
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
    /// A folder of films with their chapters, EDLs and cue sheets; may be repeated
    #[arg(long, value_name = "DIR")]
    library: Vec<PathBuf>,
}

const RECOGNITION: [&str; 3] = ["acr_folder", "acr_server", "watermark"];

impl SourceOptions {
    /// As the keys of a `[[source]]`.
    pub fn keys(&self) -> Result<Map<String, Value>, WrongUsage> {
        let mut headers = Map::new();
        for line in &self.header {
            let (name, value) =
                line.split_once(':').ok_or_else(|| WrongUsage("write a header as 'Name: value'".into()))?;
            if !has_header(&headers, name) {
                headers.insert(name.trim().into(), value.trim().into());
            }
        }
        // It counts from the working folder, also for a source of the config file.
        let folder = self.acr_folder.as_ref().map(std::path::absolute).transpose();
        let folder = folder.map_err(|error| WrongUsage(format!("--acr-folder: {error}")))?;
        let keys = [
            ("service", self.service.map(Value::from)),
            ("standard", self.standard.clone().map(Value::from)),
            ("dvb_text", self.dvb_text.clone().map(Value::from)),
            ("headers", (!headers.is_empty()).then_some(headers.into())),
            ("acr_folder", folder.map(|path| path.to_string_lossy().into())),
            ("acr_server", self.acr_server.as_ref().map(|url| url.as_str().into())),
            ("watermark", self.watermark.then_some(true.into())),
        ];
        Ok(keys.into_iter().filter_map(|(key, value)| Some((key.into(), value?))).collect())
    }

    /// The same for one source, which then has the library as its own.
    pub fn keys_with_library(&self) -> Result<Map<String, Value>, WrongUsage> {
        let (mut keys, library) = (self.keys()?, self.library()?);
        let folders = library.iter().map(|folder| Value::from(folder.to_string_lossy()));
        keys.extend((!library.is_empty()).then(|| ("library".into(), folders.collect())));
        Ok(keys)
    }

    pub fn library(&self) -> Result<Vec<PathBuf>, WrongUsage> {
        let whole =
            |folder: &PathBuf| std::path::absolute(folder).map_err(|error| WrongUsage(format!("--library: {error}")));
        self.library.iter().map(whole).collect()
    }

    /// Gives the flags to each source that reads a signal. A player has no use for them.
    pub fn apply(&self, specs: &mut [Spec]) -> Result<(), WrongUsage> {
        let is_player = |spec: &Spec| spec.keys.get("input").and_then(Value::as_str).is_some_and(is_player_input);
        if let Some(key) = self.keys()?.keys().next().filter(|_| !specs.is_empty() && specs.iter().all(is_player)) {
            let flag = key.replace('_', "-").replace("headers", "header");
            return Err(WrongUsage(format!("--{flag} has no effect, since every source is a player")));
        }
        specs.iter_mut().filter(|spec| !is_player(spec)).try_for_each(|spec| self.apply_to(spec))
    }

    /// What a source's own table says comes first.
    fn apply_to(&self, spec: &mut Spec) -> Result<(), WrongUsage> {
        let is_recognised = RECOGNITION.iter().any(|&key| spec.keys.get(key).is_some_and(|value| *value != false));
        for (key, given) in self.keys()? {
            match (spec.keys.get_mut(&key), given) {
                _ if is_recognised && RECOGNITION.contains(&&*key) => {}
                (Some(Value::Object(own)), Value::Object(mut given)) => {
                    given.retain(|name, _| !has_header(own, name));
                    own.extend(given);
                }
                (None | Some(Value::Bool(false)), given) => _ = spec.keys.insert(key, given),
                (Some(_), _) => {}
            }
        }
        Ok(())
    }
}

fn has_header(headers: &Map<String, Value>, name: &str) -> bool {
    headers.keys().any(|known| known.trim().eq_ignore_ascii_case(name.trim()))
}

/// The text itself, once it is known to be a `T`.
fn spelling_of<T: FromStr<Err = String>>(text: &str) -> Result<String, String> {
    text.parse::<T>().map(|_| text.into())
}
