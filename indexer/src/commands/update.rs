//! `fiber-indexer update`.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use fiber_common::archive::{Manifest, Recipe};
use fiber_common::filter::Filter;
use fiber_common::logs::Logs;
use fiber_common::memory;
use fiber_common::quoted::Quoted;
use fiber_common::schema::Metric;
use fiber_common::store::Store;
use fiber_indexer::comparison;
use fiber_indexer::input::{self, Input, InputArgs, MemoryLimit, Purpose};
use fiber_indexer::update::{Change, Counts, Plan, completed};

use super::check::Check;
use super::versions::{self, ATTEMPTS};
use super::{Location, Outcome, Threads, say};

/// The unknown ids that a warning shows.
const SHOWN_IDS: usize = 5;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("change").required(true).multiple(true))]
pub struct Args {
    #[command(flatten)]
    location: Location,
    /// Points to add, in any format that `build` reads. Each replaces the whole point with its id
    #[arg(long, value_name = "INPUT", group = "change")]
    upsert: Option<PathBuf>,
    /// A text file with the id of a point to delete on each line. Deletes come before upserts
    #[arg(long, value_name = "FILE", group = "change")]
    delete: Option<PathBuf>,
    /// Deletes every point that satisfies this filter
    #[arg(long, value_name = "TEXT", group = "change")]
    delete_where: Option<String>,
    /// Stops after saying what would change
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    check: Check,
    #[command(flatten)]
    threads: Threads,
    #[command(flatten, next_help_heading = "Reading the upsert, beyond the flags that the build was given")]
    reading: InputArgs,
}

fn manifest_of(store: &Store, version: &str) -> Outcome<Manifest> {
    Ok(completed(store, store.outline(version)?.manifest)?)
}

fn parse_filter(text: &str) -> Outcome<Filter> {
    // An empty filter holds for every point, and is more likely a variable that was not set.
    if text.trim().is_empty() {
        return Err("--delete-where is empty: give a filter, such as \"status = 'gone'\"".into());
    }
    Ok(text.parse().map_err(|error| format!("--delete-where: {error}"))?)
}

fn read_upsert(reading: InputArgs, current: &Manifest) -> Outcome<Option<Input>> {
    let recipe = current.recipe.clone().unwrap_or_default();
    let purpose = Purpose {
        metric: current.schema.metric,
        precision: recipe.precision,
        previous: Some(&current.schema),
        shard: None,
        memory: memory::room().map(MemoryLimit::Free),
    };
    let reading = reading.after(&recipe);
    let input = match input::read(&reading, purpose) {
        // An export of changes may well be empty.
        Err(error) if error.is_for_no_rows() => return Ok(None),
        input => input?,
    };
    if !input.has_ids {
        let file = reading.metadata.as_ref().unwrap_or(&reading.input).display();
        return Err(format!("{file}: an upsert needs ids, and no column of ids was found; name one with --id").into());
    }
    say(input.dataset.summary())?;
    Ok(Some(input))
}

pub fn run(args: &Args, logs: Logs) -> Outcome {
    let started = Instant::now();
    args.threads.start()?;
    let store = args.location.open()?;
    let first = versions::on_current(&store, |version| manifest_of(&store, version))?;
    let delete_where = args.delete_where.as_deref().map(parse_filter).transpose()?;
    let delete = args.delete.as_ref().map(|path| input::read_ids(path, args.reading.encoding)).transpose()?;
    let input = args.upsert.as_ref().map(|path| read_upsert(args.reading.of(path), &first)).transpose()?.flatten();
    let (upsert, separators) = input.map(|input| (input.dataset, input.separators)).unzip();
    let job = Job {
        change: Change { delete: delete.unwrap_or_default(), delete_where, upsert },
        metric: first.schema.metric,
        types: args.reading.type_flags(&first.schema.fields),
        separators: separators.unwrap_or_default(),
    };
    for lost in 0..ATTEMPTS {
        let began = Instant::now();
        match versions::on_current(&store, |base| attempt(args, &store, base, &job, lost > 0))? {
            Attempt::Lost => back_off(began.elapsed()),
            Attempt::Unpublished(counts) => {
                report(&counts, args.dry_run)?;
                return Ok(say(if args.dry_run {
                    "nothing was published"
                } else {
                    "nothing changes, so nothing was published"
                })?);
            }
            Attempt::Published { version, counts, manifest } => {
                report(&counts, false)?;
                let points = manifest.points();
                let seconds = started.elapsed().as_secs_f64();
                say(format_args!("published version {version} with {points} points in {seconds:.1} s"))?;
                versions::say_if_compaction_is_due(&manifest)?;
                if logs.is_json() {
                    let Counts { added, replaced, deleted, unknown } = counts;
                    let unknown = unknown.len();
                    let compaction_due = manifest.is_compaction_due();
                    tracing::info!(
                        version,
                        points,
                        added,
                        replaced,
                        deleted,
                        unknown,
                        compaction_due,
                        seconds,
                        "updated"
                    );
                }
                return Ok(());
            }
        }
    }
    Err(format!("other versions were published first {ATTEMPTS} times, so this update was not applied: run it again")
        .into())
}

