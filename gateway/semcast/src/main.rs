//! The `semcast` command.

mod cli;
mod demo;
mod doctor;
mod mux;
mod progress;
mod report;

fn main() -> std::process::ExitCode {
    cli::run()
}
