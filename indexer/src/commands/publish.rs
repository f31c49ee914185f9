//! `fiber-indexer publish`.

use clap::builder::BoolishValueParser;
use fiber_common::archive::Segment;
use fiber_common::store::{Store, StoreError, version_of_key};

use super::check::Check;
use super::{Location, Outcome, inspect, say};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    location: Location,
    /// The version that searchers are to serve, newer or older than the current one.
    #[arg(long, env = "FIBER_INDEX_VERSION", value_name = "NAME", required_unless_present = "previous")]
    index_version: Option<String>,
    /// Rolls back one step, to the version that the current one replaced.
    #[arg(long)]
    previous: bool,
    /// Does nothing, and succeeds, while some shards have not arrived. Run after each shard, it publishes with the last.
    #[arg(long, env = "FIBER_IF_COMPLETE", value_parser = BoolishValueParser::new())]
    if_complete: bool,
    #[command(flatten)]
    check: Check,
}

pub fn run(args: &Args) -> Outcome {
    let store = args.location.open()?;
    let version = match (&args.index_version, args.previous) {
        (Some(version), false) => version,
        (Some(_), true) => {
            return Err("--previous and --index-version (or FIBER_INDEX_VERSION) both name a version: give one".into());
        }
        (None, _) => return roll_back(&store),
    };
    // Nothing is written to a location that lacks the version.
    match store.outline(version) {
        Err(StoreError::Incomplete { missing, count, .. }) if args.if_complete => {
            let lacking = fiber_common::shard::named(missing);
            return Ok(say(format_args!("version {version} still lacks {lacking} of {count}, and is not published"))?);
        }
        outline => drop(outline?),
    }
    // Each shard's job runs this, and one that is late or repeated must not undo an update.
    if args.if_complete && is_updated_already(&store, version) {
        return Ok(say(format_args!("version {version} has been published already, and updated since"))?);
    }
    let _hold = store.hold(&[version])?;
    let (points, _) = inspect::verified(&store, version)?;
    // To replace a damaged pointer is one of the uses.
    let replaced = store.current().map(|before| format!(", in place of {before}")).unwrap_or_default();
    args.check.publish(&store, version)?;
    Ok(say(format_args!("published version {version} with {points} points{replaced}"))?)
}

/// Whether the current version is an update that uses this one's archives.
fn is_updated_already(store: &Store, version: &str) -> bool {
    let is_its = |segment: &Segment| version_of_key(&segment.key).is_some_and(|owner| owner == version);
    let current = store.current().and_then(|current| store.outline(&current));
    current.is_ok_and(|current| current.labels.is_empty() && current.manifest.segments().any(is_its))
}

fn roll_back(store: &Store) -> Outcome {
    const WAY_OUT: &str = "name a version with --index-version; `fiber-indexer inspect --versions` lists them";
    let current = store.current()?;
    let version =
        store.previous(&current)?.ok_or(format!("no version is noted as the one before {current}: {WAY_OUT}"))?;
    let _hold = store.hold(&[&version])?;
    let (points, _) = match inspect::verified(store, &version) {
        Err(StoreError::Missing(..)) => {
            return Err(format!("version {version}, before {current}, has been pruned: {WAY_OUT}").into());
        }
        verified => verified?,
    };
    if !store.roll_back(&current, &version)? {
        return Err(
            format!("another version has just replaced {current}, so nothing was rolled back: {WAY_OUT}").into()
        );
    }
    Ok(say(format_args!("published version {version} with {points} points, in place of {current}"))?)
}
