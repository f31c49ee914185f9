//! The versions of one index that are in memory, and which of them answers.
//!
//! A new version answers once the peers have it too, and from then on the old one never does. The old one stays while
//! any peer says that it still needs it. Without peers, both steps happen at once.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use tokio::sync::watch;

use crate::engine::Holding;
use crate::serve::metrics::IndexMetrics;
use crate::serve::peers::Peers;

/// How long a peer's word keeps a version. Peers repeat it every second or two.
const LEASE: Duration = Duration::from_secs(6);
/// How long a version that lacks no more shards than the old one waits for the last replicas. Until they have it, the
/// loss of one searcher could leave it short.
const STRAGGLERS: Duration = Duration::from_secs(60);

pub struct Shelf {
    /// Answers the requests that name no version.
    pub front: watch::Sender<Option<Arc<Holding>>>,
    /// The published one is last.
    versions: Mutex<Vec<Version>>,
    metrics: Arc<IndexMetrics>,
}

struct Version {
    holding: Arc<Holding>,
    since: Instant,
    claimed: Option<Instant>,
}

impl Version {
    /// The front holds a reference, and so does each call that is merging shards.
    fn is_in_use(&self) -> bool {
        Arc::strong_count(&self.holding) > 1
    }
}

impl Shelf {
    pub fn new(metrics: Arc<IndexMetrics>) -> Self {
        Self { front: watch::Sender::new(None), versions: Mutex::default(), metrics }
    }

    fn versions(&self) -> MutexGuard<'_, Vec<Version>> {
        self.versions.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn all(&self) -> Vec<Arc<Holding>> {
        self.versions().iter().map(|version| Arc::clone(&version.holding)).collect()
    }

    pub fn find(&self, name: &str) -> Option<Arc<Holding>> {
        self.versions()
            .iter()
            .find(|version| version.holding.version == name)
            .map(|version| Arc::clone(&version.holding))
    }

    /// The name of the version that was last seen published and could be loaded.
    pub fn published(&self) -> Option<String> {
        self.versions().last().map(|version| version.holding.version.clone())
    }

    /// Whether there is nothing to switch to and nothing to free.
    pub fn is_settled(&self) -> bool {
        self.versions().len() <= 1
    }

    /// The shards that keep the published version from answering though every peer has loaded it, as when it has more
    /// of them than the searchers were told to hold.
    pub fn unheld(&self, peers: &Peers) -> Vec<u32> {
        let (versions, front) = (self.versions(), self.front.borrow().clone());
        let Some((Version { holding: new, .. }, old)) = versions.last().zip(front) else { return Vec::new() };
        // In this order, a peer that loads the version meanwhile is not taken for one that lacks its shard.
        let missing = if Arc::ptr_eq(new, &old) || peers.is_any_behind(new) { Vec::new() } else { peers.missing(new) };
        if missing.len() > peers.missing(&old).len() { missing } else { Vec::new() }
    }

    /// The versions that this searcher needs of its peers.
    pub fn in_use(&self) -> Vec<String> {
        let versions = self.versions();
        let needed = versions.iter().rev().enumerate().filter(|(age, version)| *age == 0 || version.is_in_use());
        needed.map(|(_, version)| version.holding.version.clone()).collect()
    }

    /// A peer needs this version.
    pub fn claim(&self, name: &str) {
        let mut versions = self.versions();
        versions
            .iter_mut()
            .filter(|version| version.holding.version == name)
            .for_each(|version| version.claimed = Some(Instant::now()));
    }

    /// Takes the published version, which may be one that is still here.
    pub fn put(&self, holding: Arc<Holding>) {
        let mut versions = self.versions();
        let claimed = versions
            .extract_if(.., |version| Arc::ptr_eq(&version.holding, &holding))
            .find_map(|version| version.claimed);
        versions.push(Version { holding, since: Instant::now(), claimed });
    }

    /// Switches to the published version if its time has come, and frees those that nobody needs.
    pub fn settle(&self, peers: &Peers) {
        let mut versions = self.versions();
        let Some(Version { holding: new, since, .. }) = versions.last() else { return };
        let (old, mut missing) = (self.front.borrow().clone(), peers.missing(new).len());
        if old.as_ref().is_none_or(|old| !Arc::ptr_eq(old, new)) {
            let missing_before = old.as_ref().map_or(usize::MAX, |old| peers.missing(old).len());
            let is_late = || !peers.is_any_behind(new) || since.elapsed() > STRAGGLERS;
            if peers.is_empty() || missing < missing_before || missing == missing_before && is_late() {
                self.switch(old.as_deref(), new);
            } else {
                missing = missing_before;
            }
        }
        drop(old);
        let is_claimed = |version: &Version| version.claimed.is_some_and(|at| at.elapsed() < LEASE);
        let earlier = ..versions.len() - 1;
        versions.extract_if(earlier, |version| !version.is_in_use() && !is_claimed(version)).for_each(retire);
        self.metrics.shelved(versions.len(), missing);
    }

    fn switch(&self, old: Option<&Holding>, new: &Arc<Holding>) {
        self.front.send_replace(Some(Arc::clone(new)));
        self.metrics.swapped(old, new);
        let index = &new.name;
        tracing::info!(%index, version = %new.version, "serving");
        if let Some(before) = old.map(|old| old.schema.dimensions).filter(|&before| before != new.schema.dimensions) {
            tracing::warn!(%index, before, after = new.schema.dimensions, "the new version has other dimensions");
        }
    }
}

/// Unmapping gigabytes takes too long to fall to the last query. Without a thread it does, which is still right.
fn retire(Version { holding, .. }: Version) {
    let _ = thread::Builder::new().name("retire".into()).spawn(move || {
        while holding.shards.iter().flatten().any(|snapshot| Arc::strong_count(snapshot) > 1) {
            thread::sleep(Duration::from_millis(10));
        }
    });
}
