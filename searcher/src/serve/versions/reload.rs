//! Polls an index's store for a newly published version, and loads it beside the one that serves.
//!
//! The loaded version goes into the index's `VersionSet`, which makes the swap. If a load fails, the old version goes
//! on serving.

use std::collections::BTreeSet;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{io, thread};

use fiber_common::archive::Segment;
use fiber_common::shard;
use fiber_common::store::StoreError;
use tokio::runtime::Handle;
use tokio::sync::mpsc::UnboundedSender;

use crate::engine::LoadedVersion;
use crate::serve::cluster::peers::Peers;
use crate::serve::lifecycle::LifecycleEvent;
use crate::serve::versions::agreement;
use crate::serve::versions::catalog::Slot;
use crate::serve::versions::loader::Loader;
use crate::storage::{Load, StorageError};

/// The longest time between two polls of the store while there is nothing to serve.
const WAITING_POLL: Duration = Duration::from_secs(1);
/// A version that failed is fetched again after twice as long each time, up to this.
const LONGEST_PAUSE: Duration = Duration::from_secs(300);
/// The time between two checks of whether a rollout can swap or free a version.
const PEERS_POLL: Duration = Duration::from_millis(50);
/// The longest time between two looks at the cache.
const CACHE_POLL: Duration = Duration::from_secs(1);
/// An index is stale once the same version has served for this long in place of published updates.
const LEFT_BEHIND: Duration = Duration::from_secs(20);

#[derive(Debug, thiserror::Error)]
enum ReloadError {
    #[error(transparent)]
    Storage(#[from] StorageError),
    #[error("--shards names {named}, and version {version:?} has {count}, counted from 0: name only those")]
    NoSuchShard { named: String, version: String, count: usize },
    #[error("no searcher in sight holds {named} of version {version:?}: start one with those --shards, or roll back")]
    ShardsNotHeld { named: String, version: String },
    #[error("version {0:?} could not be loaded and searched, which is a bug: publish another")]
    Panicked(String),
}

impl From<StoreError> for ReloadError {
    fn from(error: StoreError) -> Self {
        Self::Storage(error.into())
    }
}

impl ReloadError {
    /// Whether waiting may mend it. Any other error in the first attempt stops the searcher.
    fn may_be_temporary(&self) -> bool {
        use StoreError::{Empty, Incomplete, Io, Missing};
        match self {
            Self::Storage(StorageError::Store(error)) => {
                matches!(error, Empty(_) | Missing(..) | Incomplete { .. } | Io(..))
            }
            Self::Storage(error) => error.is_of_cache(),
            _ => false,
        }
    }

    fn is_for_lack_of_room(&self) -> bool {
        matches!(self, Self::Storage(error) if error.is_for_lack_of_room())
    }

    /// The same for every repeat of one fault. The free memory differs from moment to moment.
    fn gist(&self) -> String {
        match self {
            Self::Storage(StorageError::TooLarge { version, .. }) => format!("{version} is too large"),
            other => other.to_string(),
        }
    }
}

/// A version that failed to load, and how long to wait before the next attempt.
struct Backoff {
    version: String,
    failed_at: Instant,
    pause: Duration,
}

impl Backoff {
    fn is_over(&self) -> bool {
        self.failed_at.elapsed() >= self.pause
    }

