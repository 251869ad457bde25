//! Runs the user's `ffmpeg`, and reads what it writes.

use std::ffi::{OsStr, OsString};
use std::path::PathBuf;
use std::process::Stdio;
use std::{fmt, io};

use tokio::io::{AsyncRead, AsyncReadExt};
use tokio::process::{Child, ChildStderr, ChildStdout, Command};
use tokio_util::task::AbortOnDropHandle;
use url::Url;

/// ffmpeg's names for the capture systems, as in `alsa:hw:1`.
const DEVICES: [&str; 6] = ["alsa", "pulse", "jack", "oss", "v4l2", "avfoundation"];
const SCHEMES: [&str; 8] = ["http", "https", "udp", "rtp", "rtsp", "rtmp", "srt", "tcp"];
/// Without `file`, so that a playlist from the network cannot name one.
const NETWORK_PROTOCOLS: &str = "http,https,udp,rtp,rtsp,rtmp,srt,tcp,tls,crypto";
const STALL_MICROSECONDS: &str = "15000000";
/// Bytes kept from each end of ffmpeg's standard error: the cause is in its first or its last lines.
const KEPT_COMPLAINTS: usize = 2048;
const SHOWN_LINES: usize = 3;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Input {
    File(PathBuf),
    Url(Url),
    Stdin,
    Device { system: &'static str, name: String },
}

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("ffmpeg is needed to decode it, and is not on the PATH; install it (on Debian: apt install ffmpeg)")]
    Absent,
    /// `-map` named a kind of stream that the input lacks.
    #[error("it has no such stream")]
    NoStream,
    #[error("ffmpeg failed: {0}")]
    Failed(String),
    #[error("cannot run ffmpeg: {0}")]
    Io(io::Error),
}

/// A running ffmpeg, which is killed when this is dropped.
pub struct Ffmpeg {
    child: Child,
    output: ChildStdout,
    complaints: Option<AbortOnDropHandle<String>>,
    _feeder: Option<AbortOnDropHandle<()>>,
}

impl Input {
    /// `-`, a URL or `SYSTEM:DEVICE`; all else is a file's name, whatever it would mean to ffmpeg.
    pub fn parse(given: impl AsRef<OsStr>) -> Self {
        let given = given.as_ref();
        let text = given.to_str().unwrap_or_default();
        let (prefix, name) = text.split_once(':').unwrap_or_default();
        let url = Url::parse(text).ok().filter(|url| name.starts_with("//") && SCHEMES.contains(&url.scheme()));
        match (url, DEVICES.into_iter().find(|system| *system == prefix)) {
            (Some(url), _) => Self::Url(url),
            (_, Some(system)) => Self::Device { system, name: name.into() },
            _ if text == "-" => Self::Stdin,
            _ => Self::File(given.into()),
        }
    }

    /// The options that open it, ending in `-i NAME`.
    pub fn arguments(&self) -> Vec<OsString> {
        let (options, name): (&[&str], OsString) = match self {
            Self::File(path) => (&["-protocol_whitelist", "file"], file_argument(path)),
            Self::Stdin => (&["-protocol_whitelist", "pipe"], "pipe:0".into()),
            Self::Device { system, name } => (&["-f", system], name.into()),
            Self::Url(url) => {
                let stall = if url.scheme() == "rtsp" { "-timeout" } else { "-rw_timeout" };
                (&["-protocol_whitelist", NETWORK_PROTOCOLS, stall, STALL_MICROSECONDS], url.as_str().into())
            }
        };
        options.iter().chain(&["-i"]).map(OsString::from).chain([name]).collect()
    }
}

/// Leaves out a URL's password and query, which may be secret.
impl fmt::Display for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(path) => path.display().fmt(f),
            Self::Stdin => f.write_str("standard input"),
            Self::Device { system, name } => write!(f, "{system}:{name}"),
            Self::Url(url) => {
                write!(f, "{}://{}", url.scheme(), &url[url::Position::BeforeHost..url::Position::AfterPath])
            }
        }
    }
}

/// A path in the form that ffmpeg takes for neither an option nor a protocol.
pub fn file_argument(path: impl AsRef<OsStr>) -> OsString {
    [OsStr::new("file:"), path.as_ref()].into_iter().collect()
}

impl Ffmpeg {
    /// Runs `ffmpeg BEFORE… -i INPUT AFTER… pipe:1`.
    pub fn decode(input: &Input, before: &[&str], after: &[&str]) -> Result<Self, Error> {
        let stdin = if *input == Input::Stdin { Stdio::inherit() } else { Stdio::null() };
        Self::start(decoding(input, before, after), stdin, Some(input.clone()))
    }

    /// As `decode`, of the bytes that `source` gives.
    pub fn decode_from(
        source: impl AsyncRead + Send + Unpin + 'static,
        before: &[&str],
        after: &[&str],
    ) -> Result<Self, Error> {
        Self::run_fed(decoding(&Input::Stdin, before, after), source)
    }

