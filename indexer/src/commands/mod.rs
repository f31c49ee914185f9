//! The commands, and what they share.

pub mod build;
mod check;
pub mod compact;
pub mod export;
pub mod inspect;
mod moments;
pub mod prune;
mod publication;
pub mod publish;
mod sections;
pub mod serve;
mod shard;
pub mod update;
mod versions;

use std::fmt::Display;
use std::io::{self, Write};

use clap::builder::RangedU64ValueParser;
use fiber_common::store::{Store, StoreError};
use fiber_indexer::Outcome;

#[derive(clap::Args)]
struct Location {
    /// The directory, or the s3://, gs:// or az:// URL, that holds the index's versions.
    #[arg(env = "FIBER_INDEX", hide_env_values = true)]
    location: String,
}

impl Location {
    fn open(&self) -> Result<Store, StoreError> {
        Store::open(&self.location)
    }
}

#[derive(clap::Args)]
struct Threads {
    /// [default: every core that the process may use]
    #[arg(long, env = "FIBER_THREADS", value_name = "N", value_parser = up_to(1024))]
    threads: Option<usize>,
}

impl Threads {
    fn start(&self) -> Result<(), String> {
        let threads = rayon::ThreadPoolBuilder::new().num_threads(self.threads.unwrap_or(0));
        threads.build_global().map_err(|error| format!("cannot start the threads: {error}; lower --threads"))
    }
}

/// A `--model`.
fn label(text: &str) -> Result<String, &'static str> {
    let is_plain = !text.trim().is_empty() && text.len() <= 256 && !text.contains(char::is_control);
    is_plain.then(|| text.to_owned()).ok_or("give a name of 1 to 256 bytes, without control characters")
}

fn up_to(most: usize) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..=most as u64)
}

/// Prints a line. A reader that has gone, such as `head`, stops nothing.
fn say(line: impl Display) -> io::Result<()> {
    match writeln!(io::stdout(), "{line}") {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        other => other,
    }
}
