//! Cues into the picture, as a video watermark.
//!
//! The video is read three times: for the time of each frame, to encode it with its marks, and to see that they held.

use std::collections::HashMap;
use std::ffi::OsString;
use std::io::{self, Cursor};
use std::iter;
use std::path::Path;

use anyhow::{Context, anyhow, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use indicatif::ProgressBar;
use jiff::SignedDuration;
use semcast_acr::watermark::{
    ContentId, DynamicEvent, Late, Message, Plan, Reader, SYMBOLS, System, Unfit, Uri, Vp1, WatermarkSpec,
};
use semcast_io::media::ffmpeg::{Ffmpeg, Input, file_argument};
use semcast_io::media::video::{Lines, VIDEO};
use semcast_studio::stream::SCHEME;
use tokio_util::io::StreamReader;

use super::Job;
use crate::progress;

/// Containers that are one file, take H.264 and keep each frame's time.
const CONTAINERS: [&str; 7] = ["mp4", "m4v", "mov", "mkv", "ts", "m2ts", "mts"];
/// Ten hours at 60 frames a second.
const MAX_FRAMES: usize = 2_160_000;
/// A watermark and some containers each round a time to milliseconds.
const ROUNDING: SignedDuration = SignedDuration::from_millis(2);
const MICROSECONDS: u32 = 1_000_000;

#[derive(clap::Args)]
#[group(id = "watermark")]
#[command(next_help_heading = "With --carrier watermark")]
pub struct Options {
    /// 1x is dark and hard to see; 2x carries more than twice as much, from black to white
    #[arg(long, value_name = "SYSTEM", default_value = "1x", ignore_case = true, value_parser = systems())]
    watermark_system: System,
    /// An EIDR or Ad-ID that names the programme
    #[arg(long, value_name = "ID")]
    content_id: Option<ContentId>,
    /// A server code to send in VP1 messages, which also count the programme's time
    #[arg(long, value_name = "CODE", value_parser = clap::value_parser!(u32).range(..=i64::from(Vp1::MAX_SERVER)))]
    vp1_server: Option<u32>,
    /// A signalling server to name, as https://NAME.vp1.tv/PATH
    #[arg(long, value_name = "URL")]
    watermark_uri: Option<Uri>,
    /// The quality of the H.264 video: lower is better and larger
    #[arg(long, value_name = "N", default_value_t = 18, value_parser = clap::value_parser!(u8).range(1..=51))]
    crf: u8,
}

/// What the first reading finds out.
struct Video {
    /// Even, as H.264 needs it.
    width: u16,
    /// Of the first picture, on ffmpeg's timeline.
    start: SignedDuration,
    times: Vec<SignedDuration>,
}

impl Options {
    /// Whether it names anything that only a watermark can carry.
    pub fn is_given(&self) -> bool {
        self.content_id.is_some() || self.vp1_server.is_some() || self.watermark_uri.is_some()
    }
}

/// The first picture gets presentation time 0, and starts VP1 interval 0.
pub async fn run(job: &mut Job, options: &Options) -> anyhow::Result<()> {
    let container = extension(&job.output);
    ensure!(
        CONTAINERS.contains(&container.as_str()),
        "cannot write {}: the name of a watermarked video has to end in .{}",
        job.output.display(),
        CONTAINERS.join(", .")
    );
    let (_, staged) = job.staging.create(&job.output)?;
    let mut streams = vec!["-map", "0:a?"];
    // Few kinds of subtitle can be copied into another container.
    if extension(&job.input) == container {
        streams.extend(["-map", "0:s?"]);
    }

    let video = survey(job, &streams).await.with_context(|| format!("cannot read {}", job.input.display()))?;
    let spec = spec(job, options);
    let plan = Plan::new(&spec, &video.times).map_err(|unfit| explain(unfit, job, options))?;
    for &Late { cue, by } in plan.late() {
        let (line, by) = (job.cues[cue].line, by.as_secs_f64());
        tracing::warn!(
            "line {line} of the sheet: too few frames come before this cue, so devices get it {by:.2} s late"
        );
    }

    begin(&job.progress, "encoding", Some(video.times.len()));
    let arguments = encoding(&job.input, &staged, &streams, video.width, options.crf);
    let encoded = encode(arguments, video, plan, &job.progress).await;
    encoded.with_context(|| format!("cannot write {}", job.output.display()))?;
    verify(&staged, &spec, job).await.context("the watermark cannot be read back from the encoded video")
}

fn systems() -> impl TypedValueParser<Value = System> {
    PossibleValuesParser::new(["1x", "2x"]).map(|name| if name.starts_with('1') { System::X1 } else { System::X2 })
}

fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase()
}

