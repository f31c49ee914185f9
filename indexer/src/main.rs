//! The `fiber-indexer` command.

mod commands;

use std::io::IsTerminal;
use std::process::ExitCode;

use clap::Parser;
use commands::{build, inspect};
use tracing_subscriber::EnvFilter;
use tracing_subscriber::filter::LevelFilter;

/// Builds Fiber's filtered vector search indexes.
#[derive(Parser)]
#[command(version)]
enum Command {
    /// Adds a version to a location and makes it the current one.
    Build(Box<build::Args>),
    /// Describes an index.
    Inspect(inspect::Args),
    /// Checks an index as a searcher does before it serves it.
    Verify(inspect::Args),
}

fn main() -> ExitCode {
    let levels = EnvFilter::builder().with_default_directive(LevelFilter::INFO.into()).with_env_var("FIBER_LOG");
    let logs = tracing_subscriber::fmt().with_env_filter(levels.from_env_lossy()).with_target(false);
    logs.with_writer(std::io::stderr).with_ansi(std::io::stderr().is_terminal()).init();
    let outcome = match Command::parse() {
        Command::Build(args) => build::run(&args),
        Command::Inspect(args) => inspect::describe(&args),
        Command::Verify(args) => inspect::verify(&args),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}
