//! The commands, and what they share.

pub mod build;
pub mod inspect;
mod shard;
pub mod versions;

use std::fmt::Display;
use std::io::{self, Write};

use fiber_common::store::{Store, StoreError};

/// Every error is a finished sentence for the user.
pub type Outcome<T = ()> = Result<T, Box<dyn std::error::Error + Send + Sync>>;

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

/// Prints a line. A reader that has gone, such as `head`, stops nothing.
fn say(line: impl Display) -> io::Result<()> {
    match writeln!(io::stdout(), "{line}") {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        other => other,
    }
}
