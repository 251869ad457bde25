//! What the receiver remembers of the requests of apps.

use serde_json::{Value, json};

/// The source whose channel an app has asked for.
pub struct Tuned {
    pub source: String,
    /// Those of the other channels.
    pub muted: Vec<String>,
}

#[derive(Default)]
pub struct Task {
    pub id: u64,
    pub is_running: bool,
    pub failure: Option<&'static str>,
    /// The application that an app last started. The next takes its place, as on a TV.
    pub started: Option<String>,
}

impl Task {
    pub fn describe(&self) -> Value {
        let (status, code, message) = match self.failure {
            _ if self.is_running => ("InProcess", 200, "OK"),
            None => ("Done", 200, "OK"),
            Some(failure) => ("Error", 500, failure),
        };
        json!({"taskid": self.id.to_string(), "result": {"status": status, "code": code, "message": message}})
    }
}
