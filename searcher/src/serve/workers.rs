//! The threads that search, apart from those that read and write sockets.

use std::num::NonZero;

use rayon::{ThreadPool, ThreadPoolBuildError, ThreadPoolBuilder};
use tokio::sync::oneshot;

use crate::refusal::Refusal;

/// All work on an index passes through [`Workers::spawn`].
pub struct Workers {
    pool: ThreadPool,
}

impl Workers {
    pub fn start(threads: Option<NonZero<u16>>) -> Result<Self, ThreadPoolBuildError> {
        let pool = ThreadPoolBuilder::new()
            .num_threads(threads.map_or(0, |threads| threads.get().into()))
            .thread_name(|number| format!("search-{number}"))
            // Without a handler rayon aborts the process. The request learns of it from its dropped channel.
            .panic_handler(|_| tracing::error!("a request panicked"))
            .build()?;
        Ok(Self { pool })
    }

    pub fn spawn(&self, job: impl FnOnce() + Send + 'static) {
        self.pool.spawn(job);
    }

    /// Runs a job that has one result. Its argument says whether the caller has gone.
    pub async fn run<T: Send + 'static>(
        &self,
        job: impl FnOnce(&(dyn Fn() -> bool + Sync)) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Refusal> {
        let (sender, receiver) = oneshot::channel();
        self.spawn(move || {
            if !sender.is_closed() {
                let outcome = job(&|| sender.is_closed());
                // Fails only for a caller who has gone.
                let _ = sender.send(outcome);
            }
        });
        receiver.await.unwrap_or(Err(Refusal::Panicked))
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;
    use std::time::Duration;

    use super::*;

    #[tokio::test]
    async fn a_panic_fails_one_job() {
        let workers = Workers::start(NonZero::new(1)).unwrap();
        assert!(matches!(workers.run::<()>(|_| panic!("on purpose")).await, Err(Refusal::Panicked)));
        assert_eq!(workers.run(|_| Ok(7)).await.unwrap(), 7);
    }

    #[tokio::test]
    async fn a_job_sees_its_caller_go() {
        let workers = Workers::start(NonZero::new(1)).unwrap();
        let ((started, has_started), (ended, has_ended)) = (oneshot::channel(), mpsc::channel());
        let call = workers.run(move |gone| {
            started.send(gone()).unwrap();
            while !gone() {
                std::thread::yield_now();
            }
            ended.send(()).unwrap();
            Ok(())
        });
        tokio::select! {
            _ = call => panic!("the job ended while it was wanted"),
            gone = has_started => assert_eq!(gone, Ok(false)),
        }
        assert_eq!(has_ended.recv_timeout(Duration::from_secs(60)), Ok(()));
    }
}
