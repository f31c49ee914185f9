//! Both programs' logs on standard error, as text or as a JSON object per line.

use std::io::{self, IsTerminal, Write};
use std::{env, panic};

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
        self.start_at(&env::var(EnvFilter::DEFAULT_ENV).unwrap_or_default());
    }

    /// The same for a program of which another crate is a part. `RUST_LOG` then treats the lines of that crate, whose
    /// `target` is its name, as if they came from this `module` of the program.
    pub fn start_with_part(self, target: &str, module: &str) {
        self.start_at(&with_part(&env::var(EnvFilter::DEFAULT_ENV).unwrap_or_default(), target, module));
    }

    fn start_at(self, directives: &str) {
        let levels = EnvFilter::builder().with_default_directive(LevelFilter::INFO.into()).parse_lossy(directives);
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
            // `eprintln!` would panic where standard error is closed.
            Format::Text => drop(writeln!(io::stderr(), "error: {message}")),
            Format::Json => tracing::error!("{message}"),
        }
    }
}

/// Gives `target` the level of the narrowest directive that covers `module`. One that names `target` still overrules it.
fn with_part(directives: &str, target: &str, module: &str) -> String {
    let levels = directives.split(',').map(|directive| directive.split_once('=').unwrap_or((directive, "trace")));
    let covering = levels.filter(|(path, _)| !path.is_empty() && module.starts_with(path));
    match covering.max_by_key(|(path, _)| path.len()) {
        Some((_, level)) => format!("{target}={level},{directives}"),
        None => directives.to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_part_gets_the_level_of_the_module_that_it_stands_for() {
        let extended = |directives| with_part(directives, "part", "program::serve::wire");
        assert_eq!(extended("warn,program=debug"), "part=debug,warn,program=debug");
        assert_eq!(extended("program::serve=off,program"), "part=off,program::serve=off,program");
        assert_eq!(["", "info", "program::cli=debug"].map(extended), ["", "info", "program::cli=debug"]);
    }
}
