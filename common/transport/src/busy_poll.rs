//! Keeps an I/O thread awake between calls that come close together.
//!
//! Waking a sleeping core can take longer than an answer, above all in a virtual machine, and a client may send one
//! call in three packets.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

use crate::workers::Workers;

pub struct BusyPoll {
    /// A call counts as recent for this long.
    window: Duration,
    workers: Arc<Workers>,
    started: Instant,
    /// When the last call is no longer recent, counted from `started`.
    until_nanos: AtomicU64,
    /// Whether a task is polling. At most one does.
    is_polling: AtomicBool,
}

impl BusyPoll {
    pub fn new(window: Duration, workers: Arc<Workers>) -> Arc<Self> {
        Arc::new(Self { window, workers, started: Instant::now(), until_nanos: 0.into(), is_polling: false.into() })
    }

    /// Polling pays only soon after a call and while the workers are idle. Busy workers need the cores more, and their
    /// calls are too slow to gain from it.
    fn is_worthwhile(&self, now: Duration) -> bool {
        now < Duration::from_nanos(self.until_nanos.load(Relaxed)) && self.workers.is_idle()
    }

    /// Notes a call. If the one before was recent, this thread polls for the next instead of sleeping.
    pub fn answered(self: &Arc<Self>) {
        let now = self.started.elapsed();
        let is_worthwhile = self.is_worthwhile(now);
        self.until_nanos.store((now + self.window).as_nanos() as u64, Relaxed);
        if is_worthwhile && !self.is_polling.swap(true, Relaxed) {
            let busy_poll = Arc::clone(self);
            tokio::spawn(async move {
                while busy_poll.is_worthwhile(busy_poll.started.elapsed()) {
                    // The runtime looks at the sockets before it comes back to a task that has yielded.
                    tokio::task::yield_now().await;
                    std::thread::yield_now();
                }
                busy_poll.is_polling.store(false, Relaxed);
            });
        }
    }
}
