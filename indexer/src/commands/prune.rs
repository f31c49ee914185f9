//! `fiber-indexer prune`.

use std::collections::HashSet;
use std::num::NonZero;
use std::time::Duration;

use fiber_common::store::{Listed, Store, StoreError, Version, version_of_key};

use super::{Location, Outcome, say};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    location: Location,
    /// How many of the newest versions stay. The current one stays too, however old.
    #[arg(long, env = "FIBER_KEEP", value_name = "N", default_value = "3", value_parser = keep)]
    keep: NonZero<usize>,
    /// A version whose shards are not all there, or do not fit, goes when none has arrived for this long.
    #[arg(long, env = "FIBER_UNFINISHED_HOURS", value_name = "HOURS", default_value_t = 48)]
    unfinished_hours: u32,
    /// Says which versions would go, and removes nothing.
    #[arg(long)]
    dry_run: bool,
}

fn keep(text: &str) -> Result<NonZero<usize>, &'static str> {
    text.parse().map_err(|_| "give 1 or more, since the newest version may be one that a build is about to publish")
}

/// What nothing needs.
#[derive(Default)]
struct Spare {
    /// Each with what to call it, the newest first.
    versions: Vec<(Version, &'static str)>,
    segments: Vec<Listed>,
    /// The versions that stay only because later ones use their archives.
    shared: Vec<String>,
    /// How many versions there are.
    listed: usize,
}

pub fn run(args: &Args) -> Outcome {
    let store = args.location.open()?;
    let leftovers = if args.dry_run { Vec::new() } else { store.sweep()? };
    for path in &leftovers {
        say(format_args!("removed {}, which a build left unfinished", path.escape_debug()))?;
    }
    let mut spare = find_spare(args, &store, !leftovers.is_empty())?;
    let mut _announcement = None;
    if !args.dry_run && (!spare.versions.is_empty() || !spare.segments.is_empty()) {
        let names = Vec::from_iter(spare.versions.iter().map(|(version, _)| version.name.as_str()));
        _announcement = Some(store.announce_removal(&names)?);
        // A command that began before the announcement shows in a second look.
        let still = find_spare(args, &store, true)?;
        let is_same = |(version, _): &(Version, _)| still.versions.iter().any(|(other, _)| other.name == version.name);
        spare.versions.retain(is_same);
        spare.segments.retain(|file| still.segments.iter().any(|other| other.key == file.key));
    }

    let verb = if args.dry_run { "would remove" } else { "removed" };
    let mut removed = 0;
    // A manifest goes before the archives that it names, since it is newer.
    for (version, kind) in &spare.versions {
        if args.dry_run || store.remove(&version.name)? {
            say(format_args!("{verb} {kind} {}: {:.1} MB", version.name, version.bytes as f64 / 1e6))?;
            removed += 1;
        }
    }
    for file in &spare.segments {
        if !args.dry_run {
            store.remove_segment_file(&file.key)?;
        }
        say(format_args!("{verb} {}: {:.1} MB", file.key, file.bytes as f64 / 1e6))?;
    }
    for version in &spare.shared {
        say(format_args!("kept version {version}, since later ones use its archives"))?;
    }
    Ok(say(format_args!("{verb} {removed} of {} versions", spare.listed))?)
}

/// The order of its reads matters. An update writes its segments under a hold, then its manifest, then the pointer, and
/// only then drops the hold. So whatever is listed here is held, or named by a version that is listed after it.
fn find_spare(args: &Args, store: &Store, is_in_use: bool) -> Outcome<Spare> {
    let segments = store.segment_files()?;
    let known = store.versions()?;
    let held = store.held()?;
    let current = match store.current() {
        Err(StoreError::Empty(_)) if is_in_use || !known.is_empty() => None,
        other => Some(other?),
    };
    let versions = store.versions()?;

    let mut spare = Spare { listed: versions.len(), ..Spare::default() };
    let mut needed = HashSet::new();
    let mut finished = 0;
    let patience = Duration::from_secs(3600 * u64::from(args.unfinished_hours));
    let mut has_met_build = false;
    for version in versions {
        let is_young = !version.written.elapsed().is_ok_and(|age| age > patience);
        let (is_old, kind) = if is_finished(store, &version)? {
            finished += 1;
            // A build that waits to be published is not pushed out by the updates that come meanwhile.
            let is_newest_build = is_young && !has_met_build && !store.is_update(&version.name);
            has_met_build |= is_newest_build;
            let is_old = finished > args.keep.get() && !(is_newest_build && store.is_staged(&version.name)?);
            (is_old, "version")
        } else {
            (!is_young, "unfinished version")
        };
        let is_new = known.iter().all(|earlier| earlier.name != version.name);
        if is_old && !is_new && Some(&version.name) != current.as_ref() && !held.versions.contains(&version.name) {
            spare.versions.push((version, kind));
        } else {
            needed.extend(archives_named(store, &version, !segments.is_empty())?);
        }
    }
    let sharing: HashSet<String> = needed.iter().filter_map(|key| version_of_key(key)).collect();
    let shared = spare.versions.extract_if(.., |(version, _)| sharing.contains(&version.name));
    spare.shared = shared.map(|(version, _)| version.name).collect();
    spare.segments =
        segments.into_iter().filter(|file| !needed.contains(&file.key) && !held.has_segment(&file.key)).collect();
    Ok(spare)
}

/// The keys of the archives that a version needs beyond its own.
fn archives_named(store: &Store, version: &Version, has_updates: bool) -> Outcome<Vec<String>> {
    // Only a build has a folder for each shard.
    if !version.shards.is_empty() {
        return Ok(Vec::new());
    }
    match store.outline(&version.name) {
        Ok(outline) => Ok(outline.manifest.segments().map(|segment| segment.key.clone()).collect()),
        Err(StoreError::Missing(..)) => Ok(Vec::new()),
        Err(error @ StoreError::Io(..)) => Err(error.into()),
        Err(error) if has_updates || store.is_update(&version.name) => {
            Err(format!("nothing is removed, since what version {} needs cannot be told: {error}", version.name).into())
        }
        Err(_) => Ok(Vec::new()),
    }
}

/// Whether a version's shards are all there and belong together.
fn is_finished(store: &Store, version: &Version) -> Result<bool, StoreError> {
    match (!version.shards.is_empty()).then(|| store.outline(&version.name)) {
        Some(Err(error @ StoreError::Io(..))) => Err(error),
        outline => Ok(outline.is_none_or(|outline| outline.is_ok())),
    }
}
