//! Keeps the audit out of the way of live calls.

use std::cell::Cell;
use std::thread;
use std::time::{Duration, Instant};

/// For each unit of time that the audit works, it rests this many. That holds it under 5% of a core.
const REST_PER_WORK: u32 = 24;
/// It works at least this long between two rests, since each sleep has a cost of its own.
const LEAST_WORK: Duration = Duration::from_micros(200);
/// How often it looks again while no worker is idle.
const BUSY_POLL: Duration = Duration::from_millis(5);
/// The longest single sleep, after which it asks whether to give up.
const LONGEST_SLEEP: Duration = Duration::from_millis(50);

pub struct Pace<'a> {
    is_worker_idle: &'a dyn Fn() -> bool,
    /// The thread's processor time at the end of its last rest.
    rested_at: Cell<Duration>,
}

/// The processor time that this thread has used.
fn worked() -> Duration {
    rustix::time::clock_gettime(rustix::time::ClockId::ThreadCPUTime).try_into().unwrap_or_default()
}

impl<'a> Pace<'a> {
    pub fn on_this_thread(is_worker_idle: &'a dyn Fn() -> bool) -> Self {
        // On Linux a priority belongs to one thread. Where it cannot be lowered, the rests still bound the audit.
        #[cfg(target_os = "linux")]
        let _ = rustix::process::setpriority_process(Some(rustix::thread::gettid()), 19);
        Self { is_worker_idle, rested_at: Cell::new(worked()) }
    }

    /// Sleeps off the work since the last rest, and then waits until a worker is idle. `gives_up` ends both early.
    pub fn rest(&self, gives_up: &dyn Fn() -> bool) {
        let work = worked().saturating_sub(self.rested_at.get());
        if work < LEAST_WORK && (self.is_worker_idle)() {
            return;
        }
        let until = Instant::now() + REST_PER_WORK * work;
        while let Some(left) = until.checked_duration_since(Instant::now()) {
            if gives_up() {
                return;
            }
            thread::sleep(left.min(LONGEST_SLEEP));
        }
        self.rested_at.set(self.rested_at.get() + work);
        while !(self.is_worker_idle)() && !gives_up() {
            thread::sleep(BUSY_POLL);
        }
    }
}
