//! Which version to load while updates come faster than peers can agree on one.
//!
//! Searchers that each took the latest would never hold the same. So one that is behind takes the newest update that a peer
//! holds, and one that is ahead waits. But `prune` may remove that update before the others have read it. So at the same
//! moments by the clock, the *meetings*, all that still wait take the latest.

use std::collections::BTreeSet;
use std::time::{Duration, SystemTime};

use fiber_common::store::StoreError;

use crate::serve::versions::catalog::Slot;

const BETWEEN_MEETINGS: Duration = Duration::from_secs(5);

fn since_meeting() -> Duration {
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    Duration::from_nanos((now.as_nanos() % BETWEEN_MEETINGS.as_nanos()) as u64)
}

pub(super) fn until_meeting() -> Duration {
    BETWEEN_MEETINGS - since_meeting()
}

/// The version to adopt, where the store points to the `current` one and peers hold some others.
pub(super) fn next_version(slot: &Slot, current: String, of_peers: &BTreeSet<String>) -> Result<String, StoreError> {
    let Slot { store, versions, .. } = slot;
    let adopted = versions.adopted().filter(|adopted| !adopted.is_stand_in && adopted.version != current);
    let Some(adopted) = adopted.filter(|_| !of_peers.is_empty()) else { return Ok(current) };
    let is_due = versions.pending_for().is_some_and(|waited| waited > since_meeting());
    if is_due || !store.is_update(&current)? {
        return Ok(current);
    }
    let (since, is_whole) = store.published_since(&adopted.version)?;
    let has_rolled_back = || (store.built_time(&current), &current) < (adopted.built_at, &adopted.version);
    if !is_whole && has_rolled_back() {
        return Ok(current);
    }
    match since.into_iter().find(|version| of_peers.contains(version) && versions.find(version).is_none()) {
        Some(held) if store.version(&held)?.is_some() => Ok(held),
        _ if versions.pending_for().is_some() => Ok(adopted.version.clone()),
        _ => Ok(current),
    }
}
