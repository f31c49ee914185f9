//! `fiber-indexer build`.

use std::path::PathBuf;
use std::time::{Instant, SystemTime};

use bytesize::ByteSize;
use clap::ArgMatches;
use clap::builder::BoolishValueParser;
use clap::parser::ValueSource;
use fiber_common::archive::{Label, Manifest, Recipe};
use fiber_common::index::{Lists, MAX_CLUSTERS, Precision};
use fiber_common::logs::Logs;
use fiber_common::schema::Metric;
use fiber_common::shard::{MAX_SHARDS, Shard};
use fiber_common::store::{Built, Store, StoreError};
use fiber_common::{archive, kernels, memory};
use fiber_indexer::build::{Graph, Levels, Settings, build};
use fiber_indexer::comparison::{self, Rebuild};
use fiber_indexer::export::Flags;
use fiber_indexer::finish::{Measured, finish};
use fiber_indexer::input::{self, Input, InputArgs, MemoryLimit, Purpose};
use fiber_indexer::update::race;

use super::check::Check;
use super::publication::Publication;
use super::{Outcome, Threads, label, moments, say, shard, up_to};

#[derive(clap::Args)]
pub struct Args {
    /// A file, a folder of parts, or a benchmark folder: Parquet, Arrow, JSON Lines, JSON, CSV, TSV, .npy, .fvecs,
    /// .bvecs, .fbin or .u8bin. A path, or an s3://, gs:// or az:// URL
    #[arg(value_name = "INPUT", env = "FIBER_INPUT", hide_env_values = true)]
    input: PathBuf,
    #[command(flatten)]
    reading: InputArgs,
    /// The directory, or the s3://, gs:// or az:// URL, that holds the index's versions.
    #[arg(long, env = "FIBER_OUT", hide_env_values = true, value_name = "LOCATION")]
    out: String,
    /// How vectors are compared.
    #[arg(long, env = "FIBER_METRIC", default_value = "cosine", ignore_case = true)]
    metric: Metric,
    /// Names the model that made the vectors. Clients can read the name, and an update under another is refused.
    #[arg(long, env = "FIBER_MODEL", value_name = "NAME", value_parser = label)]
    model: Option<String>,
    /// Applies the updates since the input was exported to the new version as it is published, so that it undoes none.
    /// Give the version that was current then, an instant such as 2025-03-01T02:00:00Z, or a time before now such as 6h.
    #[arg(long, env = "FIBER_REPLAY_SINCE", value_name = "VERSION|TIME")]
    replay_since: Option<String>,
    /// Stops after printing what was understood of the input.
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    check: Check,
    /// Adds the version but leaves the current one, so that it can be tested before `publish`.
    #[arg(long, env = "FIBER_NO_PUBLISH", value_parser = BoolishValueParser::new())]
    no_publish: bool,
    /// A sample of real query vectors. Where they do not resemble the points, the codes are fitted to them, and searches
    /// are much faster. The archive keeps up to 1,024 of them, for updates and compactions.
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
    #[command(flatten)]
    threads: Threads,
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
    /// The most bytes for each point that runs of short codes may take. 0 stores none [default: an eighth of the rest of
    /// the archive].
    #[arg(long, env = "FIBER_RUN_BYTES", value_name = "BYTES")]
    run_bytes: Option<u32>,
    /// A ready graph in place of the α-kNN one: a .npy matrix of each input row's neighbours, padded with -1.
    #[arg(long, env = "FIBER_GRAPH", hide_env_values = true, value_name = "FILE")]
    #[arg(conflicts_with_all = ["neighbours", "max_degree", "alpha", "skip_invalid", "shard"])]
    graph: Option<PathBuf>,
    /// The graph's k: the nearest points that each is linked to.
    #[arg(long, env = "FIBER_NEIGHBOURS", value_name = "K", default_value_t = Recipe::default().neighbours as usize, value_parser = up_to(1024))]
    neighbours: usize,
    /// The graph's R_max: a point with more edges is pruned.
    #[arg(long, env = "FIBER_MAX_DEGREE", value_name = "R", default_value_t = Recipe::default().max_degree as usize, value_parser = up_to(4096))]
    max_degree: usize,
    /// The graph's α: larger keeps more of a pruned point's edges.
    #[arg(long, env = "FIBER_ALPHA", default_value_t = Recipe::default().alpha, value_parser = alpha)]
    alpha: f32,
}

