//! Where work runs: on the calling I/O thread while it is quick, and otherwise on a worker, behind a bounded queue.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use prometheus::IntGauge;
use rayon::{ThreadPool, ThreadPoolBuildError, ThreadPoolBuilder};
use tokio::sync::{Semaphore, oneshot};

use crate::deadline::Deadline;
use crate::error::CallError;
use crate::flags::Limits;
use crate::metrics::Metrics;

/// How long a job may hold an I/O thread before it starts again on a worker.
const INLINE: Duration = Duration::from_micros(500);
/// After an attempt that was given up, none is made for this long if the workers are busy. That bounds the share of
/// an overloaded machine that attempts can waste.
const INLINE_PAUSE: Duration = Duration::from_millis(10);

/// Says whether a job's outcome is no longer wanted.
pub type IsCancelled<'a> = &'a (dyn Fn() -> bool + Sync);

/// The threads for long work, and their queue.
pub struct Workers {
    pool: ThreadPool,
    /// The queue proper: fair, and a call that is dropped leaves it at once. There are two permits per thread, so
    /// that a worker finds its next job without waiting for an I/O thread.
    turns: Arc<Semaphore>,
    admitted: AtomicUsize,
    shown: IntGauge,
    max_queue: usize,
    /// A moving mean of the time of a job.
    job_nanos: AtomicU64,
    started: Instant,
    /// Counted from `started`.
    paused_until_nanos: AtomicU64,
}

/// A call's place among those that run or wait, which is free when its last job has ended.
#[derive(Clone)]
pub struct Ticket(Arc<Admission>);

struct Admission(Arc<Workers>);

/// A call that has been admitted, and that has a place only while one of its jobs does.
pub struct Pass {
    workers: Arc<Workers>,
    place: Weak<Admission>,
}

impl Pass {
    /// Is never refused, since the call's earlier work would be lost.
    pub fn ticket(&mut self) -> Ticket {
        let ticket = self.place.upgrade().map(Ticket).unwrap_or_else(|| {
            self.workers.admitted.fetch_add(1, Relaxed);
            self.workers.admitted_ticket()
        });
        self.place = Arc::downgrade(&ticket.0);
        ticket
    }
}

impl Workers {
    /// Starts threads that are called `name` and a number.
    pub fn start(
        name: &'static str,
        threads: usize,
        limits: &Limits,
        metrics: &Metrics,
    ) -> Result<Arc<Self>, ThreadPoolBuildError> {
        let pool = ThreadPoolBuilder::new()
            .num_threads(threads)
            .thread_name(move |number| format!("{name}-{number}"))
            // Without a handler rayon aborts the process. The request learns of it from its dropped channel.
            .panic_handler(drop)
            .build()?;
        Ok(Arc::new(Self {
            pool,
            turns: Arc::new(Semaphore::new(2 * threads)),
            admitted: 0.into(),
            shown: metrics.worker_requests.clone(),
            max_queue: limits.max_queue as usize,
            job_nanos: 0.into(),
            started: Instant::now(),
            paused_until_nanos: 0.into(),
        }))
    }

    /// How many there are.
    pub fn threads(&self) -> usize {
        self.pool.current_num_threads()
    }

    pub(crate) fn is_idle(&self) -> bool {
        self.admitted.load(Relaxed) == 0
    }

    /// Runs a job here, unless it takes too long. Its argument says when to give up, and it then gives nothing.
    pub fn try_inline<T>(&self, job: impl FnOnce(IsCancelled<'_>) -> Option<T>) -> Option<T> {
        let began = self.started.elapsed();
        if self.admitted.load(Relaxed) >= self.threads() && nanos(began) < self.paused_until_nanos.load(Relaxed) {
            return None;
        }
        let outcome = job(&|| self.started.elapsed() > began + INLINE);
        if outcome.is_none() {
            self.paused_until_nanos.store(nanos(self.started.elapsed() + INLINE_PAUSE), Relaxed);
        }
        outcome
    }

    /// Refuses a call when the queue is full, or so long that the call would miss its deadline. Without the second
    /// rule an overloaded program would start each job just as its client gives up, and finish none.
    pub fn admit(self: &Arc<Self>, deadline: Deadline) -> Result<Ticket, CallError> {
        let threads = self.threads();
        let job = Duration::from_nanos(self.job_nanos.load(Relaxed));
        // Half as much again, for jobs that are slower than the mean.
        let expected = |ahead: usize| job.mul_f64(1.5 * (ahead / threads + 1) as f64);
        let is_late = |ahead| ahead >= threads && deadline.left().is_some_and(|left| left < expected(ahead));
        let is_full = |ahead| ahead >= threads + self.max_queue;
        match self
            .admitted
            .fetch_update(Relaxed, Relaxed, |ahead| (!is_full(ahead) && !is_late(ahead)).then_some(ahead + 1))
        {
            Ok(_) => Ok(self.admitted_ticket()),
            Err(ahead) if is_full(ahead) => Err(CallError::QueueFull(self.max_queue)),
            Err(_) => Err(CallError::QueueTooLong),
        }
    }

    /// For a place that has just been counted.
    fn admitted_ticket(self: &Arc<Self>) -> Ticket {
        self.shown.inc();
        Ticket(Arc::new(Admission(Arc::clone(self))))
    }
}

fn nanos(time: Duration) -> u64 {
    time.as_nanos() as u64
}

impl Ticket {
    /// For the later jobs of its call.
    pub fn pass(&self) -> Pass {
        Pass { workers: Arc::clone(&self.0.0), place: Arc::downgrade(&self.0) }
    }

