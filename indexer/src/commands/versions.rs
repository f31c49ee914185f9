//! `fiber-indexer publish` and `prune`, and the list of versions.

use std::num::NonZero;
use std::time::{Duration, SystemTime};

use chrono::{DateTime, Utc};
use clap::builder::BoolishValueParser;
use fiber_common::store::{Store, StoreError, Version};

use super::{Location, Outcome, inspect, say};

#[derive(clap::Args)]
pub struct PublishArgs {
    #[command(flatten)]
    location: Location,
    /// The version that searchers are to serve, newer or older than the current one.
    #[arg(long, env = "FIBER_INDEX_VERSION", value_name = "NAME")]
    index_version: String,
    /// Does nothing, and succeeds, while some shards have not arrived. Run after each shard, it publishes with the last.
    #[arg(long, env = "FIBER_IF_COMPLETE", value_parser = BoolishValueParser::new())]
    if_complete: bool,
}

#[derive(clap::Args)]
pub struct PruneArgs {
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

pub fn publish(args: &PublishArgs) -> Outcome {
    let store = args.location.open()?;
    let version = &args.index_version;
    let points = match inspect::verified(&store, version) {
        Err(StoreError::Incomplete { missing, count, .. }) if args.if_complete => {
            let lacking = fiber_common::shard::named(missing);
            return Ok(say(format_args!("version {version} still lacks {lacking} of {count}, and is not published"))?);
        }
        verified => verified?.0,
    };
    // To replace a damaged pointer is one of the uses.
    let replaced = store.current().map(|before| format!(", in place of {before}")).unwrap_or_default();
    store.publish(version)?;
    Ok(say(format_args!("published version {version} with {points} points{replaced}"))?)
}

pub fn prune(args: &PruneArgs) -> Outcome {
    let store = args.location.open()?;
    let leftovers = if args.dry_run { Vec::new() } else { store.sweep()? };
    for path in &leftovers {
        say(format_args!("removed {}, which a build left unfinished", path.escape_debug()))?;
    }
    let versions = store.versions()?;
    let current = match store.current() {
        Err(StoreError::Empty(_)) if !versions.is_empty() || !leftovers.is_empty() => None,
        other => Some(other?),
    };
    let mut removed = 0;
    let verb = if args.dry_run { "would remove" } else { "removed" };
    let mut finished = 0;
    let patience = Duration::from_secs(3600 * u64::from(args.unfinished_hours));
    for version in &versions {
        let (is_spare, kind) = if is_finished(&store, version)? {
            finished += 1;
            (finished > args.keep.get(), "version")
        } else {
            (version.written.elapsed().is_ok_and(|age| age > patience), "unfinished version")
        };
        if is_spare && Some(&version.name) != current.as_ref() && (args.dry_run || store.remove(&version.name)?) {
            say(format_args!("{verb} {kind} {}: {:.1} MB", version.name, version.bytes as f64 / 1e6))?;
            removed += 1;
        }
    }
    Ok(say(format_args!("{verb} {removed} of {} versions", versions.len()))?)
}

/// Whether a version's shards are all there and belong together.
fn is_finished(store: &Store, version: &Version) -> Result<bool, StoreError> {
    match (!version.shards.is_empty()).then(|| store.outline(&version.name)) {
        Some(Err(error @ StoreError::Io(..))) => Err(error),
        outline => Ok(outline.is_none_or(|outline| outline.is_ok())),
    }
}

/// Works whatever state the current version and the pointer are in, since that is when it is needed.
pub fn list(store: &Store) -> Outcome {
    let versions = store.versions()?;
    let current = match store.current() {
        Err(error @ (StoreError::Empty(_) | StoreError::Pointer(_))) if !versions.is_empty() => {
            tracing::warn!("no version is current: {error}");
            None
        }
        other => Some(other?),
    };
    say("written (UTC)                 bytes  version")?;
    for version in versions {
        let mark = if Some(&version.name) == current.as_ref() { " (current)" } else { "" };
        let shards = match (version.shards.first(), version.check_complete()) {
            (None, _) => String::new(),
            (Some(first), Ok(())) => format!(" ({} shards)", first.count()),
            (_, Err(StoreError::Incomplete { count, .. })) => format!(" ({} of {count} shards)", version.shards.len()),
            _ => " (shards of several builds)".to_owned(),
        };
        say(format_args!("{}  {:>14}  {}{shards}{mark}", to_the_second(version.written), version.bytes, version.name))?;
    }
    Ok(())
}

fn to_the_second(time: SystemTime) -> String {
    let seconds = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs();
    DateTime::<Utc>::from_timestamp(seconds as i64, 0).unwrap_or_default().naive_utc().to_string()
}
