//! Triggers and linked applications.

use reqwest::Method;
use serde::Serialize;
use serde_json::json;

use crate::client::{exchange, read};
use crate::data::App;
use crate::{Client, Error};

/// Which application to start: one that is listed, by `app`, or one from the AIT at `ait_uri`.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Launch {
    pub source: Option<String>,
    pub app: Option<String>,
    pub ait_uri: Option<String>,
    pub org_id: Option<u32>,
    pub app_id: Option<u16>,
    /// `none`, `program`, `data_event`, `quit_signal` or `app_event`.
    pub time_scope: Option<String>,
    pub termination_flag_tag: Option<u8>,
}

impl Client {
    /// Those that are not released.
    pub async fn apps(&self) -> Result<Vec<App>, Error> {
        read(self.request(Method::GET, &["apps"], &[])).await
    }

    pub async fn trigger(&self, trigger: &str, direct: bool) -> Result<(), Error> {
        exchange(self.request_with(Method::POST, &["triggers"], &json!({"trigger": trigger, "direct": direct}))?)
            .await
            .map(drop)
    }

    pub async fn start_app(&self, launch: &Launch) -> Result<(), Error> {
        exchange(self.request_with(Method::POST, &["apps"], launch)?).await.map(drop)
    }

    /// Ends `app`, if the other can be started.
    pub async fn replace_app(&self, app: &str, launch: &Launch) -> Result<(), Error> {
        let mut body = serde_json::to_value(launch)?;
        body["replace"] = app.into();
        exchange(self.request_with(Method::POST, &["apps"], &body)?).await.map(drop)
    }

    pub async fn stop_app(&self, app: &str) -> Result<(), Error> {
        exchange(self.request(Method::DELETE, &["apps"], &[("app", app)])).await.map(drop)
    }
}