/// Waits for a random share of an attempt's time, so that racers fall out of step.
fn back_off(attempt: Duration) {
    tracing::info!("another version was published meanwhile, so the change is applied again");
    let nanos = std::time::UNIX_EPOCH.elapsed().unwrap_or_default().subsec_nanos();
    std::thread::sleep(attempt.min(Duration::from_secs(5)).mul_f64(f64::from(nanos % 997) / 997.0));
}

enum Attempt {
    Published {
        version: String,
        counts: Counts,
        manifest: Box<Manifest>,
    },
    /// It was a dry run, or there was nothing to do.
    Unpublished(Counts),
    /// The pointer has moved.
    Lost,
}

/// A change, and how it was read.
struct Job {
    change: Change,
    /// What its vectors were checked for.
    metric: Metric,
    /// How its new fields were read, which later upserts take over.
    types: Vec<String>,
    separators: Vec<(String, char)>,
}

impl Job {
    fn add_to(&self, recipe: &mut Recipe) {
        recipe.types.retain(|earlier| !self.types.contains(earlier));
        recipe.types.extend_from_slice(&self.types);
        let is_new = |(field, _): &(String, char)| recipe.separators.iter().all(|(earlier, _)| earlier != field);
        let new = Vec::from_iter(self.separators.iter().filter(|&each| is_new(each)).cloned());
        recipe.separators.extend(new);
    }
}

/// Applies the change to the `base` version. One that `has_lost` a race leaves long merges to a later update.
fn attempt(args: &Args, store: &Store, base: &str, job: &Job, has_lost: bool) -> Outcome<Attempt> {
    let change = &job.change;
    let version = versions::new_name();
    let hold = (!args.dry_run).then(|| store.hold(&[base, &version])).transpose()?;
    let current = manifest_of(store, base)?;
    if change.upsert.is_some() && current.schema.metric != job.metric {
        return Err(format!(
            "version {base} has just changed the metric, so this update was not applied: run it again"
        )
        .into());
    }
    let plan = Plan::new(store, current.clone(), change)?;
    args.check.judge(base, &comparison::of_update(&current, plan.points(), change.upsert.as_ref()))?;
    let counts = plan.counts.clone();
    let Some(hold) = hold.filter(|_| !plan.changes_nothing()) else { return Ok(Attempt::Unpublished(counts)) };

    let mut manifest = plan.write(store, &hold, has_lost)?;
    manifest.last_update = version.clone();
    manifest.recipe.iter_mut().for_each(|recipe| job.add_to(recipe));
    let is_published = versions::publish_manifest(store, base, &version, &manifest)?;
    Ok(if is_published { Attempt::Published { version, counts, manifest: manifest.into() } } else { Attempt::Lost })
}

fn report(counts: &Counts, is_dry_run: bool) -> Outcome {
    let Counts { added, replaced, deleted, unknown } = counts;
    if !unknown.is_empty() {
        let shown = Vec::from_iter(unknown.iter().take(SHOWN_IDS).map(|id| Quoted(id).to_string())).join(", ");
        let more = if unknown.len() > SHOWN_IDS { ", …" } else { "" };
        tracing::warn!("no point has these ids to delete: {shown}{more}");
    }
    let would = if is_dry_run { "would be " } else { "" };
    let unknown = unknown.len();
    Ok(say(format_args!(
        "points {would}changed: {added} added, {replaced} replaced, {deleted} deleted; {unknown} unknown ids"
    ))?)
}
