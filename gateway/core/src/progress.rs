//! Progress bars, which show only on a terminal.

use indicatif::{ProgressBar, ProgressStyle};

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
