//! Logs on standard error, as text or as a JSON object per line.

use std::io::{self, IsTerminal};
use std::panic;

use tracing::Level;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::EnvFilter;

use crate::terminal;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

impl LogFormat {
    pub fn start(self) {
        let levels = EnvFilter::builder().with_default_directive(LevelFilter::INFO.into()).from_env_lossy();
        let logs = tracing_subscriber::fmt().with_env_filter(levels).with_target(false).with_writer(io::stderr);
        // Reporting that standard error is closed would panic, and a log's reader going away is no reason to fail.
        let logs = logs.log_internal_errors(false);
        match self {
            Self::Text => logs.with_ansi(io::stderr().is_terminal()).init(),
            Self::Json => {
                logs.json().flatten_event(true).init();
                panic::set_hook(Box::new(move |panic| self.fail(&panic.to_string())));
            }
        }
    }

    /// Says what went wrong, whatever the level.
    pub fn fail(self, message: &str) {
        let message = terminal::escape(message);
        match self {
            Self::Json if tracing::enabled!(Level::ERROR) => tracing::error!("{message}"),
            _ => eprintln!("error: {message}"),
        }
    }
}
