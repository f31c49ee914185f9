//! Keeps the audit out of the way of live calls.

use std::cell::Cell;
use std::thread;
use std::time::{Duration, Instant};

use rustix::time::ClockId;

/// For each unit of time that the audit works, it rests this many. That holds it under 5% of a core.
const REST_PER_WORK: u32 = 24;
/// It works at least this long between two rests, since each sleep has a cost of its own.
const LEAST_WORK: Duration = Duration::from_micros(200);
/// A worker counts as idle if the searcher has left this much of one core unused during a rest.
const IDLE_CORES: f64 = 0.6;
/// The rest after which it looks again while no worker is idle. A clock of processor time needs some ticks to be right.
const BUSY_REST: Duration = Duration::from_millis(50);

pub struct Pace {
    /// The threads that search.
    threads: usize,
    /// The processor time of this thread that rests have made up for.
    rested: Cell<Duration>,
}

fn processor_time(clock: ClockId) -> Duration {
    rustix::time::clock_gettime(clock).try_into().unwrap_or_default()
}

impl Pace {
    pub fn on_this_thread(threads: usize) -> Self {
        // On Linux a priority belongs to one thread. Where it cannot be lowered, the rests still bound the audit.
        #[cfg(target_os = "linux")]
        let _ = rustix::process::setpriority_process(Some(rustix::thread::gettid()), 19);
        Self { threads, rested: Cell::new(processor_time(ClockId::ThreadCPUTime)) }
    }

    /// Sleeps off the work since the last rest, and then until a worker is idle. `gives_up` ends both early.
    pub fn rest(&self, gives_up: &dyn Fn() -> bool) {
        let work = processor_time(ClockId::ThreadCPUTime).saturating_sub(self.rested.get());
        if work < LEAST_WORK {
            return;
        }
        let mut owed = REST_PER_WORK * work;
        while !gives_up() {
            let time = if owed.is_zero() { BUSY_REST } else { owed.min(BUSY_REST) };
            let was_idle = self.sleep(time);
            owed = owed.saturating_sub(time);
            if owed.is_zero() && was_idle {
                return self.rested.set(self.rested.get() + work);
            }
        }
    }

    /// Sleeps, and says whether a worker was idle meanwhile. Counting the calls under way would not show that, since a
    /// busy searcher has none between two quick ones.
    fn sleep(&self, time: Duration) -> bool {
        let started = Instant::now();
        let used_before = processor_time(ClockId::ProcessCPUTime);
        thread::sleep(time);
        let used = processor_time(ClockId::ProcessCPUTime).saturating_sub(used_before);
        used.div_duration_f64(started.elapsed()) <= self.threads as f64 - IDLE_CORES
    }
}
