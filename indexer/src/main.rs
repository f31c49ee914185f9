//! The `fiber-indexer` command.

mod commands;

use std::io::{self, IsTerminal};
use std::process::ExitCode;

use clap::{Parser, Subcommand, ValueEnum};
use commands::{build, inspect, versions};
use tracing_subscriber::EnvFilter;
use tracing_subscriber::filter::LevelFilter;

/// Builds Fiber's filtered vector search indexes.
#[derive(Parser)]
#[command(version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// How logs and errors are written to standard error. RUST_LOG sets the level.
    #[arg(long, global = true, env = "FIBER_LOG_FORMAT", value_name = "FORMAT", default_value = "text")]
    #[arg(display_order = 1000)]
    log_format: LogFormat,
}

#[derive(Subcommand)]
enum Command {
    /// Adds a version to a location and makes it the current one.
    Build(Box<build::Args>),
    /// Verifies a version and makes it the current one. This is also how to roll back.
    Publish(versions::PublishArgs),
    /// Describes an index and lists its versions.
    Inspect(inspect::DescribeArgs),
    /// Checks an index as a searcher does before it serves it.
    Verify(inspect::Args),
    /// Removes old versions, and what killed builds left behind.
    Prune(versions::PruneArgs),
}

#[derive(Clone, Copy, ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

fn main() -> ExitCode {
    let Arguments { command, log_format } = Arguments::parse();
    let levels = EnvFilter::builder().with_default_directive(LevelFilter::INFO.into()).from_env_lossy();
    let logs = tracing_subscriber::fmt().with_env_filter(levels).with_target(false).with_writer(io::stderr);
    // To report that standard error is closed would panic, and lose the build.
    let logs = logs.log_internal_errors(false);
    match log_format {
        LogFormat::Text => logs.with_ansi(io::stderr().is_terminal()).init(),
        LogFormat::Json => logs.json().flatten_event(true).init(),
    }
    let outcome = match command {
        Command::Build(args) => build::run(&args),
        Command::Publish(args) => versions::publish(&args),
        Command::Inspect(args) => inspect::describe(&args),
        Command::Verify(args) => inspect::verify(&args),
        Command::Prune(args) => versions::prune(&args),
    };
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    match log_format {
        LogFormat::Json if tracing::enabled!(tracing::Level::ERROR) => tracing::error!("{error}"),
        _ => eprintln!("error: {error}"),
    }
    ExitCode::FAILURE
}
