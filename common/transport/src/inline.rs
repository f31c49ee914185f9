//! Starts a connection's calls on its own task, so that a quick one is read, answered and sent in one turn.
//!
//! That holds only while its client makes one call at a time. Calls that overlap get tasks, which other cores can take.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::AcqRel;
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Wake, Waker};

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use futures_util::task::AtomicWaker;

/// The bits of a connection's state.
const IN_TURN: u8 = 1;
const WOKEN: u8 = 2;

/// The executor of one HTTP/2 connection.
#[derive(Clone, Default)]
pub(crate) struct Inline(Arc<Shared>);

#[derive(Default)]
struct Shared {
    arrived: Mutex<Vec<BoxFuture<'static, ()>>>,
    state: AtomicU8,
    task: AtomicWaker,
}

/// Within a turn, the connection is polled again without the scheduler.
impl Wake for Shared {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        if self.state.fetch_or(WOKEN, AcqRel) & IN_TURN == 0 {
            self.task.wake();
        }
    }
}

impl<F: Future<Output = ()> + Send + 'static> hyper::rt::Executor<F> for Inline {
    fn execute(&self, call: F) {
        self.0.arrived.lock().unwrap_or_else(PoisonError::into_inner).push(Box::pin(call));
    }
}

impl Inline {
    /// Runs the connection whose executor this is.
    pub(crate) async fn drive<F: Future>(&self, mut connection: Pin<&mut F>) -> F::Output {
        let (shared, waker) = (&*self.0, Waker::from(Arc::clone(&self.0)));
        let mut have_overlapped = false;
        poll_fn(|outer| {
            shared.task.register(outer.waker());
            let mut poll = || {
                shared.state.swap(IN_TURN, AcqRel);
                connection.as_mut().poll(&mut Context::from_waker(&waker))
            };
            let mut ended = poll();
            // Only this task ever locks it.
            let arrived = || shared.arrived.lock().unwrap_or_else(PoisonError::into_inner);
            let lone = Some(arrived()).filter(|calls| calls.len() == 1 && !have_overlapped && ended.is_pending());
            if let Some(mut call) = lone.and_then(|mut calls| calls.pop()) {
                // A task polls it anew, and so needs no waking from this poll.
                match (&mut call).now_or_never() {
                    Some(()) => drop(call),
                    None => drop(tokio::spawn(call)),
                }
                ended = poll();
            }
            for call in arrived().drain(..) {
                have_overlapped = true;
                tokio::spawn(call);
            }
            if shared.state.swap(0, AcqRel) & WOKEN != 0 {
                outer.waker().wake_by_ref();
            }
            ended
        })
        .await
    }
}
