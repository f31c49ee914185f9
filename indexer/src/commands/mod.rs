//! One module per command.

pub mod build;
pub mod inspect;

use std::fmt::Display;
use std::io::{self, Write};

/// Every error is a finished sentence for the user.
pub type Outcome = Result<(), Box<dyn std::error::Error + Send + Sync>>;

/// Prints a line. A reader that has gone, such as `head`, stops nothing.
fn say(line: impl Display) -> io::Result<()> {
    match writeln!(io::stdout(), "{line}") {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        other => other,
    }
}
