//! `fiber-indexer prune`.

use std::collections::HashSet;
use std::num::NonZero;
use std::time::Duration;

use fiber_common::store::{Listed, Store, StoreError, Version, version_of_key};

use super::{Location, Outcome, moments, say};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    location: Location,
    /// How many of the newest versions stay. The current one stays too, however old. From 2 on, so does the one that
    /// `publish --previous` would take.
    #[arg(long, env = "FIBER_KEEP", value_name = "N", default_value = "3", value_parser = keep)]
    keep: NonZero<usize>,
    /// How many of the newest published builds stay too, however many updates have followed them.
    #[arg(long, env = "FIBER_KEEP_BUILDS", value_name = "N", default_value_t = 0)]
    keep_builds: usize,
    /// Every version that has been current within this time stays too, such as 36h. `build --replay-since` needs those.
    #[arg(long, env = "FIBER_KEEP_FOR", value_name = "TIME", value_parser = moments::duration)]
    keep_for: Option<Duration>,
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
    let mut removed = 0;
    let mut is_announced = args.dry_run;
    let mut _announcement = None;
    while !spare.versions.is_empty() || !spare.segments.is_empty() {
        if !is_announced {
            let names = Vec::from_iter(spare.versions.iter().map(|(version, _)| version.name.as_str()));
            // On a full disk no other command can write its hold either. So one thing goes, and this is tried again.
            _announcement = match store.announce_removal(&names) {
                Err(error) if error.is_for_lack_of_room() => None,
                announced => Some(announced?),
            };
            is_announced = _announcement.is_some();
            // A command that began before the announcement shows in a second look.
            let still = find_spare(args, &store, true)?;
            let is_same =
                |(version, _): &(Version, _)| still.versions.iter().any(|(other, _)| other.name == version.name);
            spare.versions.retain(is_same);
            spare.segments.retain(|file| still.segments.iter().any(|other| other.key == file.key));
        }
        removed += remove_first(&store, &mut spare, args.dry_run)?;
    }
    for version in &spare.shared {
        say(format_args!("kept version {version}, since later ones use its archives"))?;
    }
    Ok(say(format_args!("{} {removed} of {} versions", verb(args.dry_run), spare.listed))?)
}

fn verb(is_dry_run: bool) -> &'static str {
    if is_dry_run { "would remove" } else { "removed" }
}

/// Removes the next version or segment, and gives how many versions that was. A manifest goes before the archives that it
/// names, since it is newer.
fn remove_first(store: &Store, spare: &mut Spare, is_dry_run: bool) -> Outcome<usize> {
    let verb = verb(is_dry_run);
    if !spare.versions.is_empty() {
        let (version, kind) = spare.versions.remove(0);
        if is_dry_run || store.remove(&version.name)? {
            say(format_args!("{verb} {kind} {}: {:.1} MB", version.name, version.bytes as f64 / 1e6))?;
            return Ok(1);
        }
    } else if let Some(file) = spare.segments.pop() {
        if !is_dry_run {
            store.remove_segment_file(&file.key)?;
        }
        say(format_args!("{verb} {}: {:.1} MB", file.key, file.bytes as f64 / 1e6))?;
    }
    Ok(0)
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
    let previous =
        current.as_ref().filter(|_| args.keep.get() > 1).map(|current| store.previous(current)).transpose()?.flatten();
    let mut has_met_build = false;
    let mut builds = 0;
    let mut is_recent = args.keep_for.is_some();
    for version in versions {
        let is_within = |time: Duration| !version.written.elapsed().is_ok_and(|age| age > time);
        let is_young = is_within(patience);
        let (is_old, kind) = if is_finished(store, &version)? {
            finished += 1;
            let may_count = (is_young && !has_met_build) || builds < args.keep_builds;
            let is_build = may_count && !store.is_update(&version.name)?;
            let is_staged = is_build && store.is_staged(&version.name)?;
            // A build that waits to be published is not pushed out by the updates that come meanwhile.
            let is_waiting = is_staged && is_young && !has_met_build;
            has_met_build |= is_build;
            let is_kept_build = is_build && !is_staged && builds < args.keep_builds;
            builds += usize::from(is_kept_build);
            // The first version that is older than the time was still current when that began.
            let was_current = std::mem::replace(&mut is_recent, args.keep_for.is_some_and(is_within));
            let is_kept = is_waiting || is_kept_build || was_current || previous.as_ref() == Some(&version.name);
            (finished > args.keep.get() && !is_kept, "version")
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
        Err(error) if has_updates || store.is_update(&version.name)? => {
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
