//! The flags of `mux`, and which of them go together.

use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use clap::{Args, ValueEnum};
use encoding_rs::Encoding;
use jiff::SignedDuration;
use semcast_io::http::is_http_url;
use semcast_io::input::Input;
use semcast_signal::Carrier;
use semcast_studio::{parse_encoding, parse_time, tables};
use url::Url;

use super::app::AppOptions;
use super::triggers::TableOptions;
use crate::mux::{Format, Output, watermark};

const MAX_WINDOW: SignedDuration = SignedDuration::from_mins(10);
/// A player would not expect a transport stream under these endings.
const OTHER_CONTAINERS: [&str; 7] = ["mp4", "m4v", "mov", "mkv", "webm", "mpd", "m3u8"];

#[derive(Args)]
pub struct Options {
    /// A transport stream (a file, -, or an http, udp or rtp URL), an MPD or a playlist; for a watermark, any video
    pub input: Input,
    /// The new file or manifest. A transport stream can also go to - or to udp://HOST:PORT
    pub output: Output,
    /// The cue sheet: CSV with the columns time and event, or JSON Lines
    #[arg(long, value_name = "SHEET", required_unless_present = "live")]
    pub cues: Option<PathBuf>,
    #[arg(long, ignore_case = true)]
    pub carrier: Way,
    /// Where receivers will fetch the definition file, or the tables
    #[arg(long, value_name = "URL", value_parser = whole_url)]
    pub definition_url: Url,
    /// The sheet's encoding, where it is not told rightly from its bytes
    #[arg(long, value_name = "NAME", value_parser = parse_encoding)]
    pub encoding: Option<&'static Encoding>,
    /// Where to write the definition or tables [default: beside OUTPUT]
    #[arg(long, value_name = "DIR")]
    pub files: Option<PathBuf>,
    /// The service that gets the cues [default: the first whose pictures are there]
    #[arg(long, value_name = "N", help_heading = "Transport streams")]
    pub service: Option<u16>,
    /// For how many seconds after its time a cue is repeated, and so reaches a viewer who joins [default: 2]
    #[arg(long, value_name = "TIME", value_parser = parse_time, help_heading = "Transport streams")]
    window: Option<SignedDuration>,
    /// Also take the live cues of the `semcast origin` at this URL, whose token is in SEMCAST_ORIGIN_TOKEN
    #[arg(long, value_name = "URL", value_parser = whole_url, help_heading = "Transport streams")]
    pub live: Option<Url>,
    #[command(flatten)]
    pub tables: TableOptions,
    #[command(flatten)]
    pub app: AppOptions,
    #[command(flatten)]
    pub watermark: watermark::Options,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Way {
    /// ARIB event messages that fire at once
    Arib,
    /// ARIB event messages that are sent ahead, and fire by NPT
    AribNpt,
    /// DVB stream events
    Dvb,
    /// Timed ID3, in a transport stream or HLS
    Id3,
    /// Triggers in the captions, with a TPT and an AMT
    Trigger,
    /// An EventStream in the MPD
    Mpd,
    /// Boxes in the segments of DASH
    Emsg,
    /// Date ranges in the playlists of HLS
    Daterange,
    /// A video watermark, for which the picture is encoded again
    Watermark,
}

/// Which of the three muxers does the work.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Route {
    Transport,
    Manifest(Carrier),
    Watermark,
}

impl Options {
    /// Where the carrier does not fit the input, says what would.
    pub fn route(&self) -> anyhow::Result<Route> {
        let input = &self.input;
        let format = match input {
            Input::File(path) => Format::of(path).with_context(|| format!("cannot read {input}"))?,
            _ => Format::Unknown,
        };
        let (route, needed, ending) = match self.carrier {
            Way::Watermark => return Ok(Route::Watermark),
            Way::Mpd => (Route::Manifest(Carrier::Mpd), Format::Dash, "mpd"),
            Way::Emsg => (Route::Manifest(Carrier::Emsg), Format::Dash, "mpd"),
            Way::Daterange => (Route::Manifest(Carrier::DateRange), Format::Hls, "m3u8"),
            Way::Id3 if format == Format::Hls => (Route::Manifest(Carrier::Id3), Format::Hls, "m3u8"),
            Way::Arib | Way::AribNpt | Way::Dvb | Way::Id3 | Way::Trigger => {
                (Route::Transport, Format::Transport, "ts")
            }
        };
        let is = match format {
            _ if format == needed => return Ok(route),
            Format::Unknown => return Ok(route),
            Format::Dash => bail!("{input} is a DASH manifest, whose carriers are mpd and emsg"),
            Format::Hls => bail!("{input} is an HLS playlist, whose carriers are id3 and daterange"),
            Format::Transport => "a transport stream",
            Format::Movie => "an MP4 or Matroska file",
        };
        let keep_all = if needed == Format::Hls { " -hls_playlist_type vod" } else { "" };
        bail!(
            "{input} is {is}, which this carrier does not take; \
             `ffmpeg -i INPUT -c copy{keep_all} plain.{ending}` makes what it needs, without re-encoding"
        )
    }

    /// A flag that would be ignored is refused.
    pub fn check(&self, route: Route) -> Result<(), String> {
        let is_transport = route == Route::Transport;
        let is_file = matches!((&self.input, &self.output), (Input::File(_), Output::File(_)));
        let ending = self.output_path().extension().unwrap_or_default();
        let ends_in = |endings: &[&str]| endings.iter().any(|one| ending.eq_ignore_ascii_case(one));
        let is_named_as_input =
            matches!(&self.input, Input::File(path) if path.extension().unwrap_or_default() == ending);
        let manifest_ending = if matches!(self.carrier, Way::Mpd | Way::Emsg) { "mpd" } else { "m3u8" };
        Err(if self.tables.is_given() && self.carrier != Way::Trigger {
            "the flags for tables need --carrier trigger"
        } else if self.watermark.is_given() && route != Route::Watermark {
            "the flags for a watermark need --carrier watermark"
        } else if !is_transport && (self.live.is_some() || self.service.is_some() || self.app.is_given()) {
            "--live, --service and --app are for transport streams"
        } else if self.window.is_some() && (!is_transport || self.carrier == Way::Id3) {
            "--window is for the carriers that repeat a cue: arib, arib-npt, dvb and trigger"
        } else if !is_transport && !is_file {
            "with this carrier, INPUT and OUTPUT are files"
        } else if is_transport && ends_in(&OTHER_CONTAINERS) {
            "with this carrier and input, OUTPUT is a transport stream; end its name in .ts"
        } else if matches!(route, Route::Manifest(_)) && !is_named_as_input && !ends_in(&[manifest_ending]) {
            "OUTPUT is the new manifest, and its folder gets the segments; end its name as INPUT's, in .mpd or .m3u8"
        } else if self.window() > MAX_WINDOW {
            "--window is over the limit of 10 minutes"
        } else {
            return self.app.check();
        }
        .into())
    }

    pub fn window(&self) -> SignedDuration {
        self.window.unwrap_or(tables::WINDOW)
    }

    pub fn output_path(&self) -> &Path {
        if let Output::File(path) = &self.output { path } else { Path::new("") }
    }

    /// Where the definition or the tables go.
    pub fn folder(&self) -> &Path {
        self.files.as_deref().or(self.output_path().parent()).unwrap_or(Path::new(""))
    }
}

fn whole_url(text: &str) -> Result<Url, &'static str> {
    let url = Url::parse(text).ok().filter(is_http_url);
    url.ok_or("it is a whole URL, which starts with http:// or https://")
}
