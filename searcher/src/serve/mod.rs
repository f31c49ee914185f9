//! `fiber-searcher serve`: starts the parts of the service, and stops them in order.
//!
//! A call arrives through `transport` and is answered by `rpc`, from a version that `versions` keeps in memory. When
//! that version has shards on other searchers, `cluster` reaches them.

mod admin;
mod audit;
mod cluster;
mod credentials;
mod flags;
mod metrics;
mod rpc;
mod shutdown;
mod slow_log;
mod transport;
mod versions;
mod workers;

use std::io::{self, Write};
use std::net::TcpListener;
use std::sync::Arc;
use std::thread;

use anyhow::Context;
use fiber_common::kernels;
use fiber_common::quoted::Quoted;
use fiber_proto::tonic::codec::CompressionEncoding::Gzip;
use fiber_proto::tonic::service::Routes;
use fiber_proto::v1::search_service_server::SERVICE_NAME;
pub use flags::Arguments;
use tokio::sync::{mpsc, watch};
use tonic_health::ServingStatus;
use tonic_health::pb::health_server::HealthServer;
use tonic_health::server::{HealthReporter, HealthService};

use crate::serve::audit::Audit;
use crate::serve::cluster::peers::Peers;
use crate::serve::credentials::Credentials;
use crate::serve::metrics::Metrics;
use crate::serve::rpc::service::Service;
use crate::serve::transport::busy_poll::BusyPoll;
use crate::serve::transport::connections::Connections;
use crate::serve::transport::gate::Gate;
use crate::serve::versions::catalog::Catalog;
use crate::serve::versions::reload;
use crate::serve::workers::Workers;
use crate::storage::{Limits, Storage};

/// The largest request for health or reflection, which hold one name.
const STANDARD_REQUEST_BYTES: usize = 16 << 10;

/// What the main task waits for.
enum LifecycleEvent {
    /// The first attempt to load an index has ended. The index is loaded, or may yet appear.
    FirstAttemptEnded,
    /// An index is ready to answer.
    Ready,
    /// An index that was ready has lost its copy in the cache, until it is ready again.
    Broken,
    /// The first attempt to load an index failed in a way that waiting will not mend.
    Fatal(anyhow::Error),
    /// The process got SIGTERM or SIGINT.
    Signal,
}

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
    shutdown::forward_signals(event_sender.clone()).context("cannot listen for signals")?;
    let metrics = Arc::new(Metrics::new()?);
    let is_audited = arguments.admin_listen.is_some() && arguments.audit_share > 0.0;
    let auditor = is_audited.then(|| Audit::start(arguments.audit_share, threads, Arc::clone(&metrics)));
    let auditor = auditor.transpose().context("cannot start the audit's thread: give --audit-share 0")?;
    let catalog = Arc::new(Catalog::new(&arguments.index, &metrics, arguments.slow_query, auditor)?);
    let limits = Limits { memory: arguments.storage.max_resident_bytes, cache: arguments.storage.max_cache_bytes };
    let storage = Arc::new(Storage::new(arguments.storage.storage, arguments.storage.cache_dir.as_deref(), limits)?);
    catalog.slots().iter().for_each(|slot| storage.set_settled(&slot.name, false));
    let credentials = Credentials::watch(&arguments.credentials, arguments.reload_every, &metrics)?;
    let dialer = credentials.dialer(&arguments.credentials, &arguments.sharding, arguments.reload_every, &metrics)?;
    let workers = Workers::start(threads, arguments.max_queue as usize, metrics.worker_requests.clone())
        .context("cannot start the search threads: lower --threads")?;

    let listener = bind("--listen", &arguments.listen)?;
    let address = listener.local_addr()?;
    let peers = Peers::new(arguments.sharding.peers, address, dialer);
    if !address.ip().is_loopback() && credentials.sends_tokens_in_the_clear() {
        tracing::warn!("tokens will cross the network unencrypted: add --tls-cert and --tls-key");
    }
    let mut announcement = format!("listening on {address}\n");
    if let Some(admin) = &arguments.admin_listen {
        let listener = bind("--admin-listen", admin)?;
        announcement += &format!("admin on {}\n", listener.local_addr()?);
        tracing::info!(address = %listener.local_addr()?, "admin listening");
        admin::start(listener, Arc::clone(&metrics), arguments.stall_timeout)?;
    }
    tracing::info!(%address, "listening");

    let health = HealthReporter::new();
    set_ready(&health, &metrics, false).await;
    let busy_poll = BusyPoll::new(arguments.busy_poll, Arc::clone(&workers));
    let service = Service {
        catalog: Arc::clone(&catalog),
        peers: Arc::clone(&peers),
        workers,
        max_reply_bytes: arguments.max_reply_bytes,
    };
    let gate = Gate {
        service: Arc::new(service),
        standard: standard_services(&health)?,
        credentials,
        metrics: Arc::clone(&metrics),
        stall_timeout: arguments.stall_timeout,
        busy_poll,
    };
    let stopping = watch::Sender::new(false);
    let connections = Connections {
        gate,
        max_open: transport::open_files::make_room(arguments.max_connections.get()),
        max_buffer_bytes: arguments.max_buffer_bytes.get(),
        max_age: arguments.max_connection_age,
        stopping: stopping.subscribe(),
    };
    tokio::spawn(connections.accept(tokio::net::TcpListener::from_std(listener)?));
    if !peers.is_empty() {
        tokio::spawn(Arc::clone(&peers).follow(Arc::clone(&catalog), arguments.reload_every));
    }
    for slot in catalog.slots() {
        reload::start(
            Arc::clone(slot),
            Arc::clone(&storage),
            Arc::clone(&peers),
            arguments.sharding.shards.clone(),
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
                    set_ready(&health, &metrics, true).await;
                    tracing::info!("ready");
                }
            }
            Some(LifecycleEvent::Broken) => {
                unready += 1;
                set_ready(&health, &metrics, false).await;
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
    set_ready(&health, &metrics, false).await;
    shutdown::drain(stopping, &metrics, arguments.drain_timeout, events).await;
    Ok(())
}

fn bind(flag: &str, address: &str) -> anyhow::Result<TcpListener> {
    let listener = TcpListener::bind(address)
        .with_context(|| format!("cannot listen on {} ({flag} takes a free HOST:PORT)", Quoted(address)))?;
    listener.set_nonblocking(true)?;
    Ok(listener)
}

async fn set_ready(health: &HealthReporter, metrics: &Metrics, is_ready: bool) {
    let status = if is_ready { ServingStatus::Serving } else { ServingStatus::NotServing };
    for service in ["", SERVICE_NAME] {
        health.set_service_status(service, status).await;
    }
    metrics.ready.set(is_ready.into());
}

fn standard_services(health: &HealthReporter) -> anyhow::Result<Routes> {
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(fiber_proto::FILE_DESCRIPTOR_SET)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let health = HealthServer::new(HealthService::from_health_reporter(health.clone()));
    Ok(Routes::new(health.accept_compressed(Gzip).max_decoding_message_size(STANDARD_REQUEST_BYTES))
        .add_service(reflection().build_v1()?.accept_compressed(Gzip).max_decoding_message_size(STANDARD_REQUEST_BYTES))
        .add_service(
            reflection().build_v1alpha()?.accept_compressed(Gzip).max_decoding_message_size(STANDARD_REQUEST_BYTES),
        )
        .prepare())
}
