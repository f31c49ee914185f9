//! Merges and prunes, beside the writes.
//!
//! One thread takes only quick merges, so that small segments do not pile up during a long one on the other.

use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread;
use std::time::{Duration, Instant};

use fiber_common::archive::Segment;
use rayon::{ThreadPool, ThreadPoolBuilder};

use super::settings::Settings;
use super::target::Target;
use crate::outcome::Outcome;
use crate::prune::prune;
use crate::update::merging::{self, Leisure};
use crate::update::{Compacted, Compaction, UpdateError, completed, race};

/// The most points in a quick merge.
const QUICK: u64 = 1 << 15;
/// The time between two looks for work, and after a merge that failed.
const PAUSE: Duration = Duration::from_millis(250);
const AFTER_FAILURE: Duration = Duration::from_secs(10);
/// How long a merger has had nothing to do before it takes what is only due at [`Leisure::Idle`].
const IDLE: Duration = Duration::from_secs(2);
/// For how long a merge that did not fit in memory is not tried again.
const AFTER_NO_ROOM: Duration = Duration::from_secs(600);
/// Pruning runs so many times within `--keep-for`, and at least this often.
const PRUNES: u32 = 4;
const LONGEST_PRUNE_PAUSE: Duration = Duration::from_secs(600);

pub fn start(targets: &[Arc<Target>], settings: &Arc<Settings>) -> Outcome {
    for (number, most) in [QUICK, u64::MAX].into_iter().enumerate() {
        let pool = ThreadPoolBuilder::new().num_threads(rayon::current_num_threads()).thread_name(|_| "merge".into());
        let pool = pool.start_handler(|_| give_way()).build()?;
        let most = most.min(settings.max_merge_points);
        let merger = Merger {
            number,
            most,
            kept_for: settings.retention.keep_history.as_secs(),
            pool,
            busy_at: Instant::now(),
            too_large: None,
        };
        let targets = targets.to_vec();
        thread::Builder::new().name("merger".into()).spawn(move || merger.run(&targets))?;
    }
    let (targets, settings) = (targets.to_vec(), Arc::clone(settings));
    thread::Builder::new().name("prune".into()).spawn(move || prune_in_turns(&targets, &settings))?;
    Ok(())
}

/// Lets writes and searches have the processor first. On Linux a priority belongs to one thread.
fn give_way() {
    #[cfg(target_os = "linux")]
    let _ = rustix::process::setpriority_process(Some(rustix::thread::gettid()), 10);
}

/// A panic is a failure like any other, and has been logged.
fn caught<T>(work: impl FnOnce() -> Outcome<T>) -> Outcome<T> {
    panic::catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err("it panicked, which is a bug".into()))
}

fn prune_in_turns(targets: &[Arc<Target>], settings: &Settings) {
    loop {
        thread::sleep((settings.retention.keep_for.unwrap_or_default() / PRUNES).clamp(PAUSE, LONGEST_PRUNE_PAUSE));
        for target in targets {
            let index = &target.name;
            let mut say = |line: std::fmt::Arguments<'_>| {
                tracing::debug!(%index, "{line}");
                Ok(())
            };
            if let Err(error) = caught(|| prune(&target.store, &settings.retention, &mut say)) {
                tracing::error!(%index, %error, "pruning failed");
                target.metrics.prune_failures.inc();
            }
        }
    }
}

struct Merger {
    /// Its place in [`Target::is_unmerged`].
    number: usize,
    most: u64,
    /// The seconds for which a merge's record stays.
    kept_for: u64,
    pool: ThreadPool,
    /// When it last merged.
    busy_at: Instant,
    /// The points of a merge that did not fit in memory, and when that was.
    too_large: Option<(u64, Instant)>,
}

/// Segments that no other merge takes until this is dropped.
struct Claim<'a>(&'a Target, Vec<String>);

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        self.0.merging().retain(|key| !self.1.contains(key));
        self.0.wake_mergers();
    }
}

impl Merger {
    fn run(mut self, targets: &[Arc<Target>]) {
        loop {
            thread::sleep(PAUSE);
            let number = self.number;
            for target in targets.iter().filter(|target| target.is_unmerged[number].swap(false, Ordering::Relaxed)) {
                if let Err(error) = caught(|| self.merge(target)) {
                    tracing::error!(index = %target.name, %error, "a merge failed");
                    target.metrics.merge_failures.inc();
                    target.wake_mergers();
                    thread::sleep(AFTER_FAILURE);
                }
            }
        }
    }

    /// Makes one merge, if one is due.
    fn merge(&mut self, target: &Target) -> Outcome {
        let store = &target.store;
        let read = |name: &str| Ok((name.to_owned(), store.outline(name)?.manifest));
        let (base, manifest) = race::on_current(store, read)?;
        target.observe(&manifest);
        self.too_large.take_if(|(_, at)| at.elapsed() > AFTER_NO_ROOM);
        let most = self.too_large.map_or(self.most, |(points, _)| self.most.min(points / 2));
        let mut merging = target.merging();
        let is_pressed = target.is_pressed();
        let is_idle = !is_pressed && merging.is_empty() && self.busy_at.elapsed() > IDLE;
        let due = |leisure| {
            let is_free = |segment: &Segment| !merging.contains(&segment.key);
            let each = manifest.shards.iter().map(|segments| merging::due(segments, is_free, leisure, most));
            each.enumerate().filter(|(_, segments)| !segments.is_empty()).max_by_key(|(_, segments)| segments.len())
        };
        let first = due(if is_pressed { Leisure::Pressed } else { Leisure::Usual });
        let Some((shard, segments)) = first.or_else(|| is_idle.then(|| due(Leisure::Idle))?) else {
            target.is_unmerged[self.number].fetch_or(!is_idle, Ordering::Relaxed);
            return Ok(());
        };
        merging.extend(segments.iter().map(|segment| segment.key.clone()));
        drop(merging);
        let _claim = Claim(target, segments.iter().map(|segment| segment.key.clone()).collect());

        let started = Instant::now();
        let (count, points) = (segments.len(), segments.iter().map(|segment| segment.live_points()).sum());
        let hold = store.hold(&[&base])?;
        let manifest = completed(store, manifest)?;
        let compaction = self.pool.install(|| Compaction::of_some(store, &hold, &base, manifest, shard, segments));
        self.busy_at = Instant::now();
        if matches!(compaction, Err(UpdateError::TooLarge { .. })) {
            self.too_large = Some((points, Instant::now()));
        }
        let compaction = compaction?;
        let _publishing = target.publishing.blocking_lock();
        match compaction.publish(store, Some(self.kept_for))? {
            Compacted::Published(version, manifest) => {
                let seconds = started.elapsed().as_secs_f64();
                tracing::info!(index = %target.name, %version, shard, segments = count, points, seconds, "merged");
                target.metrics.merged.inc_by(points);
                target.observe(&manifest);
            }
            Compacted::Overtaken(version) => tracing::info!(index = %target.name, %version, "a merge was overtaken"),
        }
        Ok(())
    }
}
