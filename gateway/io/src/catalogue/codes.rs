//! `watermarks.toml`: which programme a watermark's content id or VP1 code stands for.

use semcast_acr::follow::Place;
use semcast_acr::watermark::{ContentId, Vp1};
use semcast_sem::text;
use semcast_signal::atsc::Trigger;
use serde::Deserialize;

pub const FILE: &str = "watermarks.toml";

/// What a watermark says of one picture. Times are seconds.
#[derive(Clone, Debug, PartialEq)]
pub enum Code {
    /// With the presentation time.
    Content { id: String, time: f64 },
    /// With the time since the start of interval 0.
    Vp1 { server: u32, time: f64 },
}

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Codes {
    #[serde(default, rename = "programme")]
    programmes: Vec<ProgrammeCodes>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct ProgrammeCodes {
    locator: String,
    content_id: Option<String>,
    /// The presentation time of its first picture.
    #[serde(default)]
    starts: f64,
    vp1_server: Option<u32>,
    #[serde(default)]
    first_interval: u32,
    last_interval: Option<u32>,
}

impl Code {
    pub fn time(&self) -> f64 {
        let (Self::Content { time, .. } | Self::Vp1 { time, .. }) = self;
        *time
    }

    /// Whether it is the same id or server, whatever the time.
    pub fn is_like(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Content { id, .. }, Self::Content { id: other, .. }) => id == other,
            (Self::Vp1 { server, .. }, Self::Vp1 { server: other, .. }) => server == other,
            _ => false,
        }
    }
}

impl Codes {
    pub fn parse(bytes: &[u8]) -> Result<Self, String> {
        let text = text::decode(bytes, None).ok_or_else(|| text::why_not(bytes))?;
        let mut codes: Self = toml::from_str(text.trim_start_matches('\u{FEFF}')).map_err(|error| error.to_string())?;
        for programme in &mut codes.programmes {
            programme.check().map_err(|fault| format!("{:?}: {fault}", programme.locator))?;
        }
        Ok(codes)
    }

    pub fn locators(&self) -> impl Iterator<Item = &str> {
        self.programmes.iter().map(|programme| programme.locator.as_str())
    }

    /// Of programmes that share a code, the one that began last.
    pub fn resolve(&self, code: &Code) -> Option<Place> {
        let placed = self.programmes.iter().filter_map(|programme| Some((programme.position_of(code)?, programme)));
        let (position, programme) = placed.min_by(|one, other| one.0.total_cmp(&other.0))?;
        Some(Place { locator: programme.locator.clone(), position })
    }
}

impl ProgrammeCodes {
    fn check(&mut self) -> Result<(), String> {
        self.locator =
            self.locator.trim_start_matches("http://").parse::<Trigger>().map_err(|fault| fault.what)?.locator;
        if let Some(id) = &mut self.content_id {
            *id = id.parse::<ContentId>().map_err(|fault| fault.to_string())?.to_string();
        }
        match self {
            Self { content_id: None, vp1_server: None, .. } => Err("it needs a content_id or a vp1_server".into()),
            Self { last_interval: Some(last), .. } if *last < self.first_interval => {
                Err("last_interval is before first_interval".into())
            }
            _ if !self.starts.is_finite() => Err("starts is not a number of seconds".into()),
            _ => Ok(()),
        }
    }

    fn position_of(&self, code: &Code) -> Option<f64> {
        let start_of = |interval: f64| interval * Vp1::INTERVAL.as_secs_f64();
        let (start, end) = match code {
            Code::Content { id, .. } if self.content_id.as_ref() == Some(id) => (self.starts, f64::MAX),
            Code::Vp1 { server, .. } if self.vp1_server == Some(*server) => (
                start_of(self.first_interval.into()),
                self.last_interval.map_or(f64::MAX, |last| start_of(f64::from(last) + 1.0)),
            ),
            _ => return None,
        };
        (start..end).contains(&code.time()).then(|| code.time() - start)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn a_shared_server_code_is_the_programme_that_began_last(first in 1..999u32, length in 1..999u32, interval in 0..2500u32) {
            let table = |name, first| format!("[[programme]]\nlocator = 'tv.test/{name}'\nvp1_server = 7\nfirst_interval = {first}\n");
            let text = table("b", first + length) + "last_interval = 2000\n" + &table("a", first) + "last_interval = 2000";
            let place = Codes::parse(text.as_bytes()).unwrap().resolve(&Code::Vp1 { server: 7, time: f64::from(interval) * 1.5 });
            let (name, start) = if interval < first + length { ("tv.test/a", first) } else { ("tv.test/b", first + length) };
            let expected = (first..=2000).contains(&interval).then(|| Place { locator: name.into(), position: f64::from(interval - start) * 1.5 });
            prop_assert_eq!(place, expected);
        }
    }
}
