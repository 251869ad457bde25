//! `semcast check`

mod config;
mod trial;

use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::PathBuf;

use anyhow::ensure;
use clap::Args;
use encoding_rs::Encoding;
use jiff::tz::TimeZone;
use jiff::{Timestamp, ZonedDateTime};
use semcast_gateway::{ScriptWorker, events, message_body};
use semcast_io::files::read_input;
use semcast_studio::check::{self, Checked, Context, Excerpts, Finding, Kind, Severity, Spot, counted};
use semcast_studio::{MAX_SHEET, parse_encoding};
use serde_json::json;

use super::terminal::plain;

#[derive(Args)]
#[command(after_help = "Files are checked together: messages run on their definition, and an AMT is held to its TPT.")]
pub struct Options {
    /// Files of any of these kinds, or - for standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Run the definition on this EM, or just on its fields, as in '{"index": [3, 2]}'
    #[arg(long, value_name = "JSON", value_parser = json_object)]
    message: Vec<String>,
    /// A cue sheet's encoding, such as windows-1250 [default: told from the bytes]
    #[arg(long, value_name = "NAME", value_parser = parse_encoding)]
    encoding: Option<&'static Encoding>,
    /// Print each fault as a line of JSON
    #[arg(long)]
    json: bool,
}

struct File {
    path: PathBuf,
    bytes: Vec<u8>,
    kind: Kind,
    is_config: bool,
    checked: Checked,
}

pub async fn run(Options { files, message, encoding, json }: Options) -> anyhow::Result<()> {
    let now = Timestamp::now().to_zoned_datetime(TimeZone::system());
    let mut files: Vec<_> = files.into_iter().map(File::read).collect();
    if !message.is_empty() && files.iter().all(|file| file.kind != Kind::Definition && file.checked.findings.is_empty())
    {
        return Err(super::WrongUsage("--message needs a definition among the files".into()).into());
    }
    for file in files.iter_mut().filter(|file| file.is_config) {
        file.checked = config::check(&file.path, &file.bytes).await?;
    }
    inspect(&mut files, encoding, &now);
    trial::run(&mut files, &message, &ScriptWorker::this_program()?.scripts(), &now).await;
    let failed = files.iter().filter(|file| file.count(Severity::Error) > 0).count();
    // A reader that has left must not turn errors into success.
    let printed = print(&mut files, json);
    ensure!(failed == 0, "found errors in {}", counted(failed, "file"));
    Ok(printed?)
}

fn inspect(files: &mut [File], encoding: Option<&'static Encoding>, now: &ZonedDateTime) {
    let tables = files.iter().filter(|file| file.kind == Kind::Tables);
    let tpts: Vec<_> = tables.flat_map(|file| check::tpts_of(&file.bytes)).collect();
    let open_body =
        |body: &str| message_body::parse(body.as_bytes()).map(|one| one.bytes).map_err(|why| why.to_string());
    let context = Context { now: now.clone(), encoding, tpts: &tpts, open_body };
    for file in files.iter_mut().filter(|file| file.checked.findings.is_empty() && !file.is_config) {
        file.checked = check::check(file.kind, &file.bytes, &context);
    }
}

fn print(files: &mut [File], json: bool) -> io::Result<()> {
    let is_colourful = io::stdout().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    let mut out = BufWriter::new(io::stdout().lock());
    for file in files {
        file.checked.findings.sort_by_key(|finding| finding.spot.start());
        let name = file.path.to_string_lossy();
        let mut excerpts = Excerpts::new(&file.checked.text, &file.bytes);
        for Finding { severity, spot, what } in &file.checked.findings {
            let (word, colour) = if *severity == Severity::Error { ("error", 31) } else { ("warning", 33) };
            let paint = |text: &str| if is_colourful { format!("\x1b[1;{colour}m{text}\x1b[0m") } else { text.into() };
            let excerpt = excerpts.of(spot);
            let position = excerpt.as_ref().and_then(|excerpt| excerpt.position);
            let byte = spot.start().filter(|_| matches!(spot, Spot::Bytes(_)));
            if json {
                let (line, column) = position.unzip();
                let fault = json!({"file": name, "severity": word, "line": line, "column": column, "byte": byte, "message": what});
                writeln!(out, "{}", events::to_json(&fault))?;
                continue;
            }
            let place = position
                .map(|(line, column)| format!(":{line}:{column}"))
                .or(byte.map(|byte| format!(": byte {byte}")));
            writeln!(out, "{}{}: {}: {}", plain(&name), place.unwrap_or_default(), paint(word), plain(what))?;
            if let Some(excerpt) = excerpt {
                let (label, indent) = (excerpt.label, " ".repeat(excerpt.indent));
                let (width, pointer) = (label.len().max(5), paint(&"^".repeat(excerpt.width)));
                writeln!(out, "{label:>width$} | {}\n{:width$} | {indent}{pointer}", excerpt.shown, "")?;
            }
        }
        if !json {
            writeln!(out, "{}", plain(&format!("{name}: {}: {}", file.checked.summary, file.verdict())))?;
        }
    }
    out.flush()
}

impl File {
    /// One that cannot be read has that as its fault, so that the others are still checked.
    fn read(path: PathBuf) -> Self {
        let (bytes, checked) = match read_input(&path, MAX_SHEET) {
            Ok(bytes) => (bytes, Checked::default()),
            Err(error) => (Vec::new(), Checked::refused(format!("the file cannot be read: {}", error.root_cause()))),
        };
        let extension = path.extension().unwrap_or_default().to_string_lossy();
        let kind = Kind::of(&bytes, &extension);
        let is_config = checked.findings.is_empty() && config::is_config(&bytes, &extension);
        Self {
            kind: if is_config { Kind::Other("this is a config file") } else { kind },
            is_config,
            path,
            bytes,
            checked,
        }
    }

    fn name(&self) -> String {
        self.path.file_name().unwrap_or_default().to_string_lossy().into()
    }

    fn count(&self, severity: Severity) -> usize {
        self.checked.findings.iter().filter(|finding| finding.severity == severity).count()
    }

    fn verdict(&self) -> String {
        let counts = [(self.count(Severity::Error), "error"), (self.count(Severity::Warning), "warning")];
        let words = counts.into_iter().filter(|(count, _)| *count > 0).map(|(count, noun)| counted(count, noun));
        words.reduce(|errors, warnings| format!("{errors}, {warnings}")).unwrap_or("no faults".into())
    }
}

fn json_object(text: &str) -> Result<String, String> {
    let fields = serde_json::from_str::<serde_json::Map<_, _>>(text);
    fields.map(|_| text.into()).map_err(|error| format!("it is not a JSON object: {error}"))
}
