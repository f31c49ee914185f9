//! From a signal to the exit, within a bound.

use std::time::Duration;
use std::{io, thread};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use tokio::sync::watch;
use tokio::time::{Instant, sleep};

use crate::flags::Limits;
use crate::metrics::Metrics;

/// Idle clients and watchers of health may never close their connections. Once nothing has been under way for this
/// long, no call that was sent before the goodbye is still to come.
const QUIET: Duration = Duration::from_secs(1);

/// Calls `notify` at each SIGTERM or SIGINT, in place of ending the process.
/// With `--exit-with-stdin`, the end of standard input counts as two, so that no call is waited for.
pub fn on_signals(limits: &Limits, mut notify: impl FnMut() + Clone + Send + 'static) -> io::Result<()> {
    if limits.exit_with_stdin {
        let mut notify = notify.clone();
        let watch = move || {
            // An input that fails has ended too.
            let _ = io::copy(&mut io::stdin(), &mut io::sink());
            notify();
            notify();
        };
        thread::Builder::new().name("stdin".into()).spawn(watch)?;
    }
    let mut signals = Signals::new([SIGTERM, SIGINT])?;
    let relay = move || signals.forever().for_each(|_| notify());
    thread::Builder::new().name("signals".into()).spawn(relay).map(drop)
}

/// Closes the port, says goodbye on every connection, and waits for the calls under way.
pub async fn drain(
    stopping: watch::Sender<bool>,
    metrics: &Metrics,
    limit: Duration,
    second_signal: impl Future<Output = ()>,
) {
    tracing::info!(calls = metrics.in_flight.get(), "draining");
    stopping.send_replace(true);
    let quiet = async {
        let mut since = Instant::now();
        while since.elapsed() < QUIET {
            sleep(QUIET / 50).await;
            if metrics.in_flight.get() > 0 || metrics.buffered_bytes.get() > 0 {
                since = Instant::now();
            }
        }
    };
    let cut_short = |by| {
        let calls = metrics.in_flight.get();
        let unread_bytes = metrics.buffered_bytes.get();
        tracing::warn!(calls, unread_bytes, "stopped by {by}");
    };
    tokio::select! {
        // Every connection holds a receiver.
        () = stopping.closed() => tracing::info!("stopped"),
        () = quiet => tracing::info!("stopped"),
        () = sleep(limit) => cut_short("--drain-timeout"),
        () = second_signal => cut_short("a second signal"),
    }
}
