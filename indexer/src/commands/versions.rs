//! `fiber-indexer publish` and `prune`, and the list of versions.

use std::num::NonZero;
use std::time::SystemTime;

use chrono::{DateTime, Utc};
use fiber_common::store::{Store, StoreError};

use super::{Location, Outcome, say};

#[derive(clap::Args)]
pub struct PublishArgs {
    #[command(flatten)]
    location: Location,
    /// The version that searchers are to serve, newer or older than the current one.
    #[arg(long, env = "FIBER_INDEX_VERSION", value_name = "NAME")]
    index_version: String,
}

#[derive(clap::Args)]
pub struct PruneArgs {
    #[command(flatten)]
    location: Location,
    /// How many of the newest versions stay. The current one stays too, however old.
    #[arg(long, env = "FIBER_KEEP", value_name = "N", default_value = "3", value_parser = keep)]
    keep: NonZero<usize>,
    /// Says which versions would go, and removes nothing.
    #[arg(long)]
    dry_run: bool,
}

fn keep(text: &str) -> Result<NonZero<usize>, &'static str> {
    text.parse().map_err(|_| "give 1 or more, since the newest version may be one that a build is about to publish")
}

pub fn publish(args: &PublishArgs) -> Outcome {
    let (store, version) = (args.location.open()?, &args.index_version);
    let points = store.load(version)?.points();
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
    let (mut removed, verb) = (0, if args.dry_run { "would remove" } else { "removed" });
    for version in versions.iter().skip(args.keep.get()).filter(|version| Some(&version.name) != current.as_ref()) {
        if args.dry_run || store.remove(&version.name)? {
            say(format_args!("{verb} version {}: {:.1} MB", version.name, version.bytes as f64 / 1e6))?;
            removed += 1;
        }
    }
    Ok(say(format_args!("{verb} {removed} of {} versions", versions.len()))?)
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
        say(format_args!("{}  {:>14}  {}{mark}", to_the_second(version.written), version.bytes, version.name))?;
    }
    Ok(())
}

fn to_the_second(time: SystemTime) -> String {
    let seconds = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs();
    DateTime::<Utc>::from_timestamp(seconds as i64, 0).unwrap_or_default().naive_utc().to_string()
}
