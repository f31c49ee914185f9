//! Searchers that hold a shard each and find the others through `--peers`.

mod answers;
mod failures;
mod names;
mod peers;
mod rescues;
mod rollouts;

use std::net::TcpListener;
use std::process::Command;
use std::sync::atomic::{AtomicU8, Ordering};

use fiber_proto::tonic::Status;
use fiber_proto::v1::filtered_search_response::Event;
use fiber_proto::v1::{Diagnostics, FilteredSearchRequest, Query};
use fiber_tests::{Found, Index, Server, searcher};

/// Addresses that nobody listens on yet. Where the system allows, they are on a host of their own within loopback, so
/// that no other test takes their ports in the meantime.
fn free_addresses(count: usize) -> Vec<String> {
    static NEXT: AtomicU8 = AtomicU8::new(1);
    let [.., high, low] = std::process::id().to_be_bytes();
    let host = format!("127.{}.{low}.{}", high | 1, NEXT.fetch_add(1, Ordering::Relaxed));
    let bind = |_| TcpListener::bind((&*host, 0)).or_else(|_| TcpListener::bind("127.0.0.1:0")).unwrap();
    Vec::from_iter((0..count).map(bind)).iter().map(|held| held.local_addr().unwrap().to_string()).collect()
}

/// Every searcher is given every address, its own too, as a headless Service would.
struct Cluster {
    index: Index,
    addresses: Vec<String>,
}

impl Cluster {
    fn new(index: &Index, searchers: usize) -> Self {
        Self { index: index.clone(), addresses: free_addresses(searchers) }
    }

    /// The command of the searcher at a position, without peers.
    fn alone(&self, at: usize, shards: &str) -> Command {
        let mut command = searcher();
        command.args(["serve", "--threads", "2", "--shards", shards, "--listen", &self.addresses[at], "--index"]);
        command.arg(self.index.location());
        command
    }

    fn command(&self, at: usize, shards: &str) -> Command {
        let mut command = self.alone(at, shards);
        command.args(["--peers", &self.addresses.join(",")]);
        command
    }

    fn start(&self, at: usize, shards: &str) -> Server {
        run(&mut self.command(at, shards))
    }

    fn start_all(&self, shards: &[&str]) -> Vec<Server> {
        shards.iter().enumerate().map(|(at, shards)| self.start(at, shards)).collect()
    }
}

/// With a log of its own.
fn run(command: &mut Command) -> Server {
    Index::unbuilt().operate_by(command)
}

fn request(query: Query, diagnostics: Diagnostics) -> FilteredSearchRequest {
    FilteredSearchRequest { query: Some(query), diagnostics: diagnostics.into(), ..Default::default() }
}

/// Hits and summary.
fn search(server: &Server, query: Query) -> Result<Found, Status> {
    server.filtered_search(request(query, Diagnostics::None))
}

/// A whole stream with its diagnostics, of which each shard has its own.
fn events(server: &Server, query: Query) -> Result<Vec<Event>, Status> {
    server.block_on(async {
        let mut stream = server.client().filtered_search(request(query, Diagnostics::Hops)).await?.into_inner();
        let mut events = Vec::new();
        while let Some(response) = stream.message().await? {
            events.extend(response.event);
        }
        Ok(events)
    })
}

/// How many tasks a searcher has done for its peers.
fn performed(server: &Server) -> f64 {
    server.metric(r#"fiber_requests_total{code="OK",method="Perform"}"#)
}
