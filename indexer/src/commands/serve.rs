//! `fiber-indexer serve`.

use std::num::NonZero;
use std::time::Duration;

use fiber_common::index::Precision;
use fiber_common::schema::Metric;
use fiber_common::shard::MAX_SHARDS;
use fiber_indexer::input::{self, InputArgs, TypeOverride};
use fiber_indexer::prune::Retention;
use fiber_indexer::serve::{self, NewIndex, Settings};
use fiber_transport::{CredentialFiles, HttpFlags, Limits, duration};

use super::{Outcome, Threads, label, up_to};

/// As for `prune` by default.
const KEPT_VERSIONS: NonZero<usize> = NonZero::new(3).unwrap();
const PATIENCE: Duration = Duration::from_secs(48 * 3600);

#[derive(clap::Args)]
pub struct Args {
    /// An index to write to; repeat it for more. An empty location gets a new one [default name: default]
    #[arg(long, env = "FIBER_INDEX", value_name = "[NAME=]LOCATION", required = true, value_delimiter = '\n')]
    // A URL that is refused may hold a secret.
    #[arg(hide_env_values = true)]
    index: Vec<String>,
    /// The address for gRPC. Port 0 takes a free one; standard output says which
    #[arg(long, env = "FIBER_LISTEN", value_name = "HOST:PORT", default_value = "127.0.0.1:50052")]
    listen: String,
    /// An address for /livez, /readyz and /metrics, in plain HTTP
    #[arg(long, env = "FIBER_ADMIN_LISTEN", value_name = "HOST:PORT")]
    admin_listen: Option<String>,
    /// For how long a repeat of a request is known by its request_id
    #[arg(long, env = "FIBER_RETRY_WINDOW", value_name = "TIME", default_value = "10m", value_parser = duration::any)]
    retry_window: Duration,
    #[command(flatten)]
    threads: Threads,
    #[command(flatten)]
    limits: Limits,
    #[command(flatten)]
    http: HttpFlags,
    #[command(flatten)]
    upkeep: Upkeep,
    #[command(flatten)]
    new: New,
    #[command(flatten)]
    credentials: CredentialFiles,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Merging and pruning")]
struct Upkeep {
    /// While a shard has this many segments, upserts are refused
    #[arg(long, env = "FIBER_MAX_SEGMENTS", value_name = "N", default_value_t = 128, value_parser = clap::value_parser!(u32).range(4..))]
    max_segments: u32,
    /// The most points that one merge rebuilds [default: what fits in memory]
    #[arg(long, env = "FIBER_MAX_MERGE_POINTS", value_name = "N")]
    max_merge_points: Option<u64>,
    /// How long a replaced version stays in the store, for searchers to load and to roll back to
    #[arg(long, env = "FIBER_KEEP_FOR", value_name = "TIME", default_value = "2m", value_parser = duration::positive)]
    keep_for: Duration,
    /// How long the record of a write stays. It must cover a nightly build's --replay-since and its run
    #[arg(long, env = "FIBER_KEEP_HISTORY", value_name = "TIME", default_value = "48h", value_parser = duration::any)]
    keep_history: Duration,
    /// How many of the newest published builds stay
    #[arg(long, env = "FIBER_KEEP_BUILDS", value_name = "N", default_value_t = 2)]
    keep_builds: usize,
}

#[derive(clap::Args)]
#[command(next_help_heading = "A new index, as for `build`")]
struct New {
    /// An index that has another is refused [default: cosine]
    #[arg(long, env = "FIBER_METRIC", ignore_case = true)]
    metric: Option<Metric>,
    /// Labels the vectors. An index that has another label is refused
    #[arg(long, env = "FIBER_MODEL", value_name = "NAME", value_parser = label)]
    model: Option<String>,
    /// How the vectors are stored
    #[arg(long, env = "FIBER_PRECISION", default_value = "f32", ignore_case = true)]
    precision: Precision,
    /// How many shards it has
    #[arg(long, env = "FIBER_BUILD_SHARDS", value_name = "N", default_value_t = 1, value_parser = up_to(MAX_SHARDS.into()))]
    shards: usize,
    /// The type that a field gets when it is first written, such as body=text:words
    #[arg(long = "type", value_name = "FIELD=TYPE", env = "FIBER_TYPE", value_delimiter = ';')]
    types: Vec<TypeOverride>,
    /// Declares a field with its type, so that filters may test it before any point holds it
    #[arg(long = "field", value_name = "NAME=TYPE", env = "FIBER_FIELD", value_delimiter = ';', value_parser = input::declared)]
    fields: Vec<TypeOverride>,
}

/// Returns once a signal has come and the calls have ended.
pub fn run(args: Args) -> Outcome {
    args.threads.start()?;
    let Args { index, listen, admin_listen, retry_window, limits, http, upkeep, new, credentials, .. } = args;
    let New { metric, model, precision, shards, types, fields } = new;
    let mut reading = InputArgs::default();
    (reading.types, reading.fields) = (types, fields);
    serve::run(Settings {
        indexes: index,
        listen,
        admin_listen,
        http,
        limits,
        credentials,
        retry_window,
        max_segments: upkeep.max_segments as usize,
        max_merge_points: upkeep.max_merge_points.unwrap_or(u64::MAX),
        retention: Retention {
            keep: KEPT_VERSIONS,
            keep_builds: upkeep.keep_builds,
            keep_for: Some(upkeep.keep_for),
            keep_history: upkeep.keep_history.max(retry_window),
            patience: PATIENCE,
            dry_run: false,
        },
        new_index: NewIndex { metric, model, precision, shards, reading },
    })
}
