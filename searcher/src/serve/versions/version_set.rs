//! The versions of one index that are in memory, and which of them serves.
//!
//! The *adopted* version is the one that the store last pointed to and that could be loaded. The *serving* version
//! answers the requests that name none. They differ during a rollout, while the adopted version waits for the peers
//! to load their shards of it. After the swap, the old version stays in memory while a call or a peer still needs it.
//! Without peers, the swap follows the load at once. A version that an update has [replaced] may stay for longer.

use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use tokio::sync::watch;

use crate::engine::LoadedVersion;
use crate::serve::cluster::peers::Peers;
use crate::serve::metrics::IndexMetrics;
use crate::serve::versions::freshness::Freshness;
use crate::serve::versions::replaced;

/// How long a peer's claim keeps a version in memory. Peers renew their claims every second or two.
const LEASE: Duration = Duration::from_secs(6);
/// How long a version that misses as many shards as the old one waits for the last peers to load it. Until they have,
/// the loss of one searcher could leave a shard without a replica.
const STRAGGLER_TIMEOUT: Duration = Duration::from_secs(60);

pub struct VersionSet {
    /// The version that answers requests which name none. Only [`Self::swap`] changes it.
    pub(super) serving: watch::Sender<Option<Arc<LoadedVersion>>>,
    /// Every version in memory, with the adopted one last.
    entries: Mutex<Vec<Entry>>,
    metrics: Arc<IndexMetrics>,
    pub freshness: Freshness,
    /// `--keep-replaced`.
    pub(super) kept_for: Duration,
}

struct Entry {
    loaded: Arc<LoadedVersion>,
    /// When it last became the adopted version here.
    adopted_at: Instant,
    /// When a peer last said that it needs this version.
    claimed_at: Option<Instant>,
    /// Since when it has neither served nor been the adopted version.
    replaced_at: Option<Instant>,
    /// Whether it stays for the sake of later pages.
    is_kept: bool,
    /// Whether a request waits for it, so that it does not wait for the last peers.
    is_urgent: bool,
}

impl Entry {
    fn new(loaded: Arc<LoadedVersion>, claimed_at: Option<Instant>) -> Self {
        Self { loaded, adopted_at: Instant::now(), claimed_at, replaced_at: None, is_kept: false, is_urgent: false }
    }

    /// The entry holds one reference. Any other belongs to `serving`, or to a call that may still ask its shards. A
    /// call that only sends hits holds just their snapshot, so its version may leave the set. [`retire`] waits for it.
    fn is_in_use(&self) -> bool {
        Arc::strong_count(&self.loaded) > 1
    }

    fn is_claimed(&self) -> bool {
        self.claimed_at.is_some_and(|at| at.elapsed() < LEASE)
    }
}

impl VersionSet {
    pub fn new(metrics: Arc<IndexMetrics>, kept_for: Duration) -> Self {
        Self {
            serving: watch::Sender::new(None),
            entries: Mutex::default(),
            metrics,
            freshness: Freshness::default(),
            kept_for,
        }
    }

    fn entries(&self) -> MutexGuard<'_, Vec<Entry>> {
        self.entries.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn serving(&self) -> Option<Arc<LoadedVersion>> {
        self.serving.borrow().clone()
    }

    pub fn all(&self) -> Vec<Arc<LoadedVersion>> {
        self.entries().iter().map(|entry| Arc::clone(&entry.loaded)).collect()
    }

    /// A version that has been fetched again is found in place of its broken self.
    pub fn find(&self, name: &str) -> Option<Arc<LoadedVersion>> {
        self.entries().iter().rfind(|entry| entry.loaded.version == name).map(|entry| Arc::clone(&entry.loaded))
    }

    pub fn adopted(&self) -> Option<Arc<LoadedVersion>> {
        self.entries().last().map(|entry| Arc::clone(&entry.loaded))
    }

    /// For how long the adopted version has waited to serve, if it does not yet.
    pub fn pending_for(&self) -> Option<Duration> {
        self.entries().last().filter(|entry| !self.is_serving(&entry.loaded)).map(|entry| entry.adopted_at.elapsed())
    }

    fn is_serving(&self, loaded: &Arc<LoadedVersion>) -> bool {
        self.serving.borrow().as_ref().is_some_and(|serving| Arc::ptr_eq(serving, loaded))
    }

