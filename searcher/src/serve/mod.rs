//! `fiber-searcher serve`: the socket, and the services on it.

mod catalog;
mod service;
mod stream;
mod undecodable;
mod workers;

use std::io::{self, Write};
use std::num::NonZero;

use anyhow::Context;
use fiber_common::kernels;
use fiber_common::quoted::Quoted;
use fiber_proto::tonic::transport::Server;
use fiber_proto::tonic::transport::server::TcpIncoming;
use fiber_proto::v1::search_service_server::SearchServiceServer;
use tokio::net::TcpListener;
use tower::util::MapResponseLayer;

use crate::limits;
use crate::serve::catalog::Catalog;
use crate::serve::service::Service;
use crate::serve::workers::Workers;

#[derive(clap::Args)]
pub struct Arguments {
    /// The index to serve. NAME is letters, digits, - and _ [default name: default]
    #[arg(long, env = "FIBER_INDEX", value_name = "[NAME=]LOCATION")]
    index: String,
    /// The address to listen on. Port 0 takes a free one; standard output says which
    #[arg(long, env = "FIBER_LISTEN", value_name = "HOST:PORT", default_value = "127.0.0.1:50051")]
    listen: String,
    /// Threads that search [default: one per core]
    #[arg(long, env = "FIBER_THREADS", value_name = "N")]
    threads: Option<NonZero<u16>>,
    /// The largest reply of BatchSearch, Count and GetPoints
    #[arg(long, env = "FIBER_MAX_REPLY_BYTES", value_name = "BYTES", default_value_t = limits::CLIENT_MESSAGE_BYTES)]
    max_reply_bytes: usize,
}

pub fn run(arguments: Arguments) -> anyhow::Result<()> {
    tracing::info!(version = env!("CARGO_PKG_VERSION"), kernels = kernels::name(), "starting");
    let service = Service {
        catalog: Catalog::load(&arguments.index)?,
        workers: Workers::start(arguments.threads).context("cannot start the search threads: lower --threads")?,
        max_reply_bytes: arguments.max_reply_bytes,
    };
    tokio::runtime::Runtime::new()?.block_on(listen(&arguments.listen, service))
}

async fn listen(address: &str, service: Service) -> anyhow::Result<()> {
    let listener = TcpListener::bind(address)
        .await
        .with_context(|| format!("cannot listen on {} (--listen takes a free HOST:PORT)", Quoted(address)))?;
    let address = listener.local_addr()?;

    // The port opens only once the index is loaded, so a searcher that answers at all is ready.
    let (reporter, health) = tonic_health::server::health_reporter();
    reporter.set_serving::<SearchServiceServer<Service>>().await;
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(fiber_proto::FILE_DESCRIPTOR_SET)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let router = Server::builder()
        .layer(MapResponseLayer::new(undecodable::explain))
        .add_service(SearchServiceServer::new(service).max_decoding_message_size(limits::REQUEST_BYTES))
        .add_service(health)
        .add_service(reflection().build_v1()?)
        .add_service(reflection().build_v1alpha()?);

    tracing::info!(%address, "ready");
    // Scripts read the port from this line. If nobody does, that is no reason to stop serving.
    let _ = writeln!(io::stdout(), "listening on {address}");
    // tonic's own setting does not reach a listener that it is handed, and Nagle's delay costs a stream 40 ms.
    Ok(router.serve_with_incoming(TcpIncoming::from(listener).with_nodelay(Some(true))).await?)
}
