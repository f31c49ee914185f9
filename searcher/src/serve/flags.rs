//! The flags of `serve`.

use std::num::NonZero;
use std::path::PathBuf;
use std::time::Duration;

use fiber_common::shard::MAX_SHARDS;
use fiber_transport::{CredentialFiles, HttpFlags, Limits, duration};

use crate::limits;
use crate::serve::cluster::peers::PeerName;
use crate::storage::{self, Mode};

#[derive(clap::Args)]
pub struct Arguments {
    /// An index to serve; repeat it for more. NAME is letters, digits, - and _ [default name: default]
    #[arg(long, env = "FIBER_INDEX", value_name = "[NAME=]LOCATION", required = true, value_delimiter = '\n')]
    // A URL that is refused may hold a secret.
    #[arg(hide_env_values = true)]
    pub index: Vec<String>,
    /// The address for gRPC. Port 0 takes a free one; standard output says which
    #[arg(long, env = "FIBER_LISTEN", value_name = "HOST:PORT", default_value = "127.0.0.1:50051")]
    pub listen: String,
    /// An address for /livez, /readyz and /metrics, in plain HTTP
    #[arg(long, env = "FIBER_ADMIN_LISTEN", value_name = "HOST:PORT")]
    pub admin_listen: Option<String>,
    /// How often to look for a new version
    #[arg(long, env = "FIBER_RELOAD_EVERY", value_name = "TIME", default_value = "10s", value_parser = duration::positive)]
    pub reload_every: Duration,
    /// How long a version that an update has replaced still answers the requests that name it, as later pages do
    #[arg(long, env = "FIBER_KEEP_REPLACED", value_name = "TIME", default_value = "2m", value_parser = duration::any)]
    pub keep_replaced: Duration,
    /// Threads that search [default: one per core]
    #[arg(long, env = "FIBER_THREADS", value_name = "N")]
    pub threads: Option<NonZero<u16>>,
    /// The largest reply of Search, BatchSearch, Count and GetPoints
    #[arg(long, env = "FIBER_MAX_REPLY_BYTES", value_name = "BYTES", default_value_t = limits::CLIENT_MESSAGE_BYTES)]
    pub max_reply_bytes: usize,
    /// With --admin-listen, the share of live queries that are repeated exactly, to measure their recall
    #[arg(long, env = "FIBER_AUDIT_SHARE", value_name = "SHARE", default_value_t = 0.001, value_parser = share)]
    pub audit_share: f64,
    /// Log each search that takes this long: its steps, and its filter without the values
    #[arg(long, env = "FIBER_SLOW_QUERY", value_name = "TIME", value_parser = duration::any)]
    pub slow_query: Option<Duration>,
    #[command(flatten)]
    pub limits: Limits,
    #[command(flatten)]
    pub http: HttpFlags,
    #[command(flatten)]
    pub storage: StorageFlags,
    #[command(flatten)]
    pub credentials: CredentialFiles,
    #[command(flatten)]
    pub sharding: Sharding,
}

fn share(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|share| (0.0..=1.0).contains(share)).ok_or("give a number from 0 to 1, such as 0.001")
}

#[derive(clap::Args)]
#[command(next_help_heading = "Memory and disk")]
pub struct StorageFlags {
    /// Where an index is served from. Without --cache-dir, that is memory
    #[arg(long, env = "FIBER_STORAGE", value_name = "MODE", default_value = "auto")]
    pub storage: Mode,
    /// A folder on a local disk for this searcher's own copies of its archives. It may be lost at any time
    #[arg(long, env = "FIBER_CACHE_DIR", value_name = "DIR")]
    pub cache_dir: Option<PathBuf>,
    /// The most that those copies may take, such as 100GiB [default: what the disk has free]
    #[arg(long, env = "FIBER_MAX_CACHE_BYTES", value_name = "BYTES", value_parser = storage::bytes)]
    pub max_cache_bytes: Option<u64>,
    /// The most memory that all versions of all indexes may take [default: what the machine and the cgroup have free]
    #[arg(long, env = "FIBER_MAX_RESIDENT_BYTES", value_name = "BYTES", value_parser = storage::bytes)]
    pub max_resident_bytes: Option<u64>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Shards")]
pub struct Sharding {
    /// The shards to load, counted from 0, such as 0,2 [default: all]
    #[arg(long, env = "FIBER_SHARDS", value_name = "I,...", value_delimiter = ',')]
    #[arg(value_parser = clap::value_parser!(u32).range(..i64::from(MAX_SHARDS)))]
    pub shards: Vec<u32>,
    /// The searchers that hold the other shards. A name may have many addresses, this searcher's among them
    #[arg(long, env = "FIBER_PEERS", value_name = "HOST:PORT,...", value_delimiter = ',')]
    pub peers: Vec<PeerName>,
    /// The authorities that vouch for peers, in PEM [default: those of --tls-client-ca, or else the system's]
    #[arg(long, env = "FIBER_PEER_TLS_CA", value_name = "FILE", requires = "tls_cert")]
    pub peer_tls_ca: Option<PathBuf>,
    /// The name that a peer's certificate must hold [default: its HOST in --peers]
    #[arg(long, env = "FIBER_PEER_TLS_NAME", value_name = "NAME", requires = "tls_cert")]
    pub peer_tls_name: Option<String>,
}
