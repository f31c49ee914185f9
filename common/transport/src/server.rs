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
use crate::flags::{HttpFlags, Limits};
use crate::gate::Gate;
use crate::http::Http;
use crate::metrics::Metrics;
use crate::service::{JsonRoutes, Protocol, Service};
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

/// Where a service takes calls.
pub struct Ports {
    grpc: TcpListener,
    http: Option<(TcpListener, Http)>,
}

impl From<TcpListener> for Ports {
    /// For gRPC, from [`bind`].
    fn from(grpc: TcpListener) -> Self {
        Self { grpc, http: None }
    }
}

impl Ports {
    /// Takes the port for HTTP too, if the flags ask for one, and gives the line that says where that is.
    pub fn add_http(&mut self, flags: &HttpFlags, routes: impl JsonRoutes) -> anyhow::Result<String> {
        let Some(address) = &flags.http_listen else { return Ok(String::new()) };
        let listener = bind("--http-listen", address)?;
        let address = listener.local_addr()?;
        tracing::info!(%address, "HTTP listening");
        self.http = Some((listener, Http { routes: Box::new(routes), origins: flags.cors_origin.clone() }));
        Ok(format!("http on {address}\n"))
    }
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
    /// Accepts calls from now on. It reports that it is not ready until told otherwise.
    pub async fn start<S: Service>(
        ports: impl Into<Ports>,
        service: Arc<S>,
        credentials: Credentials,
        limits: &Limits,
        workers: Arc<Workers>,
        metrics: Arc<Metrics>,
    ) -> anyhow::Result<Self> {
        let Ports { grpc, http } = ports.into();
        let (of_http, http) = http.unzip();
        let is_local = |listener: &TcpListener| listener.local_addr().is_ok_and(|address| address.ip().is_loopback());
        if !of_http.iter().chain([&grpc]).all(is_local) && credentials.sends_tokens_in_the_clear() {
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
        let connections = Arc::new(Connections {
            gate,
            http,
            max_open: open_files::make_room(limits.max_connections.get()),
            max_buffer_bytes: limits.max_buffer_bytes.get(),
            max_age: limits.max_connection_age,
            stopping: server.stopping.subscribe(),
        });
        for (listener, protocol) in
            of_http.map(|listener| (listener, Protocol::Http)).into_iter().chain([(grpc, Protocol::Grpc)])
        {
            tokio::spawn(Arc::clone(&connections).accept(tokio::net::TcpListener::from_std(listener)?, protocol));
        }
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
