//! `fiber-indexer build`.

use std::path::PathBuf;
use std::time::{Instant, SystemTime};

use bytesize::ByteSize;
use chrono::{DateTime, Datelike, Timelike};
use clap::builder::{BoolishValueParser, RangedU64ValueParser};
use fiber_common::archive::Stamp;
use fiber_common::index::{MAX_CLUSTERS, Precision};
use fiber_common::schema::{Metric, Schema};
use fiber_common::shard::Shard;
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

pub fn run(args: &Args) -> Outcome {
    let started = Instant::now();
    let threads = rayon::ThreadPoolBuilder::new().num_threads(args.threads.unwrap_or(0));
    threads.build_global().map_err(|error| format!("cannot start the threads: {error}; lower --threads"))?;
    let store = Store::open(&args.out)?;
    let previous = current_schema(&store)?;
    let memory = args.max_memory.map(MemoryLimit::Given).or_else(|| memory::room().map(MemoryLimit::Free));
    let purpose = Purpose {
        metric: args.metric,
        precision: args.precision,
        previous: previous.as_ref(),
        shard: args.shard,
        memory,
    };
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
    say(dataset.summary())?;
    if args.dry_run {
        return Ok(());
    }
    tracing::info!("input: done in {:.2} s", started.elapsed().as_secs_f64());
    tracing::info!("building on {} threads with {} kernels", rayon::current_num_threads(), kernels::name());

    let version = args.index_version.clone().unwrap_or_else(version_name);
    match (write(args, &store, &version, dataset, graph, stamp, &queries), stamp) {
        (Err(StoreError::Taken(_)), Some(stamp)) => return shard::accept_earlier_attempt(&store, &version, stamp),
        (written, _) => written?,
    }
    let publishes = !args.no_publish && stamp.is_none();
    if publishes {
        store.publish(&version)?;
    }
    let megabytes = store.label(&version, args.shard)?.bytes as f64 / 1e6;
    let seconds = started.elapsed().as_secs_f64();
    let part = args.shard.map(|shard| format!("shard {shard} of ")).unwrap_or_default();
    let note = if publishes { "" } else { ", not published" };
    Ok(say(format_args!("built {part}version {version}: {megabytes:.1} MB in {seconds:.1} s{note}"))?)
}

fn write(
    args: &Args,
    store: &Store,
    version: &str,
    dataset: Dataset,
    graph: Graph,
    stamp: Option<Stamp>,
    queries: &[f32],
) -> Result<(), StoreError> {
    let draft = store.draft(version, args.shard)?;
    stamp.map_or(Ok(()), |stamp| shard::warn_of_misfit(store, version, stamp))?;
    let Args { metric, clusters, atlas: levels, precision, seed, .. } = *args;
    let contents = build(dataset, Settings { metric, clusters, levels, graph, precision, seed });
    draft.finish(|file| archive::write(file, contents, stamp, |index| calibrate(index, queries, args.seed)))
}
