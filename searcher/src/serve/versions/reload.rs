//! Polls an index's store for a newly published version, and loads it beside the one that serves.
//!
//! The loaded version goes into the index's `VersionSet`, which makes the swap. If a load fails, the old version goes
//! on serving.

use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{io, thread};

use fiber_common::index::{Index, PointId};
use fiber_common::memory;
use fiber_common::search::{self, Origin, Query, Scratch, Silent, Strategy};
use fiber_common::shard;
use fiber_common::store::StoreError;
use tokio::runtime::Handle;
use tokio::sync::mpsc::UnboundedSender;

use crate::engine::LoadedVersion;
use crate::serve::LifecycleEvent;
use crate::serve::cluster::peers::Peers;
use crate::serve::versions::catalog::Slot;

/// The longest time between two polls of the store while there is nothing to serve.
const WAITING_POLL: Duration = Duration::from_secs(1);
/// A version that failed is fetched again after twice as long each time, up to this.
const LONGEST_PAUSE: Duration = Duration::from_secs(300);
/// The time between two checks of whether a rollout can swap or free a version.
const PEERS_POLL: Duration = Duration::from_millis(50);
/// How many of its own points a shard is searched from before it serves.
const WARM_UP_POINTS: usize = 8;

#[derive(Debug, thiserror::Error)]
enum ReloadError {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("version {version:?} needs {bytes} bytes of memory and {room} are free: give the searcher more")]
    TooLarge { version: String, bytes: u64, room: u64 },
    #[error("--shards names {named}, and version {version:?} has {count}, counted from 0: name only those")]
    NoSuchShard { named: String, version: String, count: usize },
    #[error("no searcher in sight holds {named} of version {version:?}: start one with those --shards, or roll back")]
    ShardsNotHeld { named: String, version: String },
    #[error("version {0:?} could not be loaded and searched, which is a bug: publish another")]
    Panicked(String),
}

impl ReloadError {
    /// Whether waiting may mend it. Any other error in the first attempt stops the searcher.
    fn may_be_temporary(&self) -> bool {
        use StoreError::{Empty, Incomplete, Io, Missing};
        matches!(self, Self::Store(Empty(_) | Missing(..) | Incomplete { .. } | Io(..)))
    }
}

/// A version that failed to load, and how long to wait before the next attempt.
struct Backoff {
    version: String,
    failed_at: Instant,
    pause: Duration,
}

struct Reloader {
    slot: Arc<Slot>,
    peers: Arc<Peers>,
    /// The shards to load. An empty list means all of them.
    shards: Vec<u32>,
    /// The time between two polls of the store.
    every: Duration,
    backoff: Option<Backoff>,
    /// The fault last logged, so that one which lasts is logged once.
    last_logged: Option<String>,
}

/// Starts the thread that keeps one index up to date. Each index has its own, so a store that hangs delays no other.
pub fn start(
    slot: Arc<Slot>,
    peers: Arc<Peers>,
    shards: Vec<u32>,
    every: Duration,
    events: UnboundedSender<LifecycleEvent>,
) -> io::Result<()> {
    let reloader = Reloader { slot, peers, shards, every, backoff: None, last_logged: None };
    // Sending fails only while the process ends.
    let notify = move |event| drop(events.send(event));
    let runtime = Handle::current();
    thread::Builder::new().name("reload".into()).spawn(move || reloader.run(&runtime, notify)).map(drop)
}

impl Reloader {
    /// Loads the first version, says when the index is ready, and then polls for as long as the process runs.
    fn run(mut self, runtime: &Handle, notify: impl Fn(LifecycleEvent)) {
        match self.poll() {
            Err(fault) if !fault.may_be_temporary() => return notify(LifecycleEvent::Fatal(fault.into())),
            outcome => self.report(outcome),
        }
        // Readiness goes first, so that a script which has read the port finds a loaded index ready.
        let is_ready = self.is_ready(runtime);
        if is_ready {
            notify(LifecycleEvent::Ready);
        }
        notify(LifecycleEvent::FirstAttemptEnded);
        if !is_ready {
            while !self.is_ready(runtime) {
                self.poll_after(self.every.min(WAITING_POLL));
            }
            notify(LifecycleEvent::Ready);
        }
        loop {
            self.poll_after(self.every);
        }
    }

    /// Returns the name of the version that serves.
    fn served(&self) -> Option<String> {
        self.slot.versions.serving.borrow().as_ref().map(|serving| serving.version.clone())
    }

    /// An index is ready once a version serves, unless peers are still loading shards of it that nobody else holds.
    /// That happens to a searcher which starts during a rollout, since it has only the new version.
    ///
    /// Absent peers never delay readiness. A Kubernetes Service lists only ready searchers, which would otherwise wait
    /// for each other.
    fn is_ready(&self, runtime: &Handle) -> bool {
        let Some(serving) = self.slot.versions.serving.borrow().clone() else { return false };
        runtime.block_on(self.peers.refresh());
        self.peers.missing(&serving).is_empty() || !self.peers.is_any_behind(&serving)
    }

