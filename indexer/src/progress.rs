//! A bar per stage on a terminal, and log lines elsewhere.

use std::io::IsTerminal;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Instant;

use indicatif::{ProgressBar, ProgressStyle};

/// A long stage logs a line this often.
const LOG_EVERY_SECONDS: u64 = 10;

static IS_SHOWN: AtomicBool = AtomicBool::new(true);

/// For a service, which builds a segment for every write.
pub fn hide() {
    IS_SHOWN.store(false, Ordering::Relaxed);
}

/// Whether builds tell how they go.
pub fn is_shown() -> bool {
    IS_SHOWN.load(Ordering::Relaxed)
}

/// One stage of a build. It ends when dropped.
pub struct Stage {
    name: &'static str,
    bar: ProgressBar,
    started: Instant,
    lines_logged: AtomicU64,
}

impl Stage {
    pub fn start(name: &'static str, steps: usize) -> Self {
        let bar =
            if is_shown() && std::io::stderr().is_terminal() { ProgressBar::new(0) } else { ProgressBar::hidden() };
        bar.set_length(steps as u64);
        if let Ok(style) = ProgressStyle::with_template("{msg:12} {bar:40} {percent:>3}% {elapsed}, {eta} left") {
            bar.set_style(style);
        }
        bar.set_message(name);
        Self { name, bar, started: Instant::now(), lines_logged: AtomicU64::new(0) }
    }

    pub fn advance(&self, steps: usize) {
        self.bar.inc(steps as u64);
        let due = self.started.elapsed().as_secs() / LOG_EVERY_SECONDS;
        if is_shown() && self.bar.is_hidden() && self.lines_logged.fetch_max(due, Ordering::Relaxed) < due {
            let done = self.bar.position().max(1) as f64 / self.bar.length().unwrap_or(1).max(1) as f64;
            let left = self.started.elapsed().as_secs_f64() * (1.0 - done).max(0.0) / done;
            tracing::info!("{}: {}%, about {left:.0} s left", self.name, (100.0 * done) as u32);
        }
    }
}

impl Drop for Stage {
    fn drop(&mut self) {
        if let Ok(style) = ProgressStyle::with_template("{msg:12} {bar:40} {percent:>3}% {elapsed}") {
            self.bar.set_style(style);
        }
        self.bar.finish();
        if is_shown() && self.bar.is_hidden() {
            tracing::info!("{}: done in {:.2} s", self.name, self.started.elapsed().as_secs_f64());
        }
    }
}
