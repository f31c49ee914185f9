//! A service on a port, from its start to the end of its last call.

use std::net::TcpListener;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use tokio::sync::watch;
use tonic::codec::CompressionEncoding::Gzip;
use tonic::service::Routes;
use tonic_health::ServingStatus;
use tonic_health::pb::health_server::HealthServer;
use tonic_health::server::{HealthReporter, HealthService};

use crate::busy_poll::BusyPoll;
use crate::connections::Connections;
use crate::credentials::Credentials;
use crate::error::quoted;
use crate::flags::Limits;
use crate::gate::Gate;
use crate::metrics::Metrics;
use crate::service::Service;
use crate::workers::Workers;
use crate::{open_files, shutdown};

/// The largest request for health or reflection, which hold one name.
const STANDARD_REQUEST_BYTES: usize = 16 << 10;

/// Takes the address that a flag gave.
pub fn bind(flag: &str, address: &str) -> anyhow::Result<TcpListener> {
    let listener = TcpListener::bind(address)
        .with_context(|| format!("cannot listen on {} ({flag} takes a free HOST:PORT)", quoted(address)))?;
    listener.set_nonblocking(true)?;
    Ok(listener)
}

/// A service that takes calls, with gRPC's health and reflection beside it.
pub struct Server {
    service_name: &'static str,
    health: HealthReporter,
    metrics: Arc<Metrics>,
    stopping: watch::Sender<bool>,
    drain_timeout: Duration,
}

impl Server {
    /// Accepts calls from now on, on a listener from [`bind`]. It reports that it is not ready until told otherwise.
    pub async fn start<S: Service>(
        listener: TcpListener,
        service: Arc<S>,
        credentials: Credentials,
        limits: &Limits,
        workers: Arc<Workers>,
        metrics: Arc<Metrics>,
    ) -> anyhow::Result<Self> {
        if !listener.local_addr()?.ip().is_loopback() && credentials.sends_tokens_in_the_clear() {
            tracing::warn!("tokens will cross the network unencrypted: add --tls-cert and --tls-key");
        }
        let server = Self {
            service_name: S::NAME,
            health: HealthReporter::new(),
            metrics: Arc::clone(&metrics),
            stopping: watch::Sender::new(false),
            drain_timeout: limits.drain_timeout,
        };
        server.set_ready(false).await;
        let gate = Gate {
            service,
            standard: standard_services(&server.health, S::DESCRIPTORS)?,
            credentials,
            metrics,
            stall_timeout: limits.stall_timeout,
            busy_poll: BusyPoll::new(limits.busy_poll, Arc::clone(&workers)),
            workers,
        };
        let connections = Connections {
            gate,
            max_open: open_files::make_room(limits.max_connections.get()),
            max_buffer_bytes: limits.max_buffer_bytes.get(),
            max_age: limits.max_connection_age,
            stopping: server.stopping.subscribe(),
        };
        tokio::spawn(connections.accept(tokio::net::TcpListener::from_std(listener)?));
        Ok(server)
    }

    /// Sets what health checks and `/readyz` say. Calls are taken either way.
    pub async fn set_ready(&self, is_ready: bool) {
        let status = if is_ready { ServingStatus::Serving } else { ServingStatus::NotServing };
        for service in ["", self.service_name] {
            self.health.set_service_status(service, status).await;
        }
        self.metrics.ready.set(is_ready.into());
    }

    /// Closes the port and waits for the calls under way, until the drain timeout or the `second_signal`.
    pub async fn stop(self, second_signal: impl Future<Output = ()>) {
        self.set_ready(false).await;
        shutdown::drain(self.stopping, &self.metrics, self.drain_timeout, second_signal).await;
    }
}

fn standard_services(health: &HealthReporter, descriptors: &'static [u8]) -> anyhow::Result<Routes> {
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(descriptors)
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
