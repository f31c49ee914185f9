//! `fiber-indexer build`.

use std::path::PathBuf;
use std::time::{Instant, SystemTime};

use bytesize::ByteSize;
use chrono::{DateTime, Datelike, Timelike};
use clap::builder::{BoolishValueParser, RangedU64ValueParser};
use fiber_common::archive::Stamp;
use fiber_common::index::{MAX_CLUSTERS, Precision};
use fiber_common::logs::Logs;
use fiber_common::schema::{Metric, Schema};
use fiber_common::shard::{MAX_SHARDS, Shard};
use fiber_common::store::{Store, StoreError};
use fiber_common::{archive, kernels, memory};
use fiber_indexer::build::{Graph, GraphShape, Levels, Settings, build};
use fiber_indexer::calibrate::calibrate;
use fiber_indexer::dataset::Dataset;
use fiber_indexer::input::{self, InputArgs, MemoryLimit, Purpose};

use super::{Outcome, say, shard};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: InputArgs,
    /// The directory, or the s3://, gs:// or az:// URL, that holds the index's versions.
    #[arg(long, env = "FIBER_OUT", hide_env_values = true, value_name = "LOCATION")]
    out: String,
    /// How vectors are compared.
    #[arg(long, env = "FIBER_METRIC", default_value = "cosine", ignore_case = true)]
    metric: Metric,
    /// Stops after printing what was understood of the input.
    #[arg(long)]
    dry_run: bool,
    /// Adds the version but leaves the current one, so that it can be tested before `publish`.
    #[arg(long, env = "FIBER_NO_PUBLISH", value_parser = BoolishValueParser::new())]
    no_publish: bool,
    /// A sample of real query vectors to calibrate on. It can save time where they do not resemble the points.
    #[arg(long, env = "FIBER_QUERIES", hide_env_values = true, value_name = "FILE")]
    queries: Option<PathBuf>,
    /// The name of the new version [default: the time].
    #[arg(long, env = "FIBER_INDEX_VERSION", value_name = "NAME")]
    index_version: Option<String>,
    /// Builds only the points whose id falls to shard I of N, counted from 0, and leaves the pointer to `publish`.
    #[arg(long, env = "FIBER_SHARD", value_name = "I/N", requires = "index_version")]
    shard: Option<Shard>,
    /// Builds all N shards here, one after another, and publishes them. Only one is in memory at a time.
    #[arg(long, env = "FIBER_BUILD_SHARDS", value_name = "N", value_parser = up_to(MAX_SHARDS.into()))]
    #[arg(conflicts_with_all = ["shard", "graph"])]
    shards: Option<usize>,
    /// Refuses an input whose build would take more, such as 16GiB [default: what the machine and the cgroup have free].
    #[arg(long, env = "FIBER_MAX_MEMORY", value_name = "BYTES", value_parser = bytes)]
    max_memory: Option<u64>,
    /// [default: every core that the process may use]
    #[arg(long, env = "FIBER_THREADS", value_name = "N", value_parser = up_to(1024))]
    threads: Option<usize>,
    /// The same input and seed give the same archive.
    #[arg(long, env = "FIBER_SEED", value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Clusters in the atlas [default: the square root of the number of points].
    #[arg(long, env = "FIBER_CLUSTERS", value_name = "K", value_parser = up_to(MAX_CLUSTERS))]
    clusters: Option<usize>,
    /// The levels of the atlas. Flat was the faster at every size measured, up to ten million points.
    #[arg(long, env = "FIBER_ATLAS", default_value = "flat")]
    atlas: Levels,
    /// How the vectors are stored. f16 rounds them to eleven bits, and keeps no copy as given.
    #[arg(long, env = "FIBER_PRECISION", default_value = "f32", ignore_case = true)]
    precision: Precision,
    /// A ready graph in place of the α-kNN one: a .npy matrix of each input row's neighbours, padded with -1.
    #[arg(long, env = "FIBER_GRAPH", hide_env_values = true, value_name = "FILE")]
    #[arg(conflicts_with_all = ["neighbours", "max_degree", "alpha", "skip_invalid", "shard"])]
    graph: Option<PathBuf>,
    /// The graph's k: the nearest points that each is linked to.
    #[arg(long, env = "FIBER_NEIGHBOURS", value_name = "K", default_value_t = 64, value_parser = up_to(1024))]
    neighbours: usize,
    /// The graph's R_max: a point with more edges is pruned.
    #[arg(long, env = "FIBER_MAX_DEGREE", value_name = "R", default_value_t = 128, value_parser = up_to(4096))]
    max_degree: usize,
    /// The graph's α: larger keeps more of a pruned point's edges.
    #[arg(long, env = "FIBER_ALPHA", default_value_t = 1.2, value_parser = alpha)]
    alpha: f32,
}

fn up_to(most: usize) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..=most as u64)
}

fn bytes(text: &str) -> Result<u64, &'static str> {
    text.parse().map(|ByteSize(bytes)| bytes).map_err(|_| "give a number of bytes, or a size such as 500MB or 16GiB")
}

fn alpha(text: &str) -> Result<f32, &'static str> {
    text.parse().ok().filter(|alpha| (1.0..=100.0).contains(alpha)).ok_or("give a number from 1 to 100")
}

/// A name that sorts by time, and that builds started in the same second do not share.
fn version_name() -> String {
    let since = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    let now = DateTime::from_timestamp(since.as_secs() as i64, 0).unwrap_or_default();
    let date = now.year() * 10_000 + (now.month() * 100 + now.day()) as i32;
    let time = now.time();
    format!("{date}T{:02}{:02}{:02}Z-{:09}", time.hour(), time.minute(), time.second(), since.subsec_nanos())
}

