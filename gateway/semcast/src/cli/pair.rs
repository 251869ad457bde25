//! `semcast pair`

use std::io::{self, Write};

use clap::{Args, ValueEnum};
use semcast_sdk::{Client, PairingCode, Role};

use super::remote::Remote;
use super::terminal::{plain, print};

const MARGIN: usize = 3;

#[derive(Args)]
pub struct Options {
    /// Pair this machine with a code that the owner gave, and print its token. Without it, make a code
    code: Option<String>,
    /// What this machine is to be called
    #[arg(long, requires = "code", default_value = "command line")]
    name: String,
    /// What the code's holder may do: a device listens and replies, a TV sends and listens
    #[arg(long, conflicts_with = "code", default_value = "device")]
    role: CodeRole,
    /// Print JSON on a terminal too
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    remote: Remote,
}

#[derive(Clone, Copy, ValueEnum)]
enum CodeRole {
    Device,
    Tv,
}

pub async fn run(Options { code, name, role, json, remote }: Options) -> anyhow::Result<()> {
    if let Some(code) = code {
        let paired = Client::pair(&remote.address().await?, &code, &name).await?;
        return Ok(print(&paired, json, || format!("export SEMCAST_TOKEN={}", plain(&paired.token)))?);
    }
    let role = match role {
        CodeRole::Device => Role::Device,
        CodeRole::Tv => Role::Tv,
    };
    let offer = remote.client().await?.pairing_code(role).await?;
    print(&offer, json, || readable(&offer))?;
    if semcast_sdk::is_loopback(&offer.url) {
        writeln!(io::stderr(), "The gateway listens on this machine only, so a phone cannot open that link.")?;
    }
    Ok(())
}

fn readable(PairingCode { code, expires_in, url, qr, .. }: &PairingCode) -> String {
    let size = qr.len() + 2 * MARGIN;
    let is_dark = |x: usize, y: usize| {
        qr.get(y.wrapping_sub(MARGIN)).is_some_and(|row| row.as_bytes().get(x.wrapping_sub(MARGIN)) == Some(&b'1'))
    };
    let two_rows = |y| {
        (0..size)
            .map(|x| [' ', '▄', '▀', '█'][usize::from(is_dark(x, y)) * 2 + usize::from(is_dark(x, y + 1))])
            .collect::<String>()
    };
    // Black on white whatever the terminal's theme, since scanners want that.
    let picture: String = (0..size).step_by(2).map(|y| format!("\x1b[30;107m{}\x1b[0m\n", two_rows(y))).collect();
    format!(
        "{picture}\nScan this, or open {}\nThe code is {}. It works once, for {} minutes.",
        plain(url),
        plain(code),
        expires_in / 60
    )
}
