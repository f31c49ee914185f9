//! `fiber-indexer update`.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use fiber_common::archive::{Manifest, Recipe};
use fiber_common::filter::Filter;
use fiber_common::logs::Logs;
use fiber_common::memory;
use fiber_common::quoted::Quoted;
use fiber_common::schema::Metric;
use fiber_common::store::{Changed, Store};
use fiber_indexer::comparison;
use fiber_indexer::dataset::Dataset;
use fiber_indexer::input::{self, IdList, Input, InputArgs, MemoryLimit, Purpose};
use fiber_indexer::patch::Patch;
use fiber_indexer::update::merging::Merging;
use fiber_indexer::update::race::{self, ATTEMPTS};
use fiber_indexer::update::{Change, Counts, Excerpts, Plan, UpdateError, completed, learn, lookup, with_values};

use super::check::Check;
use super::{Location, Outcome, Threads, label, say, versions};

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
    /// Ids and the fields to change, in any format of a table. A null or an empty cell removes a value. Patches come last
    #[arg(long, value_name = "INPUT", group = "change")]
    patch: Option<PathBuf>,
    /// A text file with the id of a point to delete on each line. Deletes come before upserts
    #[arg(long, value_name = "FILE", group = "change")]
    delete: Option<PathBuf>,
    /// Deletes every point that satisfies this filter
    #[arg(long, value_name = "TEXT", group = "change")]
    delete_where: Option<String>,
    /// The model that made the vectors. The update is refused if the build named another
    #[arg(long, env = "FIBER_MODEL", value_name = "NAME", value_parser = label)]
    model: Option<String>,
    /// Stops after saying what would change
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    check: Check,
    #[command(flatten)]
    threads: Threads,
    #[command(
        flatten,
        next_help_heading = "Reading the upsert and the patch, beyond what the build was told or found out"
    )]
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
    let reading = reading.after(current);
    let input = match input::read(&reading, purpose) {
        // An export of changes may well be empty.
        Err(error) if error.is_for_no_rows() => return Ok(None),
        input => input?,
    };
    if !input.recipe.has_ids {
        let file = reading.metadata.as_ref().unwrap_or(&reading.input).display();
        return Err(format!("{file}: an upsert needs ids, and no column of ids was found; name one with --id").into());
    }
    say(input.dataset.summary())?;
    Ok(Some(input))
}

/// It follows the `upsert`, which may have added fields.
fn read_patch(reading: InputArgs, current: &Manifest, upsert: Option<&Dataset>) -> Outcome<Option<Patch>> {
    let schema = upsert.into_iter().try_fold(current.schema.clone(), with_values)?;
    match input::read_patch(&reading.after(current), &schema) {
        Err(error) if error.is_for_no_rows() => Ok(None),
        patch => Ok(Some(patch?)),
    }
}