fn begin(progress: &ProgressBar, step: &'static str, frames: Option<usize>) {
    let template = if frames.is_some() { "{msg} {wide_bar} {eta} left" } else { "{msg} {spinner} {human_pos} frames" };
    progress::restyle(progress, template);
    progress.set_length(frames.unwrap_or(MAX_FRAMES) as u64);
    progress.set_message(step);
    progress.reset();
}

async fn survey(job: &Job, streams: &[&str]) -> anyhow::Result<Video> {
    ensure!(job.input.metadata()?.is_file(), "it has to be a plain file, since it is read more than once");
    begin(&job.progress, "reading", None);
    // ffmpeg's timeline depends on which streams are in use, so this reading uses all that the encoding will.
    let unused = [&["-map", VIDEO], streams, &["-c", "copy", "-f", "null", "-"]].concat();
    let mut lines = Lines::after(&Input::File(job.input.clone()), &unused)?;
    let (mut width, mut times) = (0, Vec::new());
    while let Some(line) = lines.next().await? {
        width = line.luma.len();
        ensure!(width >= SYMBOLS, "it is {width} pixels wide, and a watermark needs {SYMBOLS}");
        ensure!(times.len() < MAX_FRAMES, "it has more than {MAX_FRAMES} frames");
        times.push(line.at);
        job.progress.inc(1);
    }
    Ok(Video { width: u16::try_from(width)? & !1, start: lines.start(), times })
}

fn spec(job: &Job, options: &Options) -> WatermarkSpec {
    let event = |id: usize, time, message: &[u8]| DynamicEvent {
        scheme: SCHEME.into(),
        value: String::new(),
        time,
        duration: None,
        id: id as u32,
        data: message.into(),
    };
    WatermarkSpec {
        system: options.watermark_system,
        content_id: options.content_id.clone(),
        vp1_server: options.vp1_server,
        uri: options.watermark_uri.clone(),
        cues: job.cues.iter().enumerate().map(|(index, cue)| event(index + 1, cue.at, &cue.message)).collect(),
        prefetch: Some(event(job.cues.len() + 1, SignedDuration::ZERO, &job.prefetch)),
    }
}

fn explain(unfit: Unfit, job: &Job, options: &Options) -> anyhow::Error {
    let wider = if options.watermark_system == System::X1 { ", or use --watermark-system 2x" } else { "" };
    match unfit {
        Unfit::Ended { cue } => anyhow!("line {} of the sheet: {unfit}", job.cues[cue].line),
        Unfit::Crowded(Late { cue, .. }) => anyhow!(
            "line {} of the sheet: {unfit}; spread the cues out, shorten the definition's URL{wider}",
            job.cues[cue].line
        ),
        Unfit::LongUri => anyhow!("{unfit}; shorten it{wider}"),
        Unfit::LongEvent => unfit.into(),
    }
}