    /// Runs ffmpeg with these arguments, in which `pipe:0` is `source`. Name files with `file_argument`.
    pub fn run_fed(
        arguments: impl IntoIterator<Item = impl AsRef<OsStr>>,
        mut source: impl AsyncRead + Send + Unpin + 'static,
    ) -> Result<Self, Error> {
        let mut ffmpeg = Self::start(arguments, Stdio::piped(), None)?;
        let mut stdin = ffmpeg.child.stdin.take().expect("standard input is piped");
        // When ffmpeg stops reading, its exit status says why.
        let feed = async move { drop(tokio::io::copy(&mut source, &mut stdin).await) };
        ffmpeg._feeder = Some(AbortOnDropHandle::new(tokio::spawn(feed)));
        Ok(ffmpeg)
    }

    /// Gives 0 once ffmpeg has ended well, and its complaint if it has not. Nothing is lost if this is cancelled.
    pub async fn read(&mut self, buffer: &mut [u8]) -> Result<usize, Error> {
        let count = self.output.read(buffer).await.map_err(Error::Io)?;
        if count > 0 {
            return Ok(count);
        }
        let status = self.child.wait().await.map_err(Error::Io)?;
        if status.success() {
            return Ok(0);
        }
        let complaints = match &mut self.complaints {
            Some(task) => task.await.unwrap_or_default(),
            None => String::new(),
        };
        self.complaints = None;
        Err(match summary(&complaints) {
            _ if complaints.contains("matches no streams") => Error::NoStream,
            summary if summary.is_empty() => Error::Failed(status.to_string()),
            summary => Error::Failed(summary),
        })
    }

    fn start(
        arguments: impl IntoIterator<Item = impl AsRef<OsStr>>,
        stdin: Stdio,
        input: Option<Input>,
    ) -> Result<Self, Error> {
        let mut command = Command::new("ffmpeg");
        command.args(["-nostdin", "-hide_banner", "-loglevel", "error"]).args(arguments);
        command.stdin(stdin).stdout(Stdio::piped()).stderr(Stdio::piped()).kill_on_drop(true);
        let mut child = command
            .spawn()
            .map_err(|error| if error.kind() == io::ErrorKind::NotFound { Error::Absent } else { Error::Io(error) })?;
        let (output, errors) = child.stdout.take().zip(child.stderr.take()).expect("both are piped");
        let complaints = AbortOnDropHandle::new(tokio::spawn(complaints(errors, input)));
        Ok(Self { child, output, complaints: Some(complaints), _feeder: None })
    }
}

fn decoding(input: &Input, before: &[&str], after: &[&str]) -> Vec<OsString> {
    let after = after.iter().chain(&["pipe:1"]).map(OsString::from);
    before.iter().map(OsString::from).chain(input.arguments()).chain(after).collect()
}

/// Reads to the end, since ffmpeg would stop on a full pipe.
async fn complaints(mut errors: ChildStderr, input: Option<Input>) -> String {
    let (mut kept, mut buffer) = (Vec::new(), [0; 1024]);
    while let Ok(count @ 1..) = errors.read(&mut buffer).await {
        kept.extend(&buffer[..count]);
        if kept.len() > 2 * KEPT_COMPLAINTS {
            kept.drain(KEPT_COMPLAINTS..kept.len() - KEPT_COMPLAINTS);
        }
    }
    let text = String::from_utf8_lossy(&kept);
    match &input {
        Some(input @ Input::Url(url)) => text.replace(url.as_str(), &input.to_string()),
        Some(Input::File(path)) => text.replace(&format!("file:{}: ", path.display()), ""),
        _ => text.replace("pipe:0: ", ""),
    }
}

/// The first lines and the last, without ffmpeg's `[decoder @ address]`.
fn summary(complaints: &str) -> String {
    let lines = complaints.lines().map(|line| match line.split_once("] ") {
        Some((part, rest)) if part.starts_with('[') => rest.trim(),
        _ => line.trim(),
    });
    let mut lines: Vec<_> = lines.filter(|line| !line.is_empty() && !line.starts_with("Last message")).collect();
    lines.dedup();
    if lines.len() > SHOWN_LINES {
        lines.drain(SHOWN_LINES - 1..lines.len() - 1);
    }
    lines.join("; ").replace(char::is_control, " ")
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn tells_the_kinds_of_input_apart() {
        assert_eq!(Input::parse("-"), Input::Stdin);
        assert_eq!(Input::parse("alsa:hw:1"), Input::Device { system: "alsa", name: "hw:1".into() });
        assert_eq!(Input::parse("http://me:secret@tv.example:81/a?key=1").to_string(), "http://tv.example:81/a");
        for name in ["-y", "concat:a|b", "pipe:0", "http:film.mp4", "ftp://tv.example/a", "./alsa:1"] {
            assert_eq!(Input::parse(name), Input::File(name.into()));
        }
    }

    proptest! {
        #[test]
        fn a_name_is_never_an_option_or_a_protocol(name in "[-a-z:|,/ ]{1,12}") {
            let arguments = Input::File(name.clone().into()).arguments();
            prop_assert_eq!(arguments, ["-protocol_whitelist", "file", "-i", &format!("file:{name}")]);
        }

        #[test]
        fn a_summary_is_one_line(complaints in "(\\[a @ 0x1\\] )?[a\\n\\r\\x1b\\] ]{0,40}") {
            prop_assert!(!summary(&complaints).contains(char::is_control));
        }
    }
}
