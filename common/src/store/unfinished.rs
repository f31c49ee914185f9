//! What a process must undo if it is told to stop: its drafts, uploads, holds and copies.
//!
//! A build spends minutes in loops that cannot return early, so another thread undoes these and then ends the process.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError, RwLock, RwLockReadGuard};
use std::thread;

type Undo = Box<dyn FnOnce() + Send>;

static UNDOS: Mutex<BTreeMap<u64, Undo>> = Mutex::new(BTreeMap::new());
static NEXT: AtomicU64 = AtomicU64::new(0);
/// Is shared by steps that must happen whole or not at all, and taken for good by [`abandon`].
static STEPS: RwLock<()> = RwLock::new(());
static IS_ABANDONED: AtomicBool = AtomicBool::new(false);
static HAS_PUBLISHED: AtomicBool = AtomicBool::new(false);

/// Some work that is undone if the process is stopped before this is dropped.
#[derive(Debug)]
pub struct Unfinished(u64);

impl Unfinished {
    /// Begins some work, unless the process is stopping. `begin` also gives what undoes it.
    pub fn begin<T, U: FnOnce() + Send + 'static, E>(
        begin: impl FnOnce() -> Result<(T, U), E>,
    ) -> Result<(T, Self), E> {
        let _step = step();
        let (work, undo) = begin()?;
        let number = NEXT.fetch_add(1, Ordering::Relaxed);
        UNDOS.lock().unwrap_or_else(PoisonError::into_inner).insert(number, Box::new(undo));
        Ok((work, Self(number)))
    }
}

impl Drop for Unfinished {
    fn drop(&mut self) {
        UNDOS.lock().unwrap_or_else(PoisonError::into_inner).remove(&self.0);
    }
}

/// Never returns once the process is stopping.
pub fn wait_if_abandoned() {
    while IS_ABANDONED.load(Ordering::SeqCst) {
        thread::park();
    }
}

/// The process is not stopped until this is dropped.
pub(super) fn step() -> RwLockReadGuard<'static, ()> {
    wait_if_abandoned();
    STEPS.read().unwrap_or_else(PoisonError::into_inner)
}

pub(super) fn note_published() {
    HAS_PUBLISHED.store(true, Ordering::SeqCst);
}

/// Keeps any pointer from moving, and undoes all unfinished work. It says whether a pointer had been moved before.
pub fn abandon() -> bool {
    IS_ABANDONED.store(true, Ordering::SeqCst);
    std::mem::forget(STEPS.write());
    let undos = std::mem::take(&mut *UNDOS.lock().unwrap_or_else(PoisonError::into_inner));
    undos.into_values().rev().for_each(|undo| undo());
    HAS_PUBLISHED.load(Ordering::SeqCst)
}
