//! What several commands do with versions: name them, publish them in a race, and list them.

use std::error::Error;
use std::time::{Duration, SystemTime};

use chrono::{DateTime, Datelike, Timelike, Utc};
use fiber_common::archive::Manifest;
use fiber_common::store::{Built, Changed, Store, StoreError};
use fiber_indexer::update::UpdateError;

use super::{Outcome, say};

/// How often a command tries to publish a version before it gives way to the others.
pub const ATTEMPTS: usize = 30;

/// A name that sorts by time, and that builds started in the same second do not share.
pub fn new_name() -> String {
    let since = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    let now = DateTime::from_timestamp(since.as_secs() as i64, 0).unwrap_or_default();
    let date = now.year() * 10_000 + (now.month() * 100 + now.day()) as i32;
    let time = now.time();
    format!("{date}T{:02}{:02}{:02}Z-{:09}", time.hour(), time.minute(), time.second(), since.subsec_nanos())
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

pub fn say_if_compaction_is_due(manifest: &Manifest) -> Outcome {
    if manifest.is_compaction_due() {
        say("compaction is due, since updates have changed over a fifth of the points: run `fiber-indexer compact`")?;
    }
    Ok(())
}

/// Works whatever state the current version and the pointer are in, since that is when it is needed.
pub fn list(store: &Store) -> Outcome {
    let versions = store.versions()?;
    let current = match store.current() {
        Err(error @ (StoreError::Empty(_) | StoreError::Pointer(_))) if !versions.is_empty() => {
            tracing::warn!("no version is current: {error}");
            None
        }
        other => Some(other?),
    };
    say("written (UTC)                 bytes  version")?;
    for version in versions {
        let mark = if Some(&version.name) == current.as_ref() { " (current)" } else { "" };
        let shards = match (version.shards.first(), version.check_complete()) {
            (None, _) => String::new(),
            (Some(first), Ok(())) => format!(" ({} shards)", first.count()),
            (_, Err(StoreError::Incomplete { count, .. })) => format!(" ({} of {count} shards)", version.shards.len()),
            _ => " (shards of several builds)".to_owned(),
        };
        say(format_args!("{}  {:>14}  {}{shards}{mark}", to_the_second(version.written), version.bytes, version.name))?;
    }
    Ok(())
}

pub fn to_the_second(time: SystemTime) -> String {
    let seconds = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs();
    DateTime::<Utc>::from_timestamp(seconds as i64, 0).unwrap_or_default().naive_utc().to_string()
}
