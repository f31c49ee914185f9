//! One index, as the threads of the service share it.

use std::collections::HashSet;
use std::sync::atomic::AtomicBool;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use fiber_common::archive::Manifest;
use fiber_common::store::Store;

use super::metrics::IndexMetrics;

pub struct Target {
    pub name: String,
    pub store: Store,
    pub metrics: IndexMetrics,
    /// Is held from reading the pointer to moving it, so that a merge and the writes of one process do not race. It is fair.
    pub publishing: tokio::sync::Mutex<()>,
    /// Whether each of the two mergers has yet to look at the latest version that this process has seen.
    pub is_unmerged: [AtomicBool; 2],
    /// The keys of the segments that are being merged.
    merging: Mutex<HashSet<String>>,
    /// When the writer will have rested as long as its last update took. It is absent during an update.
    rested_at: Mutex<Option<Instant>>,
}

impl Target {
    pub fn new(name: &str, store: Store, metrics: IndexMetrics) -> Self {
        let (publishing, merging) = Default::default();
        Self {
            name: name.to_owned(),
            store,
            metrics,
            publishing,
            is_unmerged: [true.into(), true.into()],
            merging,
            rested_at: Mutex::new(Some(Instant::now())),
        }
    }

    /// Runs an update, and notes the time that it takes.
    pub fn writing<T>(&self, update: impl FnOnce() -> T) -> T {
        let note = |at| *self.rested_at.lock().unwrap_or_else(PoisonError::into_inner) = at;
        let began = Instant::now();
        note(None);
        let outcome = update();
        note(Some(Instant::now() + began.elapsed()));
        outcome
    }

    /// It holds all the time while updates take over half of it.
    pub fn is_pressed(&self) -> bool {
        self.rested_at.lock().unwrap_or_else(PoisonError::into_inner).is_none_or(|at| Instant::now() < at)
    }

    pub fn merging(&self) -> MutexGuard<'_, HashSet<String>> {
        self.merging.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Notes a version that is current, or was a moment ago.
    pub fn observe(&self, version: &Manifest) {
        self.metrics.segments.set(most_segments(version) as i64);
        self.metrics.deleted.set(version.deleted_points() as i64);
    }

    pub fn wake_mergers(&self) {
        self.is_unmerged.iter().for_each(|flag| flag.store(true, std::sync::atomic::Ordering::Relaxed));
    }
}

/// Those of the shard that has the most.
pub fn most_segments(version: &Manifest) -> usize {
    version.shards.iter().map(Vec::len).max().unwrap_or(0)
}