pub fn run(args: &Args, logs: Logs) -> Outcome {
    let started = Instant::now();
    args.threads.start()?;
    let store = args.location.open()?;
    let first = race::on_current(&store, |version| manifest_of(&store, version))?;
    check_model(args, &first)?;
    if args.model.is_some() && first.model().is_none() {
        tracing::warn!("--model is not compared, since the index's build named none");
    }
    let delete_where = args.delete_where.as_deref().map(parse_filter).transpose()?;
    let delete =
        args.delete.as_ref().map(|path| IdList::read(path, &args.reading.clone().after(&first))).transpose()?;
    let input = args.upsert.as_ref().map(|path| read_upsert(args.reading.of(path), &first)).transpose()?.flatten();
    let (upsert, read, names) = input.map(|input| (Some(input.dataset), input.recipe, input.names)).unwrap_or_default();
    let patch =
        args.patch.as_ref().map(|path| read_patch(args.reading.of(path), &first, upsert.as_ref())).transpose()?;
    let (upsert, patch) = (upsert.map(Arc::new), patch.flatten().map(Arc::new));
    let change = Change { delete_where, upsert, patch, ..Change::default() };
    let mut job = Job { change, delete: delete.unwrap_or_default(), metric: first.schema.metric, read, names };
    for lost in 0..ATTEMPTS {
        store.wait_for_turn()?;
        let began = Instant::now();
        match race::on_current(&store, |base| attempt(args, &store, base, &mut job, lost > 0))? {
            Attempt::Lost => {
                tracing::info!("another version was published meanwhile, so the change is applied again");
                race::back_off(began.elapsed());
            }
            Attempt::Unpublished(counts) => {
                report(&counts, args)?;
                return Ok(say(if args.dry_run {
                    "nothing was published"
                } else {
                    "nothing changes, so nothing was published"
                })?);
            }
            Attempt::Published { version, counts, manifest } => {
                report(&counts, args)?;
                let points = manifest.points();
                let seconds = started.elapsed().as_secs_f64();
                say(format_args!("published version {version} with {points} points in {seconds:.1} s"))?;
                versions::say_if_compaction_is_due(&manifest)?;
                if logs.is_json() {
                    let Counts { added, replaced, deleted, patched, unknown, unpatched } = counts;
                    let unknown = unknown.len() + unpatched.len();
                    let compaction_due = manifest.is_compaction_due();
                    tracing::info!(
                        version,
                        points,
                        added,
                        replaced,
                        deleted,
                        patched,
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

fn check_model(args: &Args, current: &Manifest) -> Result<(), String> {
    match args.model.as_deref().zip(current.model()).filter(|(given, held)| given != held) {
        Some((given, held)) => Err(format!(
            "--model is {}, and the index was built with {}: embed the points with that one, or build the index anew",
            Quoted(given),
            Quoted(held)
        )),
        None => Ok(()),
    }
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
    /// Its ids to delete are those that `delete` means in the version at hand.
    change: Change,
    delete: IdList,
    /// What its vectors were checked for.
    metric: Metric,
    /// How the upsert was read, and all the names in it.
    read: Recipe,
    names: Vec<String>,
}

impl Job {
    /// A finding if the upsert's ids come from a column that the index has as a field.
    fn doubt_of_ids(&self, args: &Args, current: &Manifest) -> Option<String> {
        let column = self
            .read
            .id_column
            .as_ref()
            .filter(|column| args.reading.id.is_none() && current.schema.find(column).is_some())?;
        let earlier = current.recipe.as_ref()?.id_column.as_ref().filter(|&earlier| earlier != column)?;
        Some(format!(
            "the upsert lacks the column of ids {}, so the field {} is taken for it",
            Quoted(earlier),
            Quoted(column)
        ))
    }
}

/// Applies the change to the `base` version. One that `has_lost` a race leaves long merges to a later update.
fn attempt(args: &Args, store: &Store, base: &str, job: &mut Job, has_lost: bool) -> Outcome<Attempt> {
    let version = race::new_name();
    let hold = (!args.dry_run).then(|| store.hold(&[base, &version])).transpose()?;
    let current = manifest_of(store, base)?;
    check_model(args, &current)?;
    job.change.delete = lookup::ids_meant(store, &current, &job.delete)?;
    let change = &job.change;
    if change.upsert.is_some() && current.schema.metric != job.metric {
        return Err(format!(
            "version {base} has just changed the metric, so this update was not applied: run it again"
        )
        .into());
    }
    let excerpts = &mut Excerpts::new(store);
    let merging = if has_lost { Merging::Hurried } else { Merging::AsDue };
    let mut plan = Plan::new(excerpts, current.clone(), hold.as_ref(), merging);
    let applied = match plan.make(change) {
        Err(UpdateError::Filter(error)) => return Err(format!("--delete-where: {error}").into()),
        applied => applied?,
    };
    let mut findings = comparison::of_update(store, &current, change, (&plan, &applied), &job.names)?;
    findings.extend(job.doubt_of_ids(args, &current));
    args.check.judge(base, &findings)?;
    let counts = applied.counts;
    if args.dry_run || counts.changes_nothing() {
        return Ok(Attempt::Unpublished(counts));
    }

    let changed =
        Changed { ids: applied.ids, delete_where: Vec::from_iter(args.delete_where.clone()), ..Changed::default() };
    let mut manifest = plan.write()?;
    manifest.last_update = version.clone();
    if let Some((recipe, upsert)) = manifest.recipe.as_mut().zip(change.upsert.as_ref()) {
        learn(recipe, &current.schema, upsert, &job.read);
    }
    let build_began = store.build_began(base, &current)?;
    let is_published = race::publish_manifest(store, base, &version, &manifest, build_began, changed)?;
    for (old, new) in current.schema.fields.iter().zip(&manifest.schema.fields).filter(|_| is_published) {
        if old.kind != new.kind && old.present > 0 {
            tracing::warn!("the field {} has widened from {} to {}", Quoted(&new.name), old.kind, new.kind);
        }
    }
    Ok(if is_published { Attempt::Published { version, counts, manifest: manifest.into() } } else { Attempt::Lost })
}

fn report(counts: &Counts, args: &Args) -> Outcome {
    let Counts { added, replaced, deleted, patched, unknown, unpatched } = counts;
    for (verb, ids) in [("delete", unknown), ("patch", unpatched)].into_iter().filter(|(_, ids)| !ids.is_empty()) {
        let shown = Vec::from_iter(ids.iter().take(SHOWN_IDS).map(|id| Quoted(id).to_string())).join(", ");
        let more = if ids.len() > SHOWN_IDS { ", …" } else { "" };
        tracing::warn!("no point has these ids to {verb}: {shown}{more}");
    }
    let would = if args.dry_run { "would be " } else { "" };
    let patched = args.patch.as_ref().map(|_| format!(", {patched} patched")).unwrap_or_default();
    let unknown = unknown.len() + unpatched.len();
    Ok(say(format_args!(
        "points {would}changed: {added} added, {replaced} replaced, {deleted} deleted{patched}; {unknown} unknown ids"
    ))?)
}
