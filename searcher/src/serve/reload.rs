//! Follows a location's pointer: a new version is fetched, verified and tried beside the old one, then shelved.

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

use crate::engine::Holding;
use crate::serve::Happening;
use crate::serve::catalog::Slot;
use crate::serve::peers::Peers;

/// The longest time between two looks while there is nothing to serve.
const WAITING_POLL: Duration = Duration::from_secs(1);
/// A version that failed is fetched again after twice as long each time, up to this.
const LONGEST_PAUSE: Duration = Duration::from_secs(300);
/// The time between two looks at the peers, while a rollout or the start waits for them.
const PEERS_POLL: Duration = Duration::from_millis(50);
/// Stored points that a version must search from before it serves.
const TRIAL_POINTS: usize = 8;

#[derive(Debug, thiserror::Error)]
enum Fault {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("version {version:?} needs {bytes} bytes of memory and {room} are free: give the searcher more")]
    TooLarge { version: String, bytes: u64, room: u64 },
    #[error("--shards names {named}, and version {version:?} has {count}, counted from 0: name only those")]
    NoSuchShard { named: String, version: String, count: usize },
    #[error("no searcher in sight holds {named} of version {version:?}: start one with those --shards, or roll back")]
    Unheld { named: String, version: String },
    #[error("version {0:?} could not be loaded and searched, which is a bug: publish another")]
    Panicked(String),
}

impl Fault {
    fn may_pass(&self) -> bool {
        use StoreError::{Empty, Incomplete, Io, Missing};
        matches!(self, Self::Store(Empty(_) | Missing(..) | Incomplete { .. } | Io(..)))
    }
}

struct Setback {
    version: String,
    at: Instant,
    pause: Duration,
}

struct Reloader {
    slot: Arc<Slot>,
    peers: Arc<Peers>,
    /// Empty for all.
    shards: Vec<u32>,
    every: Duration,
    setback: Option<Setback>,
    /// The fault last logged, so that one which lasts is logged once.
    logged: Option<String>,
}

/// Each index has a thread of its own, so a store that hangs delays no other.
pub fn start(
    slot: Arc<Slot>,
    peers: Arc<Peers>,
    shards: Vec<u32>,
    every: Duration,
    tell: UnboundedSender<Happening>,
) -> io::Result<()> {
    let mut reloader = Reloader { slot, peers, shards, every, setback: None, logged: None };
    // Telling fails only while the process ends.
    let tell = move |happening| drop(tell.send(happening));
    let runtime = Handle::current();
    let follow = move || {
        match reloader.look() {
            Err(fault) if !fault.may_pass() => return tell(Happening::Unfit(fault.into())),
            outcome => reloader.report(outcome),
        }
        let is_ready = reloader.is_ready(&runtime);
        if is_ready {
            tell(Happening::Loaded);
        }
        tell(Happening::Tried);
        if !is_ready {
            while !reloader.is_ready(&runtime) {
                reloader.look_after(every.min(WAITING_POLL));
            }
            tell(Happening::Loaded);
        }
        loop {
            reloader.look_after(every);
        }
    };
    thread::Builder::new().name("reload".into()).spawn(follow).map(drop)
}

impl Reloader {
    fn served(&self) -> Option<String> {
        self.slot.shelf.front.borrow().as_ref().map(|front| front.version.clone())
    }

    /// Absent peers never delay this, or searchers that a Service lists only when ready would wait for each other. But
    /// a searcher that starts during a rollout has only the new version, and waits for the peers that are loading it.
    fn is_ready(&self, runtime: &Handle) -> bool {
        let Some(front) = self.slot.shelf.front.borrow().clone() else { return false };
        runtime.block_on(self.peers.refresh());
        self.peers.missing(&front).is_empty() || !self.peers.is_any_behind(&front)
    }