    /// Settles an adopted version that waits to serve, before the next is loaded. Otherwise it could keep the memory
    /// that the next needs, and wait for ever for peers that have passed it over.
    ///
    /// It is freed, unless a peer answers from it already. It then serves here too, so that the old one can go.
    pub fn supersede(&self, peers: &Peers) {
        let mut entries = self.entries();
        let Some((pending, old)) = entries.last().zip(self.serving()) else { return };
        if Arc::ptr_eq(&pending.loaded, &old) {
            return;
        }
        if !peers.is_any_serving(&pending.loaded) {
            tracing::info!(index = %old.name, version = %pending.loaded.version, "superseded before it served");
            // Until the next has been loaded, the version that serves counts as the adopted one.
            let freed = entries.pop();
            let serving = entries.iter().position(|entry| Arc::ptr_eq(&entry.loaded, &old));
            entries[serving.unwrap_or_default()..].rotate_left(1);
            drop(entries);
            freed.into_iter().for_each(|entry| free_within(entry, LEASE));
        } else if peers.missing(&pending.loaded).len() <= peers.missing(&old).len() {
            self.swap(Some(&old), &pending.loaded);
        }
    }

    /// Whether there is no version to swap to and none to free.
    pub fn is_settled(&self) -> bool {
        self.entries().len() <= 1
    }

    /// Returns the shards that keep the adopted version from serving although every peer has loaded it. That happens
    /// when it has more shards than the searchers were told to hold.
    pub fn blocking_shards(&self, peers: &Peers) -> Vec<u32> {
        let entries = self.entries();
        let serving = self.serving.borrow().clone();
        let Some((Entry { loaded: new, .. }, old)) = entries.last().zip(serving) else { return Vec::new() };
        // This check comes first, so that a peer which loads the version meanwhile is not taken to lack its shard.
        if Arc::ptr_eq(new, &old) || peers.is_any_behind(new) {
            return Vec::new();
        }
        let missing = peers.missing(new);
        if missing.len() > peers.missing(&old).len() { missing } else { Vec::new() }
    }

    /// Returns the versions that this searcher needs its peers to keep: the adopted one, and any that is in use or paged.
    pub fn in_use(&self) -> Vec<String> {
        let entries = self.entries();
        let is_paged = |entry: &Entry| entry.is_kept && entry.loaded.is_named.load(Ordering::Relaxed);
        let needed =
            entries.iter().rev().enumerate().filter(|(age, entry)| *age == 0 || entry.is_in_use() || is_paged(entry));
        needed.map(|(_, entry)| entry.loaded.version.clone()).collect()
    }

    /// Notes that a peer needs this version, which keeps it in memory for one [`LEASE`].
    pub fn claim(&self, name: &str) {
        if let Some(entry) = self.entries().iter_mut().rfind(|entry| entry.loaded.version == name) {
            entry.claimed_at = Some(Instant::now());
        }
    }

    /// Makes this the adopted version. It serves only once [`Self::reconcile`] has swapped to it. After a rollback it
    /// may be in the set already, and then it keeps its claim.
    pub fn set_adopted(&self, loaded: Arc<LoadedVersion>) {
        let mut entries = self.entries();
        let claimed_at =
            entries.extract_if(.., |entry| Arc::ptr_eq(&entry.loaded, &loaded)).find_map(|entry| entry.claimed_at);
        entries.push(Entry::new(loaded, claimed_at));
    }

    /// Adds a version that is not to serve, as if a peer had claimed it. Some version has been adopted.
    pub(super) fn add_beside(&self, loaded: Arc<LoadedVersion>) {
        let mut entries = self.entries();
        let before_adopted = entries.len().saturating_sub(1);
        entries.insert(before_adopted, Entry::new(loaded, Some(Instant::now())));
    }

    /// Lets the adopted version serve as soon as it lacks no more shards than the old one.
    pub(super) fn hurry(&self) {
        self.entries().last_mut().into_iter().for_each(|adopted| adopted.is_urgent = true);
    }

    /// Frees the versions that stay only for later pages, and says whether there were any.
    pub(super) fn free_kept(&self) -> bool {
        let is_spare = |entry: &mut Entry| entry.is_kept && !entry.is_in_use() && !entry.is_claimed();
        let freed = Vec::from_iter(self.entries().extract_if(.., is_spare));
        freed.into_iter().map(|entry| free_within(entry, LEASE)).count() > 0
    }

