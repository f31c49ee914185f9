//! Serves a Fiber index over gRPC, and queries and evaluates one from a terminal.
//!
//! ```sh
//! fiber-searcher query --index index --like gimp --where "section = 'science'"
//! ```

mod engine;
mod eval;
mod limits;
mod options;
mod query;
mod refusal;
mod serve;
mod source;
mod terminal;
mod wire;

use std::io::{self, ErrorKind, IsTerminal};
use std::process::ExitCode;

use clap::Parser;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::EnvFilter;

/// A query of a microsecond makes a dozen small allocations, which the system's allocator is slow to serve.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Filtered nearest-neighbour search over an index that fiber-indexer built.
#[derive(Parser)]
#[command(name = "fiber-searcher", version)]
enum Command {
    /// Serve an index over gRPC
    Serve(serve::Arguments),
    /// Run one search, and show its hits and how they were found
    Query(query::Arguments),
    /// Measure recall and latency by selectivity, on a file of tests
    Eval(eval::Arguments),
}

fn main() -> ExitCode {
    let command = Command::parse();
    tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::builder().with_default_directive(LevelFilter::INFO.into()).from_env_lossy())
        .with_writer(io::stderr)
        .with_ansi(io::stderr().is_terminal())
        .with_target(false)
        .init();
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
            eprintln!("error: {}", terminal::escape(&format!("{error:#}")));
            ExitCode::FAILURE
        }
    }
}
