//! Removes the versions and the files that nothing needs.

use std::collections::HashSet;
use std::fmt::Arguments;
use std::io;
use std::num::NonZero;
use std::time::Duration;

use fiber_common::store::{Listed, Store, StoreError, Version, version_of_key};

use crate::outcome::Outcome;

/// What stays, besides the current version and whatever a running command holds.
pub struct Retention {
    /// So many of the newest versions.
    pub keep: NonZero<usize>,
    /// So many of the newest published builds.
    pub keep_builds: usize,
    /// Every version that has been current within this time.
    pub keep_for: Option<Duration>,
    /// The record of every update within this time, and of any other that asks for longer.
    pub keep_history: Duration,
    /// A version that lacks shards, or a build that is not published, for so long after its last file.
    pub patience: Duration,
    /// Whether everything does.
    pub dry_run: bool,
}

/// Takes a line about what has been done.
pub type Say<'a> = &'a mut dyn FnMut(Arguments<'_>) -> io::Result<()>;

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

/// Removes all that is not to stay.
pub fn prune(store: &Store, args: &Retention, say: Say<'_>) -> Outcome {
    let leftovers = if args.dry_run { Vec::new() } else { store.sweep()? };
    for path in &leftovers {
        say(format_args!("removed {}, which a build left unfinished", path.escape_debug()))?;
    }
    let mut spare = find_spare(args, store, !leftovers.is_empty())?;
    if spare.versions.is_empty() && !args.dry_run {
        store.keep_records(&[], args.keep_history)?;
    }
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
            let still = find_spare(args, store, true)?;
            let names = HashSet::<&String>::from_iter(still.versions.iter().map(|(version, _)| &version.name));
            spare.versions.retain(|(version, _)| names.contains(&version.name));
            let keys = HashSet::<&String>::from_iter(still.segments.iter().map(|file| &file.key));
            spare.segments.retain(|file| keys.contains(&file.key));
            let names = Vec::from_iter(spare.versions.iter().map(|(version, _)| version.name.as_str()));
            match store.keep_records(&names, args.keep_history) {
                Err(error) if error.is_for_lack_of_room() => {
                    tracing::warn!("the records go with their versions: {error}")
                }
                kept => kept?,
            }
        }
        removed += remove_first(store, &mut spare, args.dry_run, say)?;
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
fn remove_first(store: &Store, spare: &mut Spare, is_dry_run: bool, say: Say<'_>) -> Outcome<usize> {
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
fn find_spare(args: &Retention, store: &Store, is_in_use: bool) -> Outcome<Spare> {
    let segments = store.segment_files()?;
    let known = HashSet::<String>::from_iter(store.versions()?.into_iter().map(|version| version.name));
    let held = store.held()?;
    let current = match store.current() {
        Err(StoreError::Empty(_)) if is_in_use || !known.is_empty() => None,
        other => Some(other?),
    };
    let versions = store.versions()?;

    let mut spare = Spare { listed: versions.len(), ..Spare::default() };
    let mut needed = HashSet::new();
    let mut finished = 0;
    let previous =
        current.as_ref().filter(|_| args.keep.get() > 1).map(|current| store.previous(current)).transpose()?.flatten();
    let mut has_met_build = false;
    let mut builds = 0;
    let mut is_recent = args.keep_for.is_some();
    for version in versions {
        let is_within = |time: Duration| !version.written.elapsed().is_ok_and(|age| age > time);
        let is_young = is_within(args.patience);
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
        let is_new = !known.contains(&version.name);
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
        Ok(outline) => Ok(outline.manifest.keys().map(str::to_owned).collect()),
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
