//! `fiber-indexer publish`.

use clap::builder::BoolishValueParser;
use fiber_common::store::{Store, StoreError};

use super::check::Check;
use super::publication::{Publication, note_published};
use super::{Location, Outcome, inspect, moments, say};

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
    /// It also does nothing if the version, or one from a later build, has been published before.
    #[arg(long, env = "FIBER_IF_COMPLETE", value_parser = BoolishValueParser::new())]
    if_complete: bool,
    /// As for `build`, in place of what the build was given.
    #[arg(long, value_name = "VERSION|TIME", conflicts_with_all = ["previous", "no_replay"])]
    replay_since: Option<String>,
    /// Publishes a build as it is, though it was given --replay-since.
    #[arg(long)]
    no_replay: bool,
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
    let replay_since = match &args.replay_since {
        Some(text) => Some(moments::since(&store, text)?),
        None => store.built(version)?.and_then(|built| built.replay_since).filter(|_| !args.no_replay),
    };
    let publication =
        Publication { store: &store, version, check: args.check, replay_since, gives_way: args.if_complete };
    if let Some(reason) = publication.reason_to_give_way()? {
        return Ok(say(format_args!("version {version} {reason}"))?);
    }
    let _hold = store.hold(&[version])?;
    let (points, _) = inspect::verified(&store, version)?;
    // To replace a damaged pointer is one of the uses.
    let replaced = store.current().map(|before| format!(", in place of {before}")).unwrap_or_default();
    if publication.run()? {
        say(format_args!("published version {version} with {points} points{replaced}"))?;
    }
    Ok(())
}

fn roll_back(store: &Store) -> Outcome {
    const WAY_OUT: &str = "name a version with --index-version; `fiber-indexer inspect --versions` lists them";
    let current = store.current()?;
    let version = store
        .before_last_change(&current)?
        .ok_or(format!("no version is noted as the one before {current}: {WAY_OUT}"))?;
    let _hold = store.hold(&[&version])?;
    let (points, _) = match inspect::verified(store, &version) {
        Err(StoreError::Missing(..)) => {
            return Err(format!("version {version}, before {current}, has been pruned: {WAY_OUT}").into());
        }
        verified => verified?,
    };
    store.outline(&current).iter().for_each(|left| note_published(store, &left.manifest));
    if !store.roll_back(&current, &version)? {
        return Err(
            format!("another version has just replaced {current}, so nothing was rolled back: {WAY_OUT}").into()
        );
    }
    Ok(say(format_args!("published version {version} with {points} points, in place of {current}"))?)
}