impl Args {
    /// Where the input is an export, takes its index's settings for those that the program's `matches` do not give.
    pub fn with_exported_flags(mut self, matches: &ArgMatches) -> Outcome<Self> {
        let source = |flag| matches.subcommand().and_then(|(_, own)| own.value_source(flag));
        let is_default = |flag| source(flag) == Some(ValueSource::DefaultValue);
        let Flags { metric, precision, model, .. } = Flags::read_beside(&self.input, &mut self.reading)?;
        self.metric = metric.filter(|_| is_default("metric")).unwrap_or(self.metric);
        self.precision = precision.filter(|_| is_default("precision")).unwrap_or(self.precision);
        self.model = self.model.or(model.as_deref().map(label).transpose()?);
        Ok(self)
    }
}

fn bytes(text: &str) -> Result<u64, &'static str> {
    text.parse().map(|ByteSize(bytes)| bytes).map_err(|_| "give a number of bytes, or a size such as 500MB or 16GiB")
}

fn alpha(text: &str) -> Result<f32, &'static str> {
    text.parse().ok().filter(|alpha| (1.0..=100.0).contains(alpha)).ok_or("give a number from 1 to 100")
}

/// The version that clients use now. A damaged one counts as none, since a rebuild is its cure.
fn current(store: &Store) -> Result<Option<(String, Manifest)>, StoreError> {
    match store.current().and_then(|version| Ok((store.outline(&version)?.manifest, version))) {
        Ok((manifest, version)) => Ok(Some((version, manifest))),
        Err(StoreError::Empty(_)) => Ok(None),
        Err(error @ StoreError::Io(..)) => Err(error),
        Err(error) => {
            tracing::warn!("field types are inferred afresh and nothing is compared, because {error}");
            Ok(None)
        }
    }
}

/// The current version is read again, since the input may have taken long enough for it to be replaced and pruned.
fn compare(args: &Args, store: &Store, input: &Input) -> Outcome {
    let Some((name, current)) = current(store)? else { return Ok(()) };
    let declares = &|field: &str| args.reading.declares(field);
    let rebuild =
        Rebuild { metric: args.metric, model: args.model.as_deref(), declares, replays: args.replay_since.is_some() };
    args.check.judge(&name, &comparison::of_rebuild(store, &current, input, &rebuild))
}

