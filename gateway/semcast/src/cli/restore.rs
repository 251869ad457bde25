//! `semcast restore`

use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;

use anyhow::{Context, ensure};
use clap::Args;
use semcast_gateway::data_dir::{Backup, DataDir, IfUsed};

use super::remote::LocalFolder;
use super::terminal::plain;

#[derive(Args)]
pub struct Options {
    /// A file that `semcast backup` wrote
    file: PathBuf,
    #[command(flatten)]
    folder: LocalFolder,
    /// Do not ask before replacing what a used data folder holds. The old files are kept inside it
    #[arg(long)]
    replace: bool,
}

pub async fn run(options: Options) -> anyhow::Result<()> {
    let cannot_restore = || format!("cannot restore {}", options.file.display());
    let folder = options.folder.find()?;
    let file = File::open(&options.file).with_context(cannot_restore)?;
    let mut backup = Backup::read(file).with_context(cannot_restore)?;
    let what = format!("gateway {} as of {:.0}", backup.gateway_id(), backup.made_at());
    let if_used = if folder.is_unused()? { IfUsed::Refuse } else { IfUsed::Replace };
    if if_used == IfUsed::Replace && !options.replace {
        confirm(&folder, &what)?;
    }
    let replaced = folder.restore(&mut backup, if_used).await.with_context(cannot_restore)?;

    let mut report = vec![format!("Restored {what} into {}.", folder.path().display())];
    report.extend(replaced.map(|kept| format!("What it replaced is in {}.", kept.display())));
    if backup.owner_token().is_none() {
        report.push("The backup holds no owner's token. Set SEMCAST_ADMIN_TOKEN as before.".into());
    }
    Ok(report.iter().try_for_each(|line| writeln!(io::stderr(), "{}", plain(line)))?)
}

fn confirm(folder: &DataDir, what: &str) -> anyhow::Result<()> {
    let used = format!("the data folder {} is not empty", folder.path().display());
    let can_ask = io::stdin().is_terminal() && io::stderr().is_terminal();
    ensure!(can_ask, "{used}; pass --replace to restore over it, or name another with --data-dir");
    write!(io::stderr(), "{}", plain(&format!("semcast: {used}. Replace its data with {what}? [y/N] ")))?;
    let mut answer = String::new();
    io::stdin().read_line(&mut answer)?;
    ensure!(matches!(&*answer.trim().to_lowercase(), "y" | "yes"), "nothing was restored");
    Ok(())
}
