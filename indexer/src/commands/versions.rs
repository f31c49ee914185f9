//! What several commands say of versions.

use std::time::SystemTime;

use chrono::{DateTime, Utc};
use fiber_common::archive::Manifest;
use fiber_common::store::{Store, StoreError};

use super::{Outcome, say};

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
