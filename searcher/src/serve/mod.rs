//! `fiber-searcher serve`: starts the parts of the service, and stops them in order.
//!
//! A call arrives through `fiber_transport` and is answered by `rpc`, from a version that `versions` keeps in memory.
//! `cluster` reaches that version's shards, here or on other searchers.

mod audit;
mod cluster;
mod flags;
mod lifecycle;
mod metrics;
mod rpc;
mod versions;

use std::io::{self, Write};
use std::sync::Arc;
use std::thread;

use anyhow::{Context, ensure};
use fiber_common::kernels;
use fiber_transport::{Credentials, Ports, Server, Workers, admin, bind, on_signals};
use fiber_wire::json::Routes;
pub use flags::Arguments;
use tokio::sync::mpsc;

use crate::serve::audit::Audit;
use crate::serve::cluster::local::Resources;
use crate::serve::cluster::peers::{Dialer, Peers};
use crate::serve::lifecycle::LifecycleEvent;
use crate::serve::metrics::Metrics;
use crate::serve::rpc::Searcher;
use crate::serve::versions::catalog::Catalog;
use crate::serve::versions::loader::Loader;
use crate::serve::versions::reload;
use crate::storage::{Limits, Storage};

pub fn run(arguments: Arguments) -> anyhow::Result<()> {
    let threads =
        arguments.threads.map_or_else(|| thread::available_parallelism().map_or(1, usize::from), |n| n.get().into());
    tracing::info!(version = env!("CARGO_PKG_VERSION"), kernels = kernels::name(), threads, "starting");
    let mut runtime = tokio::runtime::Builder::new_multi_thread();
    let runtime = runtime.worker_threads(threads).thread_name("io").enable_all().build()?;
    let outcome = runtime.block_on(serve(arguments, threads));
    // Whatever still runs has had its time.
    runtime.shutdown_background();
    outcome
}

async fn serve(arguments: Arguments, threads: usize) -> anyhow::Result<()> {
    let (event_sender, mut events) = mpsc::unbounded_channel();
    let signals = event_sender.clone();
    // Sending fails only while the process ends.
    on_signals(&arguments.limits, move || drop(signals.send(LifecycleEvent::Signal)))
        .context("cannot listen for signals")?;
    let metrics = Arc::new(Metrics::new()?);
    let is_audited = arguments.admin_listen.is_some() && arguments.audit_share > 0.0;
    let auditor = is_audited.then(|| Audit::start(arguments.audit_share, threads, Arc::clone(&metrics)));
    let auditor = auditor.transpose().context("cannot start the audit's thread: give --audit-share 0")?;
    let catalog =
        Arc::new(Catalog::new(&arguments.index, &metrics, arguments.slow_query, arguments.keep_replaced, auditor)?);
    let limits = Limits { memory: arguments.storage.max_resident_bytes, cache: arguments.storage.max_cache_bytes };
    let storage = Storage::new(arguments.storage.storage, arguments.storage.cache_dir.as_deref(), limits)?;
    catalog.slots().iter().for_each(|slot| storage.set_settled(&slot.name, false));
    let loader = Arc::new(Loader { storage, shards: arguments.sharding.shards.clone() });
    let credentials = Credentials::watch(&arguments.credentials, arguments.reload_every, &metrics.transport)?;
    let dialer = dialer(&arguments, &credentials, &metrics)?;
    let workers = Workers::start("search", threads, &arguments.limits, &metrics.transport)
        .context("cannot start the search threads: lower --threads")?;

    let listener = bind("--listen", &arguments.listen)?;
    let address = listener.local_addr()?;
    let peers = Peers::new(arguments.sharding.peers, address, dialer);
    let mut announcement = format!("listening on {address}\n");
    if let Some(admin) = &arguments.admin_listen {
        let listener = bind("--admin-listen", admin)?;
        announcement += &format!("admin on {}\n", listener.local_addr()?);
        tracing::info!(address = %listener.local_addr()?, "admin listening");
        admin::start(listener, Arc::clone(&metrics.transport), arguments.limits.stall_timeout)?;
    }
    let mut ports = Ports::from(listener);
    announcement += &ports.add_http(&arguments.http, Routes::of_searcher(arguments.max_reply_bytes))?;
    tracing::info!(%address, "listening");

    let resources = Resources {
        workers: Arc::clone(&workers),
        peers: Arc::clone(&peers),
        max_reply_bytes: arguments.max_reply_bytes,
    };
    let searcher = Arc::new(Searcher {
        catalog: Arc::clone(&catalog),
        resources: Arc::new(resources),
        loader: Arc::clone(&loader),
    });
    let server =
        Server::start(ports, searcher, credentials, &arguments.limits, workers, Arc::clone(&metrics.transport)).await?;
    if !peers.is_empty() {
        tokio::spawn(Arc::clone(&peers).follow(Arc::clone(&catalog), arguments.reload_every));
    }
    for slot in catalog.slots() {
        reload::start(
            Arc::clone(slot),
            Arc::clone(&loader),
            Arc::clone(&peers),
            arguments.reload_every,
            event_sender.clone(),
        )?;
    }

    let mut untried = catalog.slots().len();
    let mut unready = catalog.slots().len();
    loop {
        match events.recv().await {
            Some(LifecycleEvent::Ready) => {
                unready -= 1;
                if unready == 0 {
                    server.set_ready(true).await;
                    tracing::info!("ready");
                }
            }
            Some(LifecycleEvent::Broken) => {
                unready += 1;
                server.set_ready(false).await;
            }
            Some(LifecycleEvent::FirstAttemptEnded) => {
                untried -= 1;
                if untried == 0 {
                    // Scripts read the ports from these lines. If nobody does, that is no reason to stop serving.
                    let _ = io::stdout().write_all(announcement.as_bytes());
                }
            }
            Some(LifecycleEvent::Fatal(error)) => return Err(error),
            Some(LifecycleEvent::Signal) | None => break,
        }
    }
    server.stop(async { while !matches!(events.recv().await, Some(LifecycleEvent::Signal) | None) {} }).await;
    Ok(())
}

/// What this searcher shows its peers, and whom it takes for one.
fn dialer(arguments: &Arguments, credentials: &Credentials, metrics: &Metrics) -> anyhow::Result<Dialer> {
    let Arguments { credentials: files, sharding, .. } = arguments;
    ensure!(
        sharding.peers.is_empty() || files.token_key.is_none() || files.token_file.is_some(),
        "peers take no signed tokens from each other: give them a --token-file too"
    );
    let authorities = match sharding.peer_tls_ca {
        Some(_) => ("--peer-tls-ca", &sharding.peer_tls_ca),
        None => ("--tls-client-ca", &files.tls_client_ca),
    };
    Ok(Dialer {
        tls: if sharding.peers.is_empty() { None } else { credentials.client_tls(files, authorities)? },
        tls_name: sharding.peer_tls_name.clone(),
        tokens: credentials.tokens(),
        failures: metrics.peer_failures.clone(),
    })
}
