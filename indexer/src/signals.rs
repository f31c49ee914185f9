//! Stops on SIGTERM and SIGINT, with nothing published and nothing left behind.
//!
//! The first process of a container has no default action for a signal, and would run on to its end.

use std::sync::mpsc;
use std::time::Duration;
use std::{io, process, thread};

use fiber_common::logs::Logs;
use fiber_common::store::unfinished;
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use signal_hook::low_level;

/// How long a store may take to undo what was begun. Kubernetes kills a pod after 30 seconds.
const PATIENCE: Duration = Duration::from_secs(10);
/// How long standard error may take, since its reader may have stopped reading.
const LAST_WORDS: Duration = Duration::from_secs(1);

pub fn stop_on_signals(logs: Logs) -> io::Result<()> {
    let mut signals = Signals::new([SIGTERM, SIGINT])?;
    let watch = move || signals.forever().next().into_iter().for_each(|signal| stop(signal, logs));
    thread::Builder::new().name("signals".into()).spawn(watch).map(drop)
}

/// What some work gives, unless it hangs or fails.
fn within<T: Send + 'static>(patience: Duration, work: impl FnOnce() -> T + Send + 'static) -> Option<T> {
    let (sender, receiver) = mpsc::channel();
    let _ = thread::Builder::new().spawn(move || sender.send(work()));
    receiver.recv_timeout(patience).ok()
}

/// For a service whose calls have ended. It undoes its merges, and ends the process.
pub fn exit() -> ! {
    within(PATIENCE, unfinished::abandon);
    process::exit(0)
}

fn stop(signal: i32, logs: Logs) {
    let outcome = match within(PATIENCE, unfinished::abandon) {
        Some(false) => "nothing was published",
        Some(true) => {
            "a version was being published just then: `fiber-indexer inspect --versions` shows the current one"
        }
        None => "the store did not answer in time: `fiber-indexer prune` removes what is left",
    };
    let message = format!("stopped by {}, and {outcome}", low_level::signal_name(signal).unwrap_or("a signal"));
    within(LAST_WORDS, move || logs.fail(&message));
    // A shell that waits for this process should see that the signal ended it.
    if process::id() != 1 {
        let _ = low_level::emulate_default_handler(signal);
    }
    process::exit(128 + signal);
}
