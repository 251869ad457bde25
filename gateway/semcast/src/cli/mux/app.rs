//! The flags with which `mux` signals an application.

use clap::Args;
use jiff::SignedDuration;
use semcast_io::http::is_http_url;
use semcast_signal::ait::Scope;
use semcast_studio::parse_time;
use semcast_studio::transport::App;
use url::Url;

#[derive(Args)]
#[command(next_help_heading = "An application, in a transport stream")]
pub struct AppOptions {
    /// The page that an AIT starts
    #[arg(long, value_name = "URL")]
    app: Option<Url>,
    /// Its name
    #[arg(long, value_name = "NAME", requires = "app")]
    app_name: Option<String>,
    /// Its organisation's id and its own [default: 1.1]
    #[arg(long, value_name = "ORG.APP", requires = "app", value_parser = ids)]
    app_id: Option<(u32, u16)>,
    /// What ends it: none, program, data_event, quit_signal or app_event [default: none]
    #[arg(long, value_name = "SCOPE", requires = "app")]
    app_scope: Option<Scope>,
    /// When it starts [default: at once]
    #[arg(long, value_name = "TIME", requires = "app", value_parser = parse_time)]
    app_start: Option<SignedDuration>,
    /// When to send what ends it: the DII's change for the last three scopes, and otherwise KILL
    #[arg(long, value_name = "TIME", requires = "app", value_parser = parse_time)]
    app_end: Option<SignedDuration>,
}

impl AppOptions {
    pub fn is_given(&self) -> bool {
        self.app.is_some()
    }

    pub fn check(&self) -> Result<(), String> {
        if self.app.as_ref().is_some_and(|url| !is_http_url(url)) {
            return Err("--app is not an http or https URL".into());
        }
        let is_backwards = self.app_end.is_some_and(|end| end <= self.app_start.unwrap_or_default());
        if is_backwards { Err("--app-end is not after the application's start".into()) } else { Ok(()) }
    }

    pub fn app(&self) -> Option<App> {
        let ((organisation, id), scope) = (self.app_id.unwrap_or((1, 1)), self.app_scope.unwrap_or_default());
        let (name, start, end) = (self.app_name.clone(), self.app_start, self.app_end);
        Some(App { organisation, id, name, url: self.app.clone()?, scope, start, end })
    }
}

fn ids(text: &str) -> Result<(u32, u16), &'static str> {
    let read = text.split_once('.').and_then(|(organisation, app)| organisation.parse().ok().zip(app.parse().ok()));
    read.ok_or("it is two numbers, such as 19.1")
}
