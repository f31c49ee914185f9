//! The `fiber-indexer` command.

mod commands;
mod signals;

use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};
use commands::{build, compact, export, inspect, prune, publish, serve, update};
use fiber_common::logs::Logs;
use fiber_common::store::unfinished;

/// Builds Fiber's filtered vector search indexes.
#[derive(Parser)]
#[command(version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    logs: Logs,
}

#[derive(Subcommand)]
enum Command {
    /// Adds a version to a location and makes it the current one.
    Build(Box<build::Args>),
    /// Upserts, patches and deletes some points, as a new version that shares the rest with the current one.
    Update(Box<update::Args>),
    /// Takes upserts, patches and deletes over gRPC and HTTP, and merges and prunes by itself.
    Serve(Box<serve::Args>),
    /// Rebuilds an updated index from its stored points, without the deleted ones.
    Compact(compact::Args),
    /// Verifies a version and makes it the current one. This is also how to roll back.
    Publish(publish::Args),
    /// Writes the current version's points to Parquet or JSON Lines, from which `build` makes the same index.
    Export(export::Args),
    /// Describes an index and lists its versions.
    Inspect(inspect::DescribeArgs),
    /// Checks an index as a searcher does before it serves it.
    Verify(inspect::Args),
    /// Removes old versions, and what killed builds left behind.
    Prune(prune::Args),
}

fn main() -> ExitCode {
    let matches = Arguments::command().get_matches();
    let Arguments { command, logs } = Arguments::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    logs.start_with_part(fiber_transport::LOG_TARGET, "fiber_indexer::serve::transport");
    // A service first lets its calls end.
    if !matches!(command, Command::Serve(_))
        && let Err(error) = signals::stop_on_signals(logs)
    {
        logs.fail(&format!("cannot listen for signals: {error}"));
        return ExitCode::FAILURE;
    }
    let outcome = match command {
        Command::Build(args) => args.with_exported_flags(&matches).and_then(|args| build::run(&args, logs)),
        Command::Update(args) => update::run(&args, logs),
        Command::Serve(args) => serve::run(*args).map(|()| signals::exit()),
        Command::Compact(args) => compact::run(&args, logs),
        Command::Publish(args) => publish::run(&args),
        Command::Export(args) => export::run(&args),
        Command::Inspect(args) => inspect::describe(&args),
        Command::Verify(args) => inspect::verify(&args),
        Command::Prune(args) => prune::run(&args),
    };
    // Work that a signal has undone fails, which is not the error to report.
    unfinished::wait_if_abandoned();
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    logs.fail(&error.to_string());
    ExitCode::FAILURE
}