fn encoding(input: &Path, output: &Path, streams: &[&str], width: u16, crf: u8) -> Vec<OsString> {
    // The overlay keeps the video's depth, and the region of interest spends more bits on the marked lines.
    let filters = format!(
        "[{VIDEO}]scale={width}:trunc(ih/2)*2[even];\
         [even][1:v]overlay=format=auto,format=yuv420p|yuv420p10le,addroi=0:0:iw:16:-1/5[marked]"
    );
    let coding = format!("-c copy -c:v libx264 -preset veryfast -crf {crf} -fps_mode vfr -enc_time_base:v 1/90000");
    let options = ["-f", "ivf", "-i", "pipe:0", "-filter_complex", &filters, "-map", "[marked]"].into_iter();
    let options = options.chain(streams.iter().copied()).chain(coding.split(' ')).chain(["-progress", "pipe:1", "-y"]);
    let input = Input::File(input.into()).arguments();
    input.into_iter().chain(options.map(OsString::from)).chain([file_argument(output)]).collect()
}

async fn encode(arguments: Vec<OsString>, video: Video, plan: Plan, progress: &ProgressBar) -> anyhow::Result<()> {
    let marks = marks(video, plan).map(|bytes| io::Result::Ok(Cursor::new(bytes)));
    let mut ffmpeg = Ffmpeg::run_fed(arguments, StreamReader::new(futures_util::stream::iter(marks)))?;
    let mut report = [0; 4096];
    while let count @ 1.. = ffmpeg.read(&mut report).await? {
        let report = String::from_utf8_lossy(&report[..count]);
        let frames = report.lines().filter_map(|line| line.strip_prefix("frame=")?.parse().ok());
        progress.set_position(frames.fold(progress.position(), u64::max));
    }
    Ok(())
}

/// A video of the two marked lines, as IVF: the simplest container in which each frame has a time.
fn marks(Video { width, start, times }: Video, plan: Plan) -> impl Iterator<Item = Vec<u8>> {
    let [across, down] = [width, 2].map(u16::to_le_bytes);
    let [rate, scale] = [MICROSECONDS, 1].map(u32::to_le_bytes);
    let header = [b"DKIF\0\0\x20\0I420".as_slice(), &across, &down, &rate, &scale, &[0; 8]].concat();
    let mut line = vec![0; width.into()];
    let frames = (0..times.len()).map(move |frame| {
        // A picture gets the last mark before it, so each mark comes midway between its picture and the one before.
        let time = frame.checked_sub(1).map_or(0, |before| (start + (times[before] + times[frame]) / 2).as_micros());
        plan.paint(frame, &mut line);
        let luma: Vec<_> = line.iter().map(|level| ((level + 2) / 4) as u8).collect();
        let (size, grey) = (3 * u32::from(width), vec![128; luma.len()]);
        [&size.to_le_bytes()[..], &(time as i64).to_le_bytes(), &luma, &luma, &grey].concat()
    });
    iter::once(header).chain(frames)
}

async fn verify(output: &Path, spec: &WatermarkSpec, job: &Job) -> anyhow::Result<()> {
    begin(&job.progress, "checking", job.progress.length().map(|frames| frames as usize));
    let mut missing: HashMap<_, _> = spec.cues.iter().zip(&job.cues).map(|(event, cue)| (event.id, cue)).collect();
    let (mut lines, mut reader, mut has_time) = (Lines::open(&Input::File(output.into()))?, Reader::default(), false);
    while let Some(line) = lines.next().await? {
        for message in reader.read(&line.luma) {
            match message {
                Message::Time(time) => {
                    has_time = true;
                    let at = line.at.as_secs_f64();
                    ensure!((time - line.at).abs() <= ROUNDING, "ffmpeg moved the frame at {at:.3} s");
                }
                Message::Event(event) => drop(missing.remove(&event.id)),
                _ => {}
            }
        }
        job.progress.inc(1);
    }
    let advice = "try a lower --crf, a wider video or --watermark-system 1x";
    if let Some(line) = missing.values().map(|cue| cue.line).min() {
        anyhow::bail!("the cue of line {line} is lost; {advice}");
    }
    ensure!(has_time, "no presentation time is left; {advice}");
    Ok(())
}
