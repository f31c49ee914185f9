//! Which replaced versions stay in memory, so that the later pages of a query can come from the version of its first.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use crate::engine::LoadedVersion;
use crate::storage::Archive;

/// What they may take together, beyond what they share with the serving version: a tenth of that, or else the least.
const ONE_IN: u64 = 10;
const LEAST_BYTES: u64 = 64 << 20;
/// Peers are told of each.
const MOST: usize = 256;

fn bytes(archive: &Archive) -> u64 {
    archive.resident_bytes.max(archive.cached_bytes)
}

/// The bytes that may be kept beside a version.
pub(super) fn room_beside(serving: &LoadedVersion) -> u64 {
    (serving.archives().map(|archive| bytes(archive)).sum::<u64>() / ONE_IN).max(LEAST_BYTES)
}

/// The positions of those of some versions, the oldest first, that stay. The named go first, and then the newest.
pub(super) fn kept<'a>(
    serving: &LoadedVersion,
    replaced: impl Iterator<Item = (usize, &'a LoadedVersion)>,
) -> Vec<usize> {
    let is_update = |old: &LoadedVersion| old.rebuilt_at == serving.rebuilt_at && old.version != serving.version;
    let mut candidates = Vec::from_iter(replaced.filter(|(_, old)| is_update(old) && !old.is_stand_in));
    candidates.sort_by_cached_key(|&(at, old)| (old.is_named.load(Ordering::Relaxed), at));
    let mut room = room_beside(serving);
    let mut counted = HashSet::<_>::from_iter(serving.archives().map(Arc::as_ptr));
    let fits = |(_, old): &(usize, &LoadedVersion)| {
        let own = Vec::from_iter(old.archives().filter(|archive| !counted.contains(&Arc::as_ptr(archive))));
        // Each version has a bit of its own for each stored point.
        let parts = old.shards.iter().flatten().flat_map(|shard| shard.index.parts());
        let cost = own.iter().map(|archive| bytes(archive)).chain(parts.map(|part| part.points() as u64 / 8)).sum();
        let Some(left) = room.checked_sub(cost) else { return false };
        room = left;
        counted.extend(own.into_iter().map(Arc::as_ptr));
        true
    };
    candidates.into_iter().rev().filter(fits).take(MOST).map(|(at, _)| at).collect()
}
