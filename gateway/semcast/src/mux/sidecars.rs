//! The files that go with an output, named after the URL at which they will be served.

use std::path::Path;

use anyhow::{Context, ensure};
use percent_encoding::percent_decode_str;
use semcast_io::files::Staging;
use semcast_signal::atsc::Trigger;
use semcast_studio::tables::Written;
use url::{Position, Url};

pub fn name(url: &Url) -> anyhow::Result<String> {
    let last = percent_decode_str(url.path().rsplit('/').next().unwrap_or_default()).decode_utf8().unwrap_or_default();
    let is_name = !last.is_empty() && !last.starts_with('.') && !last.contains(['/', '\0']);
    ensure!(is_name, "--definition-url has to end in a file's name, as in https://tv.example/match.js");
    Ok(last.into())
}

/// A trigger's locator is the URL without its scheme, and without the ending of a script.
pub fn locator(url: &Url) -> anyhow::Result<String> {
    let is_plain = url.scheme() == "http" && url.query().is_none() && url.username().is_empty();
    ensure!(is_plain, "tables are fetched from a trigger's locator, so --definition-url has to be http://HOST/PATH");
    let locator = &url[Position::BeforeHost..Position::AfterPath];
    Ok(locator
        .strip_suffix(".js")
        .unwrap_or(locator)
        .parse::<Trigger>()
        .context("--definition-url is no locator")?
        .locator)
}

/// `semcast origin` joins the two files of a locator. One that ends in `.xml` is one file, for any web server.
pub fn stage_tables(staging: &mut Staging, folder: &Path, url: &Url, tables: &Written) -> anyhow::Result<()> {
    let name = name(url)?;
    if name.ends_with(".xml") {
        return staging.write(&folder.join(name), tables.joined().as_bytes());
    }
    let path = |kind| folder.join(format!("{}.{kind}.xml", name.strip_suffix(".js").unwrap_or(&name)));
    staging.write(&path("tpt"), tables.tpt.as_bytes())?;
    let Some(amt) = &tables.amt else {
        ensure!(!path("amt").exists(), "{} would still be served with the new TPT; remove it", path("amt").display());
        return Ok(());
    };
    staging.write(&path("amt"), amt.as_bytes())
}
