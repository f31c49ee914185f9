//! Follows a location's pointer: a new version is fetched, verified and tried beside the old one, then swapped in.

use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{io, thread};

use fiber_common::memory;
use fiber_common::search::{self, Origin, PointId, Query, Scratch, Silent, Strategy};
use fiber_common::store::StoreError;
use tokio::sync::mpsc::UnboundedSender;

use crate::engine::Snapshot;
use crate::serve::Happening;
use crate::serve::catalog::Slot;

/// The longest time between two looks while there is nothing to serve.
const WAITING_POLL: Duration = Duration::from_secs(1);
/// A version that failed is fetched again after twice as long each time, up to this.
const LONGEST_PAUSE: Duration = Duration::from_secs(300);
/// Stored points that a version must search from before it serves.
const TRIAL_POINTS: usize = 8;

#[derive(Debug, thiserror::Error)]
enum Fault {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("version {version:?} needs {bytes} bytes of memory and {room} are free: give the searcher more")]
    TooLarge { version: String, bytes: u64, room: u64 },
    #[error("version {0:?} could not be loaded and searched, which is a bug: publish another")]
    Panicked(String),
}

impl Fault {
    fn may_pass(&self) -> bool {
        matches!(self, Self::Store(StoreError::Empty(_) | StoreError::Missing(..) | StoreError::Io(..)))
    }
}

struct Setback {
    version: String,
    at: Instant,
    pause: Duration,
}

struct Reloader {
    slot: Arc<Slot>,
    every: Duration,
    setback: Option<Setback>,
    /// The fault last logged, so that one which lasts is logged once.
    logged: Option<String>,
}

/// Each index has a thread of its own, so a store that hangs delays no other.
pub fn start(slot: Arc<Slot>, every: Duration, tell: UnboundedSender<Happening>) -> io::Result<()> {
    let mut reloader = Reloader { slot, every, setback: None, logged: None };
    // Telling fails only while the process ends.
    let tell = move |happening| drop(tell.send(happening));
    let follow = move || {
        match reloader.look() {
            Err(fault) if !fault.may_pass() => return tell(Happening::Unfit(fault.into())),
            outcome => reloader.report(outcome),
        }
        if reloader.served().is_some() {
            tell(Happening::Loaded);
            tell(Happening::Tried);
        } else {
            tell(Happening::Tried);
            while reloader.served().is_none() {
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
        self.slot.served.borrow().as_ref().map(|snapshot| snapshot.version.clone())
    }

    fn look_after(&mut self, pause: Duration) {
        thread::sleep(pause);
        let outcome = self.look();
        self.report(outcome);
    }

    fn look(&mut self) -> Result<(), Fault> {
        let version = self.slot.store.current()?;
        self.setback.take_if(|setback| setback.version != version);
        if self.setback.as_ref().is_some_and(|setback| setback.at.elapsed() < setback.pause) {
            return Ok(());
        }
        if self.served().as_ref() != Some(&version) {
            let started = Instant::now();
            let loaded = panic::catch_unwind(AssertUnwindSafe(|| self.load(&version)));
            let pause = self.setback.take().map_or(self.every, |setback| 2 * setback.pause).min(LONGEST_PAUSE);
            match loaded.unwrap_or_else(|_| Err(Fault::Panicked(version.clone()))) {
                Ok(snapshot) => self.swap(snapshot, started.elapsed()),
                Err(fault) => {
                    self.setback = Some(Setback { version, at: Instant::now(), pause });
                    return Err(fault);
                }
            }
        }
        self.logged = None;
        self.slot.metrics.stale.set(0);
        Ok(())
    }

    fn load(&self, version: &str) -> Result<Snapshot, Fault> {
        // The kernel answers a load that does not fit by killing the process, and the old version with it.
        let bytes = self.slot.store.label(version, None)?.bytes;
        if let Some(room) = memory::room().filter(|&room| room < bytes) {
            return Err(Fault::TooLarge { version: version.to_owned(), bytes, room });
        }
        // Copying and verifying touch every page. These searches warm what all queries share.
        let (index, scratch) = (self.slot.store.load(version, None)?, &mut Scratch::default());
        for point in (0..index.points()).step_by(index.points().div_ceil(TRIAL_POINTS).max(1)) {
            for strategy in [Strategy::Auto, Strategy::Guided] {
                let query = Query { strategy, ..Query::new(Origin::Like(PointId(point as u32))) };
                // A refusal is about the query.
                let _ = search::search(&index, &query, scratch, &mut Silent);
            }
        }
        Ok(Snapshot { name: self.slot.name.clone(), version: version.to_owned(), index })
    }

    fn swap(&self, snapshot: Snapshot, took: Duration) {
        let (new, index) = (Arc::new(snapshot), &self.slot.name);
        let old = self.slot.served.send_replace(Some(Arc::clone(&new)));
        self.slot.metrics.swapped(old.as_deref(), &new);
        tracing::info!(%index, version = %new.version, points = new.index.points(), seconds = took.as_secs_f32(), "loaded");
        let Some(old) = old else { return };
        let (before, after) = (old.index.schema().dimensions, new.index.schema().dimensions);
        if before != after {
            tracing::warn!(%index, before, after, "the new version has other dimensions");
        }
        // Unmapping gigabytes takes too long to fall to the last query. Without a thread it does, which is still right.
        let _ = thread::Builder::new().name("retire".into()).spawn(move || {
            while Arc::strong_count(&old) > 1 {
                thread::sleep(Duration::from_millis(10));
            }
        });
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