    /// The backoff after a failure, which doubles an `earlier` one.
    fn after(earlier: Option<Self>, version: &str, least: Duration) -> Self {
        let pause = earlier.map_or(least, |earlier| 2 * earlier.pause).min(LONGEST_PAUSE);
        Self { version: version.to_owned(), failed_at: Instant::now(), pause }
    }
}

struct Reloader {
    slot: Arc<Slot>,
    loader: Arc<Loader>,
    events: UnboundedSender<LifecycleEvent>,
    peers: Arc<Peers>,
    /// The time between two polls of the store.
    every: Duration,
    runtime: Handle,
    /// The versions that peers held when the store was last polled.
    peer_versions: BTreeSet<String>,
    backoff: Option<Backoff>,
    /// The same for a version whose copy in the cache has failed.
    repair_backoff: Option<Backoff>,
    /// Whether the main task has been told that the index is ready, and not yet that it is broken.
    is_announced_ready: bool,
    /// The version that serves, and since when another has been the current one.
    behind: Option<(String, Instant)>,
    /// The fault last logged, so that one which lasts is logged once.
    last_logged: Option<String>,
}

/// Starts the thread that keeps one index up to date. Each index has its own, so a store that hangs delays no other.
pub fn start(
    slot: Arc<Slot>,
    loader: Arc<Loader>,
    peers: Arc<Peers>,
    every: Duration,
    events: UnboundedSender<LifecycleEvent>,
) -> io::Result<()> {
    let reloader = Reloader {
        slot,
        loader,
        events,
        peers,
        every,
        runtime: Handle::current(),
        peer_versions: BTreeSet::new(),
        backoff: None,
        repair_backoff: None,
        is_announced_ready: false,
        behind: None,
        last_logged: None,
    };
    thread::Builder::new().name("reload".into()).spawn(move || reloader.run()).map(drop)
}

impl Reloader {
    /// Loads the first version, says when the index is ready, and then polls for as long as the process runs.
    fn run(mut self) {
        match self.poll(false).map(drop) {
            Err(fault) if !fault.may_be_temporary() => return self.notify(LifecycleEvent::Fatal(fault.into())),
            outcome => self.report(outcome),
        }
        // Readiness goes first, so that a script which has read the port finds a loaded index ready.
        self.announce_if_ready();
        self.notify(LifecycleEvent::FirstAttemptEnded);
        loop {
            self.wait(if self.is_announced_ready { self.every } else { self.every.min(WAITING_POLL) });
            self.repair();
            let catch_up = self.slot.versions.freshness.begin();
            let outcome = self.poll(catch_up.is_some());
            if let Some(number) = catch_up {
                // The cause may name the location, which is not for callers.
                let failure = match outcome {
                    Ok(true) => None,
                    Ok(false) if self.backoff.is_none() => Some("its peers have not loaded the current version"),
                    _ => Some("it cannot load the current version, and its log says why"),
                };
                self.slot.versions.freshness.end(number, failure.map(str::to_owned));
            }
            self.report(outcome.map(drop));
            self.announce_if_ready();
        }
    }

    fn refresh_peers(&self) {
        self.runtime.block_on(self.peers.refresh());
    }

    fn notify(&self, event: LifecycleEvent) {
        // Sending fails only while the process ends.
        let _ = self.events.send(event);
    }

    fn announce_if_ready(&mut self) {
        if !self.is_announced_ready && self.is_ready() {
            self.is_announced_ready = true;
            self.notify(LifecycleEvent::Ready);
        }
    }

    fn serves_broken_version(&self) -> bool {
        self.slot.versions.serving().is_some_and(|serving| serving.is_broken())
    }

    /// If a copy in the cache has failed, takes the searcher out of service and fetches the adopted version again.
    fn repair(&mut self) {
        if self.is_announced_ready && self.serves_broken_version() {
            self.is_announced_ready = false;
            self.notify(LifecycleEvent::Broken);
        }
        let adopted = self.slot.versions.all().pop();
        let Some((fault, version)) = adopted.and_then(|adopted| Some((adopted.fault()?, adopted.version.clone())))
        else {
            return self.repair_backoff = None;
        };
        if self.repair_backoff.as_ref().is_none_or(Backoff::is_over) {
            tracing::error!(index = %self.slot.name, %version, "{fault}, and is fetched again: if this recurs, replace the disk of --cache-dir");
            let outcome = self.adopt(&version);
            self.repair_backoff =
                outcome.is_err().then(|| Backoff::after(self.repair_backoff.take(), &version, self.every));
            self.report(outcome);
        }
    }

    /// Returns the name of the version that serves.
    fn served(&self) -> Option<String> {
        self.slot.versions.serving.borrow().as_ref().map(|serving| serving.version.clone())
    }