/// The schema that clients use now. A damaged version has none, and a rebuild is its cure.
fn current_schema(store: &Store) -> Result<Option<Schema>, StoreError> {
    match store.current().and_then(|version| store.outline(&version)) {
        Ok(outline) => Ok(Some(outline.schema)),
        Err(StoreError::Empty(_)) => Ok(None),
        Err(error @ StoreError::Io(..)) => Err(error),
        Err(error) => {
            tracing::warn!("field types are inferred afresh, because {error}");
            Ok(None)
        }
    }
}

pub fn run(args: &Args, logs: Logs) -> Outcome {
    let started = Instant::now();
    let threads = rayon::ThreadPoolBuilder::new().num_threads(args.threads.unwrap_or(0));
    threads.build_global().map_err(|error| format!("cannot start the threads: {error}; lower --threads"))?;
    let store = Store::open(&args.out)?;
    let previous = current_schema(&store)?;
    let memory = args.max_memory.map(MemoryLimit::Given).or_else(|| memory::room().map(MemoryLimit::Free));
    let version = args.index_version.clone().unwrap_or_else(version_name);
    let shards = shards(args)?;
    let mut points = 0;
    let mut bytes = 0;
    let mut is_new = false;
    for &shard in &shards {
        let purpose =
            Purpose { metric: args.metric, precision: args.precision, previous: previous.as_ref(), shard, memory };
        let input = read(args, purpose)?;
        say(input.dataset.summary())?;
        if args.dry_run {
            return Ok(());
        }
        is_new |= add_archive(args, &store, &version, input)?;
        let label = store.label(&version, shard)?;
        points += u64::from(label.points);
        bytes += label.bytes;
    }

    let published = !args.no_publish && args.shard.is_none();
    if published {
        store.publish(&version)?;
    }
    let seconds = started.elapsed().as_secs_f64();
    if is_new || args.shard.is_none() {
        let megabytes = bytes as f64 / 1e6;
        let part = args.shard.map(|shard| format!("shard {shard} of ")).unwrap_or_default();
        let parts = args.shards.map(|count| format!(" in {count} shards")).unwrap_or_default();
        let note = if published { "" } else { ", not published" };
        say(format_args!("built {part}version {version}{parts}: {megabytes:.1} MB in {seconds:.1} s{note}"))?;
    }
    if logs.is_json() {
        tracing::info!(version, points, bytes, seconds, published, "built");
    }
    Ok(())
}

/// The archives to build, where `None` is an unsharded version.
fn shards(args: &Args) -> Result<Vec<Option<Shard>>, String> {
    let Some(count) = args.shards else { return Ok(vec![args.shard]) };
    let is_stream = |path: &&PathBuf| path.metadata().is_ok_and(|found| !found.is_file() && !found.is_dir());
    let inputs = [Some(&args.input.input), args.input.metadata.as_ref(), args.queries.as_ref()];
    match inputs.into_iter().flatten().find(is_stream) {
        Some(path) => Err(format!("--shards reads {path:?} once for each shard, and it is a pipe: save it to a file")),
        None => Ok((0..count as u16).map(|number| Shard::new(number, count as u16)).collect()),
    }
}

/// All that one archive is made from.
struct Input {
    dataset: Dataset,
    stamp: Option<Stamp>,
    graph: Graph,
    queries: Vec<f32>,
}

fn read(args: &Args, purpose: Purpose<'_>) -> Outcome<Input> {
    let started = Instant::now();
    let (dataset, stamp) = input::read(&args.input, purpose)?;
    let mut queries = Vec::new();
    if let Some(path) = &args.queries {
        queries = input::read_queries(path, dataset.dimensions)?;
        let zeros = queries.chunks(dataset.dimensions).position(|query| kernels::norm(query) == 0.0);
        if let Some(row) = zeros.filter(|_| args.metric == Metric::Cosine) {
            return Err(
                format!("{path:?}, row {}: the query is all zeros and has no cosine: remove it", row + 1).into()
            );
        }
    }
    let graph = match &args.graph {
        Some(path) => Graph::Given(input::read_graph(path, dataset.ids.len())?),
        None => {
            Graph::AlphaKnn(GraphShape { neighbours: args.neighbours, max_degree: args.max_degree, alpha: args.alpha })
        }
    };
    if !args.dry_run {
        tracing::info!("input: done in {:.2} s", started.elapsed().as_secs_f64());
    }
    Ok(Input { dataset, stamp, graph, queries })
}

/// Builds and stores a version or one shard. It gives false for a shard that an earlier attempt has stored.
fn add_archive(args: &Args, store: &Store, version: &str, input: Input) -> Outcome<bool> {
    let stamp = input.stamp;
    let part = stamp.map(|stamp| format!(" shard {}", stamp.shard)).unwrap_or_default();
    tracing::info!("building{part} on {} threads with {} kernels", rayon::current_num_threads(), kernels::name());
    match (write(args, store, version, input), stamp) {
        (Err(StoreError::Taken(_)), Some(stamp)) => {
            shard::accept_earlier_attempt(store, version, stamp).map(|()| false)
        }
        (written, _) => Ok(written.map(|()| true)?),
    }
}

fn write(args: &Args, store: &Store, version: &str, input: Input) -> Result<(), StoreError> {
    let Input { dataset, stamp, graph, queries } = input;
    let draft = store.draft(version, stamp.map(|stamp| stamp.shard))?;
    stamp.map_or(Ok(()), |stamp| shard::warn_of_misfit(store, version, stamp))?;
    let Args { metric, clusters, atlas: levels, precision, seed, .. } = *args;
    let contents = build(dataset, Settings { metric, clusters, levels, graph, precision, seed });
    draft.finish(|file| archive::write(file, contents, stamp, |index| calibrate(index, &queries, seed)))
}
