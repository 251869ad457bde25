//! What every HTTP server here shares: requests read within limits, errors, WebSockets and the console's pages.

pub mod console;
mod problem;
mod request;
mod syntax;
mod upgrade;

pub use problem::ApiError;
pub use request::{JsonBody, Query, read_body};
pub use syntax::{bearer_token, is_http_url, parse_http_date};
pub use upgrade::{Accepted, Upgrade};
