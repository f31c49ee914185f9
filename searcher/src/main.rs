//! Serves a Fiber index over gRPC, and queries and evaluates one from a terminal.
//!
//! ```sh
//! fiber-searcher query --index index --like gimp --where "section = 'science'"
//! ```

mod account;
mod bins;
mod cli;
mod engine;
mod limits;
mod merge;
mod request_error;
mod serve;
mod slow_log;
mod storage;
mod wire;

use std::io::{self, ErrorKind};
use std::process::ExitCode;

use clap::{Parser, Subcommand};
use fiber_common::logs::Logs;

use crate::cli::{eval, query};

/// A query of a microsecond makes a dozen small allocations, which the system's allocator is slow to serve.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Filtered nearest-neighbour search over an index that fiber-indexer built.
#[derive(Parser)]
#[command(name = "fiber-searcher", version)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    logs: Logs,
}

#[derive(Subcommand)]
enum Command {
    /// Serve indexes over gRPC, and follow their rebuilds
    Serve(serve::Arguments),
    /// Run one search, and show its hits and how they were found
    Query(query::Arguments),
    /// Measure recall and latency by selectivity, on tests drawn from the index or read from a file
    Eval(eval::Arguments),
}

fn main() -> ExitCode {
    let Arguments { command, logs } = Arguments::parse();
    logs.start_with_part(fiber_transport::LOG_TARGET, "fiber_searcher::serve::transport");
    let outcome = match command {
        Command::Serve(arguments) => serve::run(arguments),
        Command::Query(arguments) => query::run(arguments),
        Command::Eval(arguments) => eval::run(arguments),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        // The reader, such as `head`, has all that it wants.
        Err(error) if error.downcast_ref::<io::Error>().is_some_and(|io| io.kind() == ErrorKind::BrokenPipe) => {
            ExitCode::SUCCESS
        }
        Err(error) => {
            logs.fail(&format!("{error:#}"));
            ExitCode::FAILURE
        }
    }
}
