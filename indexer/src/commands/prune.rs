//! `fiber-indexer prune`.

use std::num::NonZero;
use std::time::Duration;

use fiber_indexer::prune::{Retention, prune};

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

pub fn run(args: &Args) -> Outcome {
    let Args { keep, keep_builds, keep_for, dry_run, .. } = *args;
    let patience = Duration::from_secs(3600 * u64::from(args.unfinished_hours));
    let retention = Retention { keep, keep_builds, keep_for, keep_history: Duration::ZERO, patience, dry_run };
    prune(&args.location.open()?, &retention, &mut |line| say(line))
}
