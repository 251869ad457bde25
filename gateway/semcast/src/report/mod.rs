//! A recording's events on a timeline, as one web page.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::Context;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use semcast_gateway::events::{self, Draft};
use semcast_gateway::scan::Position;
use semcast_io::files::Staging;
use semcast_io::input::Input;
use semcast_signal::Summary;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

const PAGE: &str = include_str!("page.html");
const STYLE: &str = include_str!("page.css");
/// Each comes after those that it imports.
const MODULES: [&str; 4] =
    [include_str!("model.js"), include_str!("timeline.js"), include_str!("list.js"), include_str!("main.js")];
/// Past either, a browser would not open the page in good time.
const MAX_EVENTS: usize = 500_000;
const MAX_BYTES: usize = 128 << 20;
/// Bytes of one event's data. Of more, such as cover art, the start is shown.
const MAX_DATA: usize = 8 << 10;
/// The same in every event, or only about the scan.
const LEFT_OUT: [&str; 6] = ["specversion", "id", "source", "time", "datacontenttype", "signalid"];

/// Events go to a file beside the page as they come, and it becomes the page once it is whole.
pub struct Report {
    path: PathBuf,
    file: BufWriter<File>,
    staging: Staging,
    events: usize,
    bytes: usize,
    left_out: usize,
}

/// What is known at the end of a scan.
pub struct Ending<'a> {
    pub input: &'a Input,
    pub found: Option<&'a Summary>,
    pub played: Option<f64>,
    pub summary: &'a str,
    /// Why the input was not read to its end.
    pub cut_short: Option<String>,
}

impl Report {
    pub fn create(path: PathBuf, input: &Input) -> anyhow::Result<Self> {
        let mut staging = Staging::default();
        match input {
            Input::File(path) => staging.protect(path),
            Input::Stdin => staging.protect(Path::new("/dev/stdin")),
            _ => {}
        }
        let mut file = BufWriter::new(staging.create(&path)?.0);
        write!(file, "{}<script type=\"application/json\" id=\"events\">[", head())
            .with_context(|| cannot_write(&path))?;
        Ok(Self { path, file, staging, events: 0, bytes: 0, left_out: 0 })
    }

    pub fn add(&mut self, event: &Draft, place: Position) -> anyhow::Result<()> {
        if self.events == MAX_EVENTS || self.bytes >= MAX_BYTES {
            self.left_out += 1;
            return Ok(());
        }
        let mut shown = serde_json::to_value(event)?;
        if let Some(attributes) = shown.as_object_mut() {
            attributes.retain(|name, _| !LEFT_OUT.contains(&name.as_str()));
        }
        let data = event.data.get();
        if data.len() > MAX_DATA {
            let start = &data[..data.floor_char_boundary(MAX_DATA)];
            let mut kept = shown["data"].as_object().cloned().unwrap_or_default();
            kept.retain(|_, value| value.to_string().len() <= MAX_DATA / 8);
            let fits = events::to_json(&kept).len() <= MAX_DATA;
            shown["data"] = if fits && !kept.is_empty() { kept.into() } else { start.into() };
            shown["shortened"] = format!("its data has {} bytes; `semcast scan` prints it whole", data.len()).into();
        }
        let at = place.at.map(|at| (at * 1000.0).round() / 1000.0);
        let row = in_script(&json!([at, event.service.or(place.service), shown]));
        let comma = if self.events == 0 { "" } else { "," };
        (self.events, self.bytes) = (self.events + 1, self.bytes + row.len());
        writeln!(self.file, "{comma}{row}").with_context(|| cannot_write(&self.path))
    }

    /// Gives a line that says what was written.
    pub fn finish(mut self, Ending { input, found, played, summary, cut_short }: Ending<'_>) -> anyhow::Result<String> {
        let name = match input {
            // A page gets passed on, and its maker's folders are nobody's business.
            Input::File(path) => path.file_name().unwrap_or_default().to_string_lossy().into(),
            other => other.to_string(),
        };
        let services = found.iter().flat_map(|found| &found.services);
        let services: Value = services.map(|service| (service.id.to_string(), json!(service.name))).collect();
        let left_out = (self.left_out > 0).then(|| {
            let limit = MAX_BYTES >> 20;
            format!(
                "The last {} events are left out; a report holds {MAX_EVENTS} events or {limit} MiB.",
                self.left_out
            )
        });
        let notes: Vec<_> = cut_short.iter().chain(&left_out).collect();
        let about = in_script(
            &json!({"name": name, "services": services, "played": played, "summary": summary, "notes": notes}),
        );
        let about = format!("<script type=\"application/json\" id=\"about\">{about}</script>");
        let written = writeln!(self.file, "]</script>\n{about}\n<script type=\"module\">{}</script>", script());
        written.and_then(|()| self.file.flush()).with_context(|| cannot_write(&self.path))?;
        self.staging.commit()?;
        Ok(format!("report: {}{}", self.path.display(), left_out.map(|note| format!(". {note}")).unwrap_or_default()))
    }
}

/// Its policy lets the page run its own script and style, and load nothing.
fn head() -> String {
    let hash = |text: &str| BASE64_STANDARD.encode(Sha256::digest(text));
    let (script, style) = (hash(&script()), hash(STYLE));
    let policy = format!("default-src 'none'; img-src data:; script-src 'sha256-{script}'; style-src 'sha256-{style}'");
    let added =
        format!("<meta http-equiv=\"Content-Security-Policy\" content=\"{policy}\"><style>{STYLE}</style></head>");
    // The data and the script go where the body's end tag stood.
    PAGE.split("</body>").next().unwrap_or(PAGE).replace("</head>", &added)
}

/// A page that is one file has nothing to import from, so the modules are joined, and share their names.
fn script() -> String {
    MODULES.concat().split_inclusive('\n').filter(|line| !line.starts_with("import ")).collect()
}

/// With no `<` left, nothing in it can end its element or open a comment.
fn in_script(value: &Value) -> String {
    events::to_json(value).replace('<', "\\u003c")
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write the report {}", path.display())
}
