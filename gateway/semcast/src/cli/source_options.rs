//! The flags that say how sources are read.

use clap::Args;
use semcast_signal::{Standard, TextTable};

use super::WrongUsage;
use crate::sources::{SourceSpec, header};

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
}

impl SourceOptions {
    /// What a source's own table says comes first.
    pub fn apply(&self, spec: &mut SourceSpec) -> Result<(), WrongUsage> {
        spec.service = spec.service.or(self.service);
        spec.reading.standard = spec.reading.standard.or(self.standard);
        if spec.reading.dvb_text == TextTable::default() {
            spec.reading.dvb_text = self.dvb_text.unwrap_or_default();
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
