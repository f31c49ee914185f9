//! Both programs' logs on standard error, as text or as a JSON object per line.

use std::io::{self, IsTerminal};
use std::panic;

use tracing::level_filters::LevelFilter;
use tracing_subscriber::EnvFilter;

use crate::quoted::escape;

/// The flag that every command takes.
#[derive(Clone, Copy, Debug, clap::Args)]
#[command(about = None, long_about = None)]
pub struct Logs {
    /// How logs and errors are written to standard error. RUST_LOG sets the level
    #[arg(long, global = true, env = "FIBER_LOG_FORMAT", value_name = "FORMAT", default_value = "text")]
    #[arg(display_order = 1000)]
    log_format: Format,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Format {
    Text,
    Json,
}

impl Logs {
    /// Once, before anything is logged.
    pub fn start(self) {
        let levels = EnvFilter::builder().with_default_directive(LevelFilter::INFO.into()).from_env_lossy();
        let failures = concat!(module_path!(), "=error").parse().expect("a module's path and a level");
        let logs = tracing_subscriber::fmt().with_env_filter(levels.add_directive(failures));
        // Reporting that standard error is closed would panic, and a log's reader going away is no reason to fail.
        let logs = logs.with_target(false).with_writer(io::stderr).log_internal_errors(false);
        match self.log_format {
            Format::Text => logs.with_ansi(io::stderr().is_terminal()).init(),
            Format::Json => {
                logs.json().flatten_event(true).init();
                panic::set_hook(Box::new(move |panic| self.fail(&panic.to_string())));
            }
        }
    }

    /// Whether a program reads the logs, and wants as fields what a person reads on standard output.
    pub fn is_json(self) -> bool {
        matches!(self.log_format, Format::Json)
    }

    /// Says what went wrong, on one line and whatever the level.
    pub fn fail(self, message: &str) {
        let message = escape(message);
        match self.log_format {
            Format::Text => eprintln!("error: {message}"),
            Format::Json => tracing::error!("{message}"),
        }
    }
}
