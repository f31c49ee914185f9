//! Publishes a manifest while other commands do the same.

use std::error::Error;
use std::time::{Duration, SystemTime};

use fiber_common::archive::Manifest;
use fiber_common::store::{Built, Changed, Store, StoreError, version_name};

use super::error::UpdateError;
use crate::outcome::Outcome;

/// How often a command tries to publish a version before it gives way to the others.
pub const ATTEMPTS: usize = 30;

/// One for a version of this moment.
pub fn new_name() -> String {
    version_name(SystemTime::now())
}

/// Does some work on the current version. If that fails and the version has been replaced, it may have been pruned
/// before it was held, so the work is done again on the next.
pub fn on_current<T>(store: &Store, mut work: impl FnMut(&str) -> Outcome<T>) -> Outcome<T> {
    let mut version = store.current()?;
    for _ in 1..ATTEMPTS {
        match work(&version) {
            Err(error) if is_mended_by_a_later_version(&*error) => {
                version = store.current().ok().filter(|current| *current != version).ok_or(error)?;
            }
            outcome => return outcome,
        }
    }
    work(&version)
}

/// Whether an error may come from reading a version that has just been pruned.
pub fn is_mended_by_a_later_version(error: &(dyn Error + Send + Sync + 'static)) -> bool {
    !matches!(error.downcast_ref(), Some(StoreError::Unconfirmed(..)))
        && (error.is::<StoreError>() || matches!(error.downcast_ref(), Some(UpdateError::Store(_))))
}

/// Waits for a random share of an attempt's time, so that racers fall out of step.
pub fn back_off(attempt: Duration) {
    let nanos = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().subsec_nanos();
    std::thread::sleep(attempt.min(Duration::from_secs(5)).mul_f64(f64::from(nanos % 997) / 997.0));
}

/// Stores a manifest as a version that the caller holds, and publishes it unless the pointer has left `base`.
pub fn publish_manifest(
    store: &Store,
    base: &str,
    version: &str,
    manifest: &Manifest,
    build_began: Option<SystemTime>,
    changed: Changed,
) -> Outcome<bool> {
    store.draft(version, None)?.finish(|file| manifest.write(file))?;
    let last_update = manifest.last_update.clone();
    store.note_built(version, &Built { time: SystemTime::now(), last_update, build_began, replay_since: None })?;
    store.record(version, base, changed)?;
    let is_published = store.publish_over(base, version)?;
    if !is_published {
        store.remove(version)?;
    }
    Ok(is_published)
}