    fn choose_kept(&self, entries: &mut [Entry]) {
        let Some(((_, older), serving)) = entries.split_last_mut().zip(self.serving()) else { return };
        for entry in older.iter_mut().filter(|entry| !Arc::ptr_eq(&entry.loaded, &serving)) {
            entry.replaced_at.get_or_insert_with(Instant::now);
            entry.is_kept = false;
        }
        let is_recent = |entry: &Entry| entry.replaced_at.is_some_and(|at| at.elapsed() < self.kept_for);
        let recent = older.iter().enumerate().filter(|(_, entry)| is_recent(entry));
        let kept = replaced::kept(&serving, recent.map(|(at, entry)| (at, &*entry.loaded)));
        kept.into_iter().for_each(|at| older[at].is_kept = true);
    }

    /// Swaps to the adopted version if it is ready to serve, and frees the versions that nobody needs.
    ///
    /// The reload thread calls this after a load and throughout a rollout. [`Peers::follow`] calls it after each round
    /// of asking the peers what they hold.
    pub fn reconcile(&self, peers: &Peers) {
        let mut entries = self.entries();
        let Some(adopted) = entries.last() else { return };
        let missing_shards = self.swap_if_ready(adopted, peers);
        self.choose_kept(&mut entries);
        let older = ..entries.len() - 1;
        entries.extract_if(older, |entry| !entry.is_in_use() && !entry.is_claimed() && !entry.is_kept).for_each(retire);
        self.metrics.set_versions_in_memory(entries.iter().filter(|entry| !entry.is_kept).count(), missing_shards);
        let mut archives = Vec::from_iter(entries.iter().flat_map(|entry| entry.loaded.archives()));
        archives.sort_by_key(|archive| Arc::as_ptr(archive));
        archives.dedup_by_key(|archive| Arc::as_ptr(archive));
        self.metrics.set_archives(&archives);
    }

    /// Returns how many shards are missing from the version that serves afterwards. A shard is missing if neither this
    /// searcher nor a peer that answers holds it.
    fn swap_if_ready(&self, adopted: &Entry, peers: &Peers) -> usize {
        let new = &adopted.loaded;
        let old = self.serving.borrow().clone();
        let missing_from_new = peers.missing(new).len();
        if old.as_ref().is_some_and(|old| Arc::ptr_eq(old, new)) {
            return missing_from_new;
        }
        // Any version is better than none.
        let missing_from_old = old.as_ref().map_or(usize::MAX, |old| peers.missing(old).len());
        let is_wait_over =
            || adopted.is_urgent || !peers.is_any_behind(new) || adopted.adopted_at.elapsed() > STRAGGLER_TIMEOUT;
        let is_replaced = || old.as_ref().is_some_and(|old| old.version == new.version);
        let is_ready = match new.is_stand_in {
            true => missing_from_new == 0,
            false => {
                peers.is_empty()
                    || missing_from_new < missing_from_old
                    || (missing_from_new == missing_from_old && (is_wait_over() || is_replaced()))
            }
        };
        if !is_ready {
            return missing_from_old;
        }
        self.swap(old.as_deref(), new);
        missing_from_new
    }

    /// Makes `new` the serving version. Calls under way keep the version that they started with.
    fn swap(&self, old: Option<&LoadedVersion>, new: &Arc<LoadedVersion>) {
        self.serving.send_replace(Some(Arc::clone(new)));
        self.freshness.remember(&new.version);
        self.metrics.swapped(old, new);
        let index = &new.name;
        tracing::info!(%index, version = %new.version, "serving");
        if let Some(before) =
            old.map(|old| old.schema.dimensions).filter(|before| ![0, new.schema.dimensions].contains(before))
        {
            tracing::warn!(%index, before, after = new.schema.dimensions, "the new version has other dimensions");
        }
    }
}

/// Frees a version on a thread of its own once the last query has let go of it, because unmapping gigabytes would delay
/// that query. If no thread can be started, the last query frees it, which is slower but correct.
fn retire(entry: Entry) {
    let _ = thread::Builder::new().name("retire".into()).spawn(move || free_within(entry, Duration::MAX));
}

/// The same on this thread. After the `patience`, the last query frees it.
fn free_within(Entry { loaded, .. }: Entry, patience: Duration) {
    let snapshots = || loaded.shards.iter().flatten();
    snapshots().for_each(|snapshot| snapshot.is_retired.store(true, Ordering::Relaxed));
    let started = Instant::now();
    while snapshots().any(|snapshot| Arc::strong_count(snapshot) > 1) && started.elapsed() < patience {
        thread::sleep(Duration::from_millis(10));
    }
}