pub fn run(args: &Args, logs: Logs) -> Outcome {
    let started = Instant::now();
    args.threads.start()?;
    let store = Store::open(&args.out)?;
    let build_began = Some(SystemTime::now());
    let replay_since = args.replay_since.as_deref().map(|text| moments::since(&store, text)).transpose()?;
    let current = current(&store)?;
    // What would stop the publishing after hours is said now.
    if let Some((since, (name, _))) = replay_since.as_ref().zip(current.as_ref()) {
        let way_out = "Export again, and let `prune --keep-for` cover the time from an export to its publishing";
        store.history(name, since).map_err(|error| format!("the updates cannot be replayed: {error}. {way_out}"))?;
    }
    let previous = current.as_ref().map(|(_, manifest)| &manifest.schema);
    let last_update = current.as_ref().map_or("", |(_, manifest)| &manifest.last_update);
    let memory = args.max_memory.map(MemoryLimit::Given).or_else(|| memory::room().map(MemoryLimit::Free));
    let version = args.index_version.clone().unwrap_or_else(race::new_name);
    let shards = shards(args)?;
    let mut points = 0;
    let mut bytes = 0;
    let mut is_new = false;
    for (at, &shard) in shards.iter().enumerate() {
        let purpose = Purpose { metric: args.metric, precision: args.precision, previous, shard, memory };
        let materials = read(args, purpose)?;
        say(materials.input.dataset.summary())?;
        // One shard's warnings stand for those of all.
        if current.is_some() && (at == 0 || args.check.is_on()) {
            compare(args, &store, &materials.input)?;
        }
        if args.dry_run {
            return Ok(());
        }
        let (label, was_built) = add_archive(args, &store, &version, materials)?;
        // The shard that began first may lack the most updates. Their names sort by time.
        let earlier = if shard.is_some() { store.built(&version)? } else { None };
        if was_built || earlier.is_none() {
            let own = Built {
                time: SystemTime::now(),
                last_update: last_update.to_owned(),
                build_began,
                replay_since: replay_since.clone(),
            };
            let Built { last_update, build_began, replay_since, .. } = earlier.unwrap_or(own.clone());
            let built = Built {
                time: own.time,
                last_update: own.last_update.min(last_update),
                build_began: own.build_began.into_iter().chain(build_began).min(),
                replay_since: own.replay_since.into_iter().chain(replay_since).min(),
            };
            store.note_built(&version, &built)?;
        }
        is_new |= was_built;
        points += u64::from(label.points);
        bytes += label.identity.bytes;
    }

    let published = !args.no_publish && args.shard.is_none();
    if published {
        let _hold = store.hold(&[&version])?;
        Publication { store: &store, version: &version, check: args.check, replay_since, gives_way: false }.run()?;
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
    let inputs = [Some(&args.input), args.reading.metadata.as_ref(), args.queries.as_ref()];
    match inputs.into_iter().flatten().find(is_stream) {
        Some(path) => Err(format!("--shards reads {path:?} once for each shard, and it is a pipe: save it to a file")),
        None => Ok((0..count as u16).map(|number| Shard::new(number, count as u16)).collect()),
    }
}

/// All that one archive is made from.
struct Materials {
    input: Input,
    /// Given in place of the α-kNN one.
    graph: Option<Lists>,
    queries: Vec<f32>,
}

fn read(args: &Args, purpose: Purpose<'_>) -> Outcome<Materials> {
    let started = Instant::now();
    let input = input::read(&args.reading.of(&args.input), purpose)?;
    let dataset = &input.dataset;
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
    let graph = args.graph.as_ref().map(|path| input::read_graph(path, dataset.ids.len())).transpose()?;
    if !args.dry_run {
        tracing::info!("input: done in {:.2} s", started.elapsed().as_secs_f64());
    }
    Ok(Materials { input, graph, queries })
}

/// Builds and stores a version or one shard. It gives false for a shard that an earlier attempt has stored.
fn add_archive(args: &Args, store: &Store, version: &str, materials: Materials) -> Outcome<(Label, bool)> {
    let stamp = materials.input.stamp;
    let part = stamp.map(|stamp| format!(" shard {}", stamp.shard)).unwrap_or_default();
    tracing::info!("building{part} on {} threads with {} kernels", rayon::current_num_threads(), kernels::name());
    match (write(args, store, version, materials), stamp) {
        (Err(StoreError::Taken(_)), Some(stamp)) => Ok((shard::accept_earlier_attempt(store, version, stamp)?, false)),
        (written, _) => Ok((written?, true)),
    }
}

fn write(args: &Args, store: &Store, version: &str, materials: Materials) -> Result<Label, StoreError> {
    let Materials { input: Input { dataset, stamp, recipe, .. }, graph, queries } = materials;
    let draft = store.draft(version, stamp.map(|stamp| stamp.shard))?;
    stamp.map_or(Ok(()), |stamp| shard::warn_of_misfit(store, version, stamp))?;
    let recipe = Recipe {
        model: args.model.clone(),
        precision: args.precision,
        clusters: args.clusters.map(|clusters| clusters as u32),
        has_regions: args.atlas == Levels::TwoLevel,
        neighbours: args.neighbours as u32,
        max_degree: args.max_degree as u32,
        alpha: args.alpha,
        seed: args.seed,
        run_bytes: args.run_bytes,
        ..recipe
    };
    let settings = Settings::of(&recipe, args.metric);
    let built = build(dataset, &queries, Settings { graph: graph.map_or(settings.graph, Graph::Given), ..settings });
    draft.finish(|file| {
        archive::write(file, built?, recipe.clone(), stamp, |index| finish(index, &queries, &recipe, Measured::All))
    })
}
