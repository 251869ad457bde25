//! Checks a gateway's config file, and the files that it names.

use std::path::Path;

use semcast_gateway::{Gateway, ScriptWorker, SettingError, Settings};
use semcast_studio::check::{Checked, Finding, Severity, Spot, counted};

/// By its name, or else by being TOML, which no other kind of file is.
pub fn is_config(bytes: &[u8], extension: &str) -> bool {
    let is_toml = |text: String| text.parse::<toml::Table>().is_ok_and(|table| !table.is_empty());
    let is_script = ["js", "mjs"].iter().any(|known| extension.eq_ignore_ascii_case(known));
    extension.eq_ignore_ascii_case("toml") || (!is_script && Settings::decode(bytes).is_ok_and(is_toml))
}

pub async fn check(path: &Path, bytes: &[u8]) -> anyhow::Result<Checked> {
    let text = match Settings::decode(bytes) {
        Ok(text) => text,
        Err(error) => return Ok(Checked::refused(error.problem)),
    };
    let finding = |severity, SettingError { problem, span, .. }| Finding {
        severity,
        spot: span.map_or(Spot::Whole, Spot::Text),
        what: problem,
    };
    let mut checked = Checked { summary: "a config file".into(), text: without_secrets(&text), ..Checked::default() };
    match Settings::parse(&text, path.parent().unwrap_or(Path::new(""))) {
        Err(error) => checked.findings.push(finding(Severity::Error, error)),
        Ok(settings) => {
            let (sources, outlets) =
                (counted(settings.sources.len(), "source"), counted(settings.outlets.len(), "outlet"));
            checked.summary = format!("a config file with {sources} and {outlets}");
            let found = Gateway::builder(ScriptWorker::this_program()?).settings(settings).check().await?;
            checked.findings.extend(found.errors.into_iter().map(|error| finding(Severity::Error, error)));
            checked.findings.extend(found.warnings.into_iter().map(|warning| finding(Severity::Warning, warning)));
        }
    }
    Ok(checked)
}

/// Stars out all but table headers and keys, byte for byte, since people paste this output when they ask
/// for help, and a password may stand under any key.
fn without_secrets(text: &str) -> String {
    let is_plain = |part: &str| part.bytes().all(|byte| byte.is_ascii_alphanumeric() || b" \t\n_.-[]".contains(&byte));
    let mut is_in_string = false;
    let starred = |line: &str| {
        let shown = match line.split_once('=') {
            _ if is_in_string => 0,
            Some((key, _)) if is_plain(key) => key.len() + 1,
            None if line.trim_start().starts_with('[') && is_plain(line) => line.len(),
            _ => 0,
        };
        is_in_string ^= (line.matches("\"\"\"").count() + line.matches("'''").count()) % 2 == 1;
        let stars = line[shown..].bytes().map(|byte| if byte.is_ascii_whitespace() { char::from(byte) } else { '*' });
        line[..shown].chars().chain(stars).collect::<String>()
    };
    text.split_inclusive('\n').map(starred).collect()
}
