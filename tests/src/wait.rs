//! Waiting for what another process does.

use std::thread;
use std::time::{Duration, Instant};

/// Waits for something to hold, for longer than any loaded machine needs.
#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < Duration::from_secs(180), "gave up waiting until {what}");
        thread::sleep(Duration::from_millis(5));
    }
}
