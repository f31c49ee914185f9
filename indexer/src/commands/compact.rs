//! `fiber-indexer compact`.

use std::time::Instant;

use fiber_common::logs::Logs;
use fiber_indexer::update::{Compacted, Compaction, completed, race};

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
    let (hold, manifest, base) = race::on_current(&store, held)?;
    let dropped = manifest.deleted_points();
    let Some(compaction) = Compaction::of_all(&store, &hold, &base, completed(&store, manifest)?)? else {
        return Ok(say(format_args!("version {base} is compact already"))?);
    };
    let (version, manifest) = match compaction.publish(&store, None)? {
        Compacted::Published(version, manifest) => (version, manifest),
        Compacted::Overtaken(current) => {
            let problem = format!("version {current} was published meanwhile, and is no update of {base}");
            return Err(format!("{problem}, so nothing was compacted: run it again if it is still due").into());
        }
    };
    let points = manifest.points();
    let bytes = manifest.bytes();
    let seconds = started.elapsed().as_secs_f64();
    let size = format!("{:.1} MB in {seconds:.1} s", bytes as f64 / 1e6);
    say(format_args!("published version {version} with {points} points, without {dropped} deleted ones: {size}"))?;
    if logs.is_json() {
        tracing::info!(version, points, dropped, bytes, seconds, "compacted");
    }
    Ok(())
}