    fn look_after(&mut self, pause: Duration) {
        let started = Instant::now();
        while !self.slot.shelf.is_settled() && started.elapsed() < pause {
            thread::sleep(PEERS_POLL.min(pause));
            self.slot.shelf.settle(&self.peers);
        }
        thread::sleep(pause.saturating_sub(started.elapsed()));
        let outcome = self.look();
        self.report(outcome);
    }

    fn look(&mut self) -> Result<(), Fault> {
        let version = self.slot.store.current()?;
        self.setback.take_if(|setback| setback.version != version);
        if self.setback.as_ref().is_some_and(|setback| setback.at.elapsed() < setback.pause) {
            return Ok(());
        }
        let shelf = &self.slot.shelf;
        if shelf.published().as_ref() != Some(&version) {
            let load = || shelf.find(&version).map_or_else(|| self.load(&version).map(Arc::new), Ok);
            let loaded = panic::catch_unwind(AssertUnwindSafe(load));
            let pause = self.setback.take().map_or(self.every, |setback| 2 * setback.pause).min(LONGEST_PAUSE);
            match loaded.unwrap_or_else(|_| Err(Fault::Panicked(version.clone()))) {
                Ok(holding) => {
                    shelf.put(holding);
                    shelf.settle(&self.peers);
                }
                Err(fault) => {
                    self.setback = Some(Setback { version, at: Instant::now(), pause });
                    return Err(fault);
                }
            }
        }
        let unheld = shelf.unheld(&self.peers);
        if !unheld.is_empty() {
            return Err(Fault::Unheld { named: shard::named(&unheld), version });
        }
        self.logged = None;
        self.slot.metrics.stale.set(0);
        Ok(())
    }

    fn load(&self, version: &str) -> Result<Holding, Fault> {
        let (started, index, outline) = (Instant::now(), &self.slot.name, self.slot.store.outline(version)?);
        let count = outline.archives.len();
        let lacking = Vec::from_iter(self.shards.iter().filter(|&&number| number as usize >= count));
        if !lacking.is_empty() {
            let fault = Fault::NoSuchShard { named: shard::named(lacking), version: version.to_owned(), count };
            // A later version may have fewer shards. This searcher must then follow its peers to it, if only to ask them.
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
            return Err(Fault::TooLarge { version: version.to_owned(), bytes, room });
        }
        let holding = Holding::load(index, &self.slot.store, version, outline, is_wanted)?;
        holding.shards.iter().flatten().for_each(|snapshot| try_out(&snapshot.index));
        tracing::info!(%index, %version, points = holding.points, seconds = started.elapsed().as_secs_f32(), "loaded");
        Ok(holding)
    }

    fn report(&mut self, outcome: Result<(), Fault>) {
        let Err(fault) = outcome else { return };
        let (index, served, error) = (&self.slot.name, self.served(), fault.to_string());
        let is_unbuilt = served.is_none() && matches!(fault, Fault::Store(StoreError::Empty(_)));
        if self.logged.as_ref() != Some(&error) {
            match served {
                Some(version) => tracing::error!(%index, %version, %error, "reload failed; still serving"),
                None if is_unbuilt => tracing::warn!(%index, %error, "waiting for the first version"),
                None => tracing::error!(%index, %error, "load failed; nothing to serve yet"),
            }
            self.logged = Some(error);
        }
        if !is_unbuilt {
            self.slot.metrics.stale.set(1);
            self.slot.metrics.reload_failures.inc();
        }
    }
}

/// Copying and verifying touch every page. These searches warm what all queries share.
fn try_out(index: &Index) {
    let scratch = &mut Scratch::default();
    for point in (0..index.points()).step_by(index.points().div_ceil(TRIAL_POINTS).max(1)) {
        for strategy in [Strategy::Auto, Strategy::Guided] {
            let query = Query { strategy, ..Query::new(Origin::Like(PointId(point as u32))) };
            // A refusal is about the query.
            let _ = search::search(index, &query, scratch, &mut Silent);
        }
    }
}
