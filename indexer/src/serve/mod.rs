//! `fiber-indexer serve`: takes writes over gRPC and HTTP.
//!
//! `rpc` queues each `request` for its index's `writer`, which makes all that wait one update. `receipts` knows a repeated
//! request. `upkeep` merges and prunes beside that. Nothing is kept that the location does not hold.

mod error;
mod metrics;
mod new_index;
mod receipts;
mod request;
mod rpc;
mod settings;
mod target;
mod upkeep;
mod writer;

use std::io::{self, Write};
use std::sync::Arc;
use std::time::Duration;

use fiber_common::kernels;
use fiber_common::store::Store;
use fiber_transport::{Credentials, Ports, Server, Workers, admin, bind, on_signals};
use fiber_wire::indexes;
use fiber_wire::json::Routes;
pub use new_index::NewIndex;
pub use settings::Settings;
use tokio::sync::mpsc;

use crate::outcome::Outcome;
use crate::progress;
use metrics::Metrics;
use rpc::Writers;
use target::Target;

/// How often the files of the credentials are read again.
const REREAD_EVERY: Duration = Duration::from_secs(1);
/// The threads that decode requests, and those that carry calls. Both have little to do.
const THREADS: usize = 2;

/// Returns once a signal has come and the calls have ended. Merges may still run.
pub fn run(settings: Settings) -> Outcome {
    tracing::info!(version = env!("CARGO_PKG_VERSION"), kernels = kernels::name(), "starting");
    progress::hide();
    let settings = Arc::new(settings);
    let (sender, signals) = mpsc::unbounded_channel();
    // Sending fails only while the process ends.
    let notify = move || sender.send(()).unwrap_or(());
    on_signals(&settings.limits, notify).map_err(|error| format!("cannot listen for signals: {error}"))?;
    let metrics = Metrics::new()?;
    let credentials = Credentials::watch(&settings.credentials, REREAD_EVERY, &metrics.transport).map_err(whole)?;
    let listener = bind("--listen", &settings.listen).map_err(whole)?;
    let admin =
        settings.admin_listen.as_ref().map(|address| bind("--admin-listen", address)).transpose().map_err(whole)?;

    let mut targets = Vec::new();
    for (name, location) in indexes::parse(&settings.indexes)? {
        let store = Store::open(location)?;
        settings.new_index.create_or_check(&store)?;
        targets.push(Arc::new(Target::new(name, store, metrics.index(name))));
    }
    let no_thread = |error: io::Error| format!("cannot start a thread: {error}");
    let start =
        |target: &Arc<Target>| Ok((Arc::clone(target), writer::start(Arc::clone(target), Arc::clone(&settings))?));
    let queues = targets.iter().map(start).collect::<io::Result<_>>().map_err(no_thread)?;
    upkeep::start(&targets, &settings)?;
    let workers = Workers::start("decode", THREADS, &settings.limits, &metrics.transport)?;

    let mut announcement = format!("listening on {}\n", listener.local_addr()?);
    tracing::info!(address = %listener.local_addr()?, "listening");
    if let Some(admin) = admin {
        announcement += &format!("admin on {}\n", admin.local_addr()?);
        admin::start(admin, Arc::clone(&metrics.transport), settings.limits.stall_timeout)?;
    }
    let mut ports = Ports::from(listener);
    announcement += &ports.add_http(&settings.http, Routes::of_writer()).map_err(whole)?;
    let service =
        Arc::new(Writers { queues, workers: Arc::clone(&workers), max_queue: settings.limits.max_queue as usize });
    let runtime =
        tokio::runtime::Builder::new_multi_thread().worker_threads(THREADS).thread_name("io").enable_all().build()?;
    let server =
        runtime.block_on(Server::start(ports, service, credentials, &settings.limits, workers, metrics.transport));
    runtime.block_on(serve(server.map_err(whole)?, &announcement, signals));
    runtime.shutdown_background();
    Ok(())
}

async fn serve(server: Server, announcement: &str, mut signals: mpsc::UnboundedReceiver<()>) {
    server.set_ready(true).await;
    // Scripts read the ports from these lines. If nobody does, that is no reason to stop serving.
    let _ = io::stdout().write_all(announcement.as_bytes());
    signals.recv().await;
    server.stop(async { signals.recv().await.unwrap_or(()) }).await;
}

/// An error of the transport's, with its causes.
fn whole(error: impl std::fmt::Display) -> String {
    format!("{error:#}")
}