    /// An index is ready once a version serves, unless peers are still loading shards of it that nobody else holds.
    /// That happens to a searcher which starts during a rollout, since it has only the new version.
    ///
    /// Absent peers never delay readiness, since a Kubernetes Service that lists only ready searchers would make them
    /// wait for each other. A name server that has not answered does, since the peers are then unknown.
    fn is_ready(&self) -> bool {
        let Some(serving) = self.slot.versions.serving() else { return false };
        if serving.is_broken() {
            return false;
        }
        let are_names_heard = self.peers.are_names_heard();
        self.refresh_peers();
        self.peers.missing(&serving).is_empty() || (are_names_heard && !self.peers.is_any_behind(&serving))
    }

    /// Waits for `pause`, or until the serving version breaks, a peer has a new one or a request wants one. A
    /// rollout that is under way is carried on meanwhile, up to the next [meeting](agreement).
    fn wait(&self, mut pause: Duration) {
        let started = Instant::now();
        if self.slot.versions.pending_for().is_some() {
            pause = pause.min(agreement::until_meeting());
        }
        while let Some(left) = pause.checked_sub(started.elapsed()) {
            let is_settled = self.slot.versions.is_settled();
            if self.slot.versions.freshness.sleep(left.min(if is_settled { CACHE_POLL } else { PEERS_POLL })) {
                return self.loader.storage.sweep();
            }
            if !is_settled {
                self.slot.versions.reconcile(&self.peers);
            }
            self.loader.storage.sweep();
            let is_news =
                |version: &String| !self.peer_versions.contains(version) && self.slot.versions.find(version).is_none();
            if (self.is_announced_ready && self.serves_broken_version())
                || self.peers.versions(&self.slot.name).iter().any(is_news)
            {
                return;
            }
        }
    }

    /// Reads which version the store points to, and adopts it if it is not the adopted one. If the poll `is_urgent`, the
    /// peers are asked to load that version at once, and this says whether it then serves.
    fn poll(&mut self, is_urgent: bool) -> Result<bool, ReloadError> {
        self.peer_versions = self.peers.versions(&self.slot.name);
        let current = self.slot.store.current()?;
        let version = match is_urgent {
            true => current.clone(),
            false => agreement::next_version(&self.slot, current.clone(), &self.peer_versions)?,
        };
        // A backoff applies only to the version that failed.
        self.backoff.take_if(|backoff| backoff.version != version);
        if self.backoff.as_ref().is_some_and(|backoff| !backoff.is_over()) {
            return Ok(is_urgent && self.hurry(&current));
        }
        if self.slot.versions.adopted().is_none_or(|adopted| adopted.version != version || adopted.is_stand_in) {
            let outcome = self.adopt(&version);
            if outcome.as_ref().is_err_and(ReloadError::is_for_lack_of_room) {
                self.stand_in(&version);
            }
            self.backoff = outcome.is_err().then(|| Backoff::after(self.backoff.take(), &version, self.every));
            outcome?;
        }
        self.loader.storage.set_settled(&self.slot.name, true);
        let is_current = is_urgent && self.hurry(&current);
        let blocking = self.slot.versions.blocking_shards(&self.peers);
        if !blocking.is_empty() {
            return Err(ReloadError::ShardsNotHeld { named: shard::named(&blocking), version });
        }
        self.last_logged = None;
        let is_stale = self.is_left_behind(&current)?;
        self.slot.metrics.stale.set(is_stale.into());
        Ok(is_current)
    }

    /// Has the peers load the adopted version, if that is the `current` one, and says whether it then serves.
    fn hurry(&self, current: &str) -> bool {
        let versions = &self.slot.versions;
        if let Some(adopted) =
            versions.adopted().filter(|adopted| adopted.version == current && versions.pending_for().is_some())
        {
            self.runtime.block_on(self.peers.spread(&adopted));
            versions.hurry();
            versions.reconcile(&self.peers);
        }
        self.served().as_deref() == Some(current)
    }

