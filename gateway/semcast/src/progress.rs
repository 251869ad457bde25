//! Progress bars, which show only on a terminal.

use std::sync::Once;

use indicatif::{ProgressBar, ProgressStyle};
use semcast_gateway::scan::Progress;

/// Shows how far a scan has come.
pub fn of_scan(bar: ProgressBar) -> impl Fn(Progress) + Send + Sync {
    let restyled = Once::new();
    move |step| match step {
        Progress::Opened(size) => in_bytes(&bar, size),
        Progress::Read(bytes) => bar.inc(bytes),
        Progress::Reached(time) => {
            restyled.call_once(|| restyle(&bar, "{spinner} {msg}"));
            bar.set_message(format!("at {time} s"));
        }
        Progress::Decoded(seconds) => {
            restyled.call_once(|| restyle(&bar, "{spinner} {pos} s read"));
            bar.set_position(seconds);
        }
        _ => {}
    }
}

pub fn in_bytes(progress: &ProgressBar, size: Option<u64>) {
    let template = match size {
        Some(size) => {
            progress.set_length(size);
            "{wide_bar} {bytes} of {total_bytes}, {eta} left"
        }
        None => "{spinner} {bytes} read",
    };
    restyle(progress, template);
}

pub fn restyle(progress: &ProgressBar, template: &str) {
    progress.set_style(ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar()));
}