    /// Runs a job that has one result. Its argument says whether the caller has gone.
    pub async fn run<T: Send + 'static, E: From<CallError> + Send + 'static>(
        self,
        job: impl FnOnce(IsCancelled<'_>) -> Result<T, E> + Send + 'static,
    ) -> Result<T, E> {
        let (sender, receiver) = oneshot::channel();
        let job = move || {
            (if sender.is_closed() { Err(CallError::Cancelled.into()) } else { job(&|| sender.is_closed()) }, sender)
        };
        // Sending fails only for a caller who has gone.
        self.spawn(job, |(outcome, sender)| drop(sender.send(outcome))).await;
        receiver.await.unwrap_or_else(|_| Err(CallError::Panicked.into()))
    }

    /// Waits for a turn, and starts the job. `deliver` runs once the place is free, so that a client's next call
    /// never finds its last one in the way.
    async fn spawn<T>(self, job: impl FnOnce() -> T + Send + 'static, deliver: impl FnOnce(T) + Send + 'static) {
        let workers = Arc::clone(&self.0.0);
        let turn = Arc::clone(&workers.turns).acquire_owned().await;
        workers.pool.spawn(move || {
            let began = Instant::now();
            let made = job();
            let mean = &self.0.0.job_nanos;
            // Two workers may race here and lose one sample.
            mean.store(mean.load(Relaxed) / 16 * 15 + nanos(began.elapsed()) / 16, Relaxed);
            drop((self, turn));
            deliver(made);
        });
    }
}

impl Drop for Admission {
    fn drop(&mut self) {
        self.0.admitted.fetch_sub(1, Relaxed);
        self.0.shown.dec();
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use clap::{Args, FromArgMatches};
    use hyper::HeaderMap;

    use super::*;

    fn one_worker(max_queue: u32) -> Arc<Workers> {
        let defaults = Limits::augment_args(clap::Command::new("test")).get_matches_from(["test"]);
        let limits = Limits { max_queue, ..Limits::from_arg_matches(&defaults).unwrap() };
        Workers::start("test", 1, &limits, &Metrics::new().unwrap()).unwrap()
    }

    #[tokio::test]
    async fn a_panic_fails_one_job_and_keeps_no_place() {
        let workers = one_worker(1);
        let ticket = || workers.admit(Deadline::default()).unwrap();
        for _ in 0..5 {
            assert!(matches!(ticket().run::<(), _>(|_| panic!("on purpose")).await, Err(CallError::Panicked)));
            assert_eq!(ticket().run(|_| Ok::<_, CallError>(7)).await, Ok(7));
        }
    }

    #[tokio::test]
    async fn a_job_sees_its_caller_go() {
        let (started, has_started) = oneshot::channel();
        let (ended, has_ended) = mpsc::channel();
        let call = one_worker(0).admit(Deadline::default()).unwrap().run(move |is_cancelled| {
            started.send(is_cancelled()).unwrap();
            while !is_cancelled() {
                std::thread::yield_now();
            }
            ended.send(()).unwrap();
            Ok::<_, CallError>(())
        });
        tokio::select! {
            _ = call => panic!("the job ended while it was wanted"),
            is_cancelled = has_started => assert_eq!(is_cancelled, Ok(false)),
        }
        assert_eq!(has_ended.recv_timeout(Duration::from_secs(60)), Ok(()));
    }

    #[test]
    fn a_call_that_would_wait_past_its_deadline_is_refused() {
        let workers = one_worker(2);
        workers.job_nanos.store(nanos(Duration::from_secs(3600)), Relaxed);
        let within = |hours: &str| {
            let header = ("grpc-timeout".parse().unwrap(), hours.parse().unwrap());
            workers.admit(Deadline::of(&HeaderMap::from_iter([header])))
        };
        let _running = within("1H").expect("an idle worker always tries");
        assert!(matches!(within("2H"), Err(CallError::QueueTooLong)));
        let _waiting = [within("4H").unwrap(), within("9H").unwrap()];
        assert!(matches!(within("99H"), Err(CallError::QueueFull(2))));
    }

    #[test]
    fn a_quick_job_stays_on_its_thread_and_a_slow_one_is_given_up() {
        let workers = one_worker(0);
        let here = workers.try_inline(|_| Some(std::thread::current().id()));
        assert_eq!(here.unwrap(), std::thread::current().id());
        let endless = workers.try_inline::<()>(|is_overdue| {
            while !is_overdue() {}
            None
        });
        assert!(endless.is_none());
    }
}