    /// Whether updates have long been published, and none of them has come to serve.
    fn is_left_behind(&mut self, current: &str) -> Result<bool, StoreError> {
        let served = self.served().filter(|served| served != current);
        self.behind.take_if(|(version, _)| Some(&*version) != served.as_ref());
        let Some(served) = served else { return Ok(false) };
        let (_, since) = self.behind.get_or_insert_with(|| (served, Instant::now()));
        Ok(since.elapsed() > LEFT_BEHIND && self.slot.store.is_update(current)?)
    }

    /// Loads a version unless it is still in memory and sound, and hands it to the version set, which swaps to it when
    /// it is ready.
    fn adopt(&self, version: &str) -> Result<(), ReloadError> {
        let _loading = self.slot.loading.blocking_lock();
        let versions = &self.slot.versions;
        let found = versions.find(version).filter(|found| !found.is_broken() && !found.is_stand_in);
        let find_or_load = || found.map_or_else(|| self.load(version).map(Arc::new), Ok);
        let outcome = panic::catch_unwind(AssertUnwindSafe(find_or_load));
        let loaded = outcome.unwrap_or_else(|_| Err(ReloadError::Panicked(version.to_owned())))?;
        // A peer may have freed this version during the load.
        self.refresh_peers();
        versions.set_adopted(loaded);
        versions.reconcile(&self.peers);
        Ok(())
    }

    /// Adopts a version that does not fit with none of its shards. Once peers hold them all, this searcher answers
    /// through those peers. The old version would fail as soon as its other holders are replaced.
    fn stand_in(&self, version: &str) {
        let Slot { name: index, store, versions, .. } = &*self.slot;
        if self.peers.is_empty() || self.served().is_none() || versions.find(version).is_some() {
            return;
        }
        // The next attempt reports a store that has failed meanwhile.
        let Ok(outline) = store.outline(version) else { return };
        if let Ok(loaded) =
            LoadedVersion::load(&self.loader.storage, Load { index, store, version }, outline.manifest, |_| false, None)
        {
            versions.set_adopted(Arc::new(LoadedVersion { is_stand_in: true, ..loaded }));
        }
    }

    /// Makes room for this searcher's shards of a version, and loads them.
    fn load(&self, version: &str) -> Result<LoadedVersion, ReloadError> {
        let index = &self.slot.name;
        let store = &self.slot.store;
        let manifest = store.outline(version)?.manifest;
        let count = manifest.shards.len();
        let lacking = Vec::from_iter(self.loader.shards.iter().filter(|&&number| number as usize >= count));
        if !lacking.is_empty() {
            let fault = ReloadError::NoSuchShard { named: shard::named(lacking), version: version.to_owned(), count };
            // A later version may have fewer shards. This searcher must then follow its peers to it, if only to ask
            // them.
            match self.served() {
                None => return Err(fault),
                Some(_) => tracing::warn!(%index, "{fault}"),
            }
        }
        let load = Load { index, store, version };
        // What the new version shares with a superseded one stays in memory.
        let _shared = self.loader.storage.loaded(load, manifest.segments().flat_map(Segment::files));
        if self.slot.versions.pending_for().is_some() && self.slot.versions.find(version).is_none() {
            self.refresh_peers();
            self.slot.versions.supersede(&self.peers);
        }
        Ok(self.loader.load(&self.slot, version, manifest)?)
    }

    /// Logs and counts a failed poll. A store that has no version yet is not counted as a failure.
    fn report(&mut self, outcome: Result<(), ReloadError>) {
        let Err(fault) = outcome else { return };
        let index = &self.slot.name;
        let served = self.served();
        let error = fault.to_string();
        let is_unbuilt =
            served.is_none() && matches!(fault, ReloadError::Storage(StorageError::Store(StoreError::Empty(_))));
        if self.last_logged.as_ref() != Some(&fault.gist()) {
            match served {
                Some(version) => tracing::error!(%index, %version, %error, "reload failed; still serving"),
                None if is_unbuilt => tracing::warn!(%index, %error, "waiting for the first version"),
                None => tracing::error!(%index, %error, "load failed; nothing to serve yet"),
            }
            self.last_logged = Some(fault.gist());
        }
        if !is_unbuilt {
            self.slot.metrics.stale.set(1);
            self.slot.metrics.reload_failures.inc();
        }
    }
}
