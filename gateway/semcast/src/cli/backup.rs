//! `semcast backup`

use std::io::{self, Write};
use std::path::PathBuf;

use clap::Args;

use super::remote::LocalFolder;
use super::terminal::plain;
use super::{WrongUsage, stop_request};

#[derive(Args)]
#[command(after_help = "The file holds the owner's token and other secrets, and is not encrypted.")]
pub struct Options {
    /// The file to write
    file: PathBuf,
    #[command(flatten)]
    folder: LocalFolder,
}

pub fn run(options: Options) -> anyhow::Result<()> {
    if options.file.as_os_str() == "-" {
        return Err(WrongUsage("a backup goes to a file, and not to standard output".into()).into());
    }
    let folder = options.folder.find()?;
    // A signal would leave temporary files behind, so this short job is finished first.
    let _ignored = stop_request()?;
    let backup = folder.back_up_to(&options.file)?;
    let id = backup.gateway_id();
    let report = format!("Backed up gateway {id} from {} to {}.", folder.path().display(), options.file.display());
    Ok(writeln!(io::stderr(), "{}", plain(&report))?)
}
