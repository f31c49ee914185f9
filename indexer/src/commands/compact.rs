//! `fiber-indexer compact`.

use std::time::Instant;

use fiber_common::archive::Manifest;
use fiber_common::logs::Logs;
use fiber_common::store::{Changed, Store, StoreError};
use fiber_indexer::update::{Compaction, completed};

use super::versions::{self, ATTEMPTS};
use super::{Location, Outcome, Threads, say};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    location: Location,
    #[command(flatten)]
    threads: Threads,
}

pub fn run(args: &Args, logs: Logs) -> Outcome {
    let started = Instant::now();
    args.threads.start()?;
    let store = args.location.open()?;
    let held = |base: &str| Ok((store.hold(&[base])?, store.outline(base)?.manifest, base.to_owned()));
    let (hold, manifest, base) = versions::on_current(&store, held)?;
    let dropped = manifest.deleted_points();
    let Some(compaction) = Compaction::run(&store, &hold, completed(&store, manifest)?)? else {
        return Ok(say(format_args!("version {base} is compact already"))?);
    };
    for lost in 0..ATTEMPTS {
        let _turn = (lost > 0).then(|| store.take_turn()).transpose()?;
        let published = versions::on_current(&store, |current| publish(&store, &base, current, &compaction))?;
        let Some((version, manifest)) = published else { continue };
        let points = manifest.points();
        let bytes = manifest.bytes();
        let seconds = started.elapsed().as_secs_f64();
        let size = format!("{:.1} MB in {seconds:.1} s", bytes as f64 / 1e6);
        say(format_args!("published version {version} with {points} points, without {dropped} deleted ones: {size}"))?;
        if logs.is_json() {
            tracing::info!(version, points, dropped, bytes, seconds, "compacted");
        }
        return Ok(());
    }
    Err(format!("other versions were published first {ATTEMPTS} times, so nothing was compacted: run it again").into())
}

/// Publishes the compaction of `base` with the points of the `current` version, unless the pointer moves meanwhile.
fn publish(store: &Store, base: &str, current: &str, compaction: &Compaction) -> Outcome<Option<(String, Manifest)>> {
    let version = versions::new_name();
    let _hold = store.hold(&[current, &version])?;
    let manifest = store.outline(current)?.manifest;
    let build_began = store.build_began(current, &manifest)?;
    let is_rolled_back = match store.history(current, &store.since_version(base)?) {
        // The points themselves then tell whether the compaction still fits.
        Err(StoreError::Unrecorded(_)) => false,
        history => !history?.is_from_the_version,
    };
    let Some(manifest) = compaction.carried_over(store, manifest)?.filter(|_| !is_rolled_back) else {
        let problem = format!("version {current} was published meanwhile, and is no update of {base}");
        return Err(format!("{problem}, so nothing was compacted: run it again if it is still due").into());
    };
    Ok(versions::publish_manifest(store, current, &version, &manifest, build_began, Changed::default())?
        .then_some((version, manifest)))
}
