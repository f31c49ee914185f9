//! A bar per stage on a terminal, and log lines elsewhere.

use std::io::IsTerminal;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use indicatif::{ProgressBar, ProgressStyle};

/// A long stage logs a line this often.
const LOG_EVERY_SECONDS: u64 = 10;

/// One stage of a build. It ends when dropped.
pub struct Stage {
    name: &'static str,
    bar: ProgressBar,
    started: Instant,
    lines_logged: AtomicU64,
}

impl Stage {
    pub fn start(name: &'static str, steps: usize) -> Self {
        let bar = if std::io::stderr().is_terminal() { ProgressBar::new(0) } else { ProgressBar::hidden() };
        bar.set_length(steps as u64);
        if let Ok(style) = ProgressStyle::with_template("{msg:12} {bar:40} {percent:>3}% {elapsed}") {
            bar.set_style(style);
        }
        bar.set_message(name);
        Self { name, bar, started: Instant::now(), lines_logged: AtomicU64::new(0) }
    }

    pub fn advance(&self, steps: usize) {
        self.bar.inc(steps as u64);
        let due = self.started.elapsed().as_secs() / LOG_EVERY_SECONDS;
        if self.bar.is_hidden() && self.lines_logged.fetch_max(due, Ordering::Relaxed) < due {
            tracing::info!("{}: {}%", self.name, 100 * self.bar.position() / self.bar.length().unwrap_or(1).max(1));
        }
    }
}

impl Drop for Stage {
    fn drop(&mut self) {
        self.bar.finish();
        if self.bar.is_hidden() {
            tracing::info!("{}: done in {:.2} s", self.name, self.started.elapsed().as_secs_f64());
        }
    }
}