    /// Waits for `pause`, and then polls the store. A rollout that is under way is carried on during the wait.
    fn poll_after(&mut self, pause: Duration) {
        let started = Instant::now();
        while !self.slot.versions.is_settled() && started.elapsed() < pause {
            thread::sleep(PEERS_POLL.min(pause));
            self.slot.versions.reconcile(&self.peers);
        }
        thread::sleep(pause.saturating_sub(started.elapsed()));
        let outcome = self.poll();
        self.report(outcome);
    }

    /// Reads which version the store points to, and adopts it if it is not the adopted one.
    fn poll(&mut self) -> Result<(), ReloadError> {
        let version = self.slot.store.current()?;
        // A backoff applies only to the version that failed.
        self.backoff.take_if(|backoff| backoff.version != version);
        if self.backoff.as_ref().is_some_and(|backoff| backoff.failed_at.elapsed() < backoff.pause) {
            return Ok(());
        }
        if self.slot.versions.adopted().as_ref() != Some(&version) {
            self.adopt(&version)?;
        }
        let blocking = self.slot.versions.blocking_shards(&self.peers);
        if !blocking.is_empty() {
            return Err(ReloadError::ShardsNotHeld { named: shard::named(&blocking), version });
        }
        self.last_logged = None;
        self.slot.metrics.stale.set(0);
        Ok(())
    }

    /// Loads a version unless it is still in memory, and hands it to the version set, which swaps to it when it is
    /// ready. A failure starts a backoff, or doubles it.
    fn adopt(&mut self, version: &str) -> Result<(), ReloadError> {
        let versions = &self.slot.versions;
        let find_or_load = || versions.find(version).map_or_else(|| self.load(version).map(Arc::new), Ok);
        let outcome = panic::catch_unwind(AssertUnwindSafe(find_or_load))
            .unwrap_or_else(|_| Err(ReloadError::Panicked(version.to_owned())));
        let earlier_backoff = self.backoff.take();
        match outcome {
            Ok(loaded) => {
                versions.set_adopted(loaded);
                versions.reconcile(&self.peers);
                Ok(())
            }
            Err(fault) => {
                let pause = earlier_backoff.map_or(self.every, |backoff| 2 * backoff.pause).min(LONGEST_PAUSE);
                self.backoff = Some(Backoff { version: version.to_owned(), failed_at: Instant::now(), pause });
                Err(fault)
            }
        }
    }

    /// Fetches, verifies and warms up this searcher's shards of a version.
    fn load(&self, version: &str) -> Result<LoadedVersion, ReloadError> {
        let started = Instant::now();
        let index = &self.slot.name;
        let outline = self.slot.store.outline(version)?;
        let count = outline.archives.len();
        let lacking = Vec::from_iter(self.shards.iter().filter(|&&number| number as usize >= count));
        if !lacking.is_empty() {
            let fault = ReloadError::NoSuchShard { named: shard::named(lacking), version: version.to_owned(), count };
            // A later version may have fewer shards. This searcher must then follow its peers to it, if only to ask
            // them.
            match self.served() {
                None => return Err(fault),
                Some(_) => tracing::warn!(%index, "{fault}"),
            }
        }
        let is_wanted = |number| self.shards.is_empty() || self.shards.contains(&number);
        // The kernel answers a load that does not fit by killing the process, and the old version with it.
        let bytes =
            (0..).zip(&outline.archives).filter(|(number, _)| is_wanted(*number)).map(|(_, its)| its.bytes).sum();
        if let Some(room) = memory::room().filter(|&room| room < bytes) {
            return Err(ReloadError::TooLarge { version: version.to_owned(), bytes, room });
        }
        let loaded =
            LoadedVersion::load(index, &self.slot.store, version, outline, is_wanted, self.slot.auditor.as_ref())?;
        loaded.shards.iter().flatten().for_each(|snapshot| warm_up(&snapshot.index));
        tracing::info!(%index, %version, points = loaded.points, seconds = started.elapsed().as_secs_f32(), "loaded");
        Ok(loaded)
    }

    /// Logs and counts a failed poll. A store that has no version yet is not counted as a failure.
    fn report(&mut self, outcome: Result<(), ReloadError>) {
        let Err(fault) = outcome else { return };
        let index = &self.slot.name;
        let served = self.served();
        let error = fault.to_string();
        let is_unbuilt = served.is_none() && matches!(fault, ReloadError::Store(StoreError::Empty(_)));
        if self.last_logged.as_ref() != Some(&error) {
            match served {
                Some(version) => tracing::error!(%index, %version, %error, "reload failed; still serving"),
                None if is_unbuilt => tracing::warn!(%index, %error, "waiting for the first version"),
                None => tracing::error!(%index, %error, "load failed; nothing to serve yet"),
            }
            self.last_logged = Some(error);
        }
        if !is_unbuilt {
            self.slot.metrics.stale.set(1);
            self.slot.metrics.reload_failures.inc();
        }
    }
}

/// Runs a few searches to warm what all queries share. Copying and verifying have already touched every page.
fn warm_up(index: &Index) {
    let scratch = &mut Scratch::default();
    for point in (0..index.points()).step_by(index.points().div_ceil(WARM_UP_POINTS).max(1)) {
        for strategy in [Strategy::Auto, Strategy::Guided] {
            let query = Query { strategy, ..Query::new(Origin::Like(PointId(point as u32))) };
            // An error here is about the query, and says nothing against the version.
            let _ = search::search(index, &query, scratch, &mut Silent);
        }
    }
}
