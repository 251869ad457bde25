//! `--nats`, and the `[nats]` table. No error here repeats a URL, which may hold a password.

use std::path::{Path, PathBuf};

use anyhow::{anyhow, ensure};
use percent_encoding::percent_decode_str;
use url::Url;

const MAX_NAME: usize = 32;
/// JetStream's own limit.
const MAX_REPLICAS: usize = 5;

/// The NATS servers through which gateways share their events and devices.
#[derive(Clone, PartialEq)]
pub struct Settings {
    /// Without their logins. Empty for a gateway on its own.
    pub servers: Vec<String>,
    pub(super) login: Option<Login>,
    pub(super) ca_file: Option<PathBuf>,
    /// Starts the name of every stream and subject, so that several installations can share one NATS.
    pub(super) name: String,
    pub(super) replicas: Option<usize>,
}

#[derive(Clone, PartialEq)]
pub(super) enum Login {
    Token(String),
    User(String, String),
}

#[derive(Default, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Table {
    url: Option<String>,
    ca_file: Option<PathBuf>,
    name: Option<String>,
    replicas: Option<usize>,
}

impl Default for Settings {
    fn default() -> Self {
        Self { servers: Vec::new(), login: None, ca_file: None, name: "semcast".into(), replicas: None }
    }
}

impl Table {
    pub fn check(self, folder: &Path) -> anyhow::Result<Settings> {
        let (Self { url, ca_file, name, replicas }, usual) = (self, Settings::default());
        let name = name.unwrap_or_else(|| usual.name.clone());
        let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
        ensure!(is_plain && (1..=MAX_NAME).contains(&name.len()), "name is 1 to {MAX_NAME} letters, digits or hyphens");
        ensure!(replicas.is_none_or(|count| (1..=MAX_REPLICAS).contains(&count)), "replicas is 1 to {MAX_REPLICAS}");
        let mut settings = Settings { ca_file: ca_file.map(|path| folder.join(path)), name, replicas, ..usual };
        url.map(|url| settings.point_at(&url)).transpose().map_err(|why| anyhow!("url: {why}"))?;
        Ok(settings)
    }
}

impl Settings {
    /// `urls` is `nats://[USER:PASSWORD@]HOST[:PORT]` or `tls://…`, with commas between several.
    pub fn point_at(&mut self, urls: &str) -> Result<(), &'static str> {
        const FORM: &str =
            "write nats://[USER:PASSWORD@]HOST[:PORT] or tls://…, and any of , / ? # in a password as %XX";
        (self.servers, self.login) = (Vec::new(), None);
        for text in urls.split(',').map(str::trim) {
            let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "nats" | "tls"));
            let url =
                url.filter(|url| url.path().len() <= 1 && url.query().or(url.fragment()).is_none()).ok_or(FORM)?;
            let (scheme, host, port) = (url.scheme(), url.host_str().ok_or(FORM)?, url.port().unwrap_or(4222));
            self.servers.push(format!("{scheme}://{host}:{port}"));
            let decoded = |part| percent_decode_str(part).decode_utf8_lossy().into_owned();
            let login = match (url.username(), url.password()) {
                ("", None) => continue,
                (token, None) => Login::Token(decoded(token)),
                (user, Some(password)) => Login::User(decoded(user), decoded(password)),
            };
            if *self.login.get_or_insert_with(|| login.clone()) != login {
                return Err("all servers have to take the same login");
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn a_password_is_in_no_address_and_no_error(tail in "[ -~]{0,8}") {
            let mut settings = Settings::default();
            let outcome = settings.point_at(&format!("nats://u:{tail}s3cret@hub,NATS://other:1"));
            match outcome {
                Ok(()) => prop_assert_eq!(settings.servers, ["nats://hub:4222", "nats://other:1"]),
                Err(why) => prop_assert!(!why.contains("s3cret") && tail.contains([',', '/', '?', '#'])),
            }
        }
    }
}
