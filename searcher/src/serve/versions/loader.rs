//! Loads this searcher's shards of a version: for the reload thread, for a peer, or for a later page.

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use fiber_common::archive::{Manifest, Segment};
use fiber_common::index::PointId;
use fiber_common::search::{self, Origin, Query, Scratch, Silent, Strategy};
use fiber_common::segments::Segments;
use fiber_common::store::version_name;
use tokio::task::spawn_blocking;
use tokio::time::timeout;

use crate::engine::{self, LoadedVersion};
use crate::serve::versions::catalog::Slot;
use crate::serve::versions::replaced;
use crate::storage::{Load, Storage, StorageError};

/// How many of its own points a shard is searched from before it serves.
const WARM_UP_POINTS: usize = 8;
/// How long a page waits for another load to end.
const PAGE_PATIENCE: Duration = Duration::from_secs(2);

pub struct Loader {
    pub storage: Storage,
    /// The shards to load. An empty list means all of them.
    pub shards: Vec<u32>,
}

impl Loader {
    fn is_wanted(&self, shard: u32) -> bool {
        self.shards.is_empty() || self.shards.contains(&shard)
    }

    /// Fetches, verifies and warms up. Versions that stay only for later pages give way if room is short.
    /// The caller holds [`Slot::loading`].
    pub fn load(&self, slot: &Slot, version: &str, manifest: Manifest) -> Result<LoadedVersion, StorageError> {
        let started = Instant::now();
        let index = &slot.name;
        let load = Load { index, store: &slot.store, version };
        let is_wanted = |shard| self.is_wanted(shard);
        let has_shared =
            self.storage.loaded(load, manifest.segments().flat_map(Segment::files).take(1)).iter().any(Option::is_some);
        let attempt = || LoadedVersion::load(&self.storage, load, manifest.clone(), is_wanted, slot.auditor.as_ref());
        let loaded = attempt().or_else(|fault| {
            if fault.is_for_lack_of_room() && slot.versions.free_kept() { attempt() } else { Err(fault) }
        })?;
        // An update shares what all queries read with the version that serves.
        loaded.shards.iter().flatten().filter(|_| !has_shared).for_each(|snapshot| warm_up(&snapshot.index));
        tracing::info!(%index, %version, points = loaded.points, seconds = started.elapsed().as_secs_f32(), "loaded");
        Ok(loaded)
    }

    /// Loads a version beside the one that serves, if its manifest `passes`.
    async fn load_beside(
        self: &Arc<Self>,
        slot: &Arc<Slot>,
        version: &str,
        passes: impl FnOnce(&Self, &Slot, &str, &Manifest) -> bool + Send + 'static,
    ) -> Option<Arc<LoadedVersion>> {
        let loading = Arc::clone(&slot.loading).lock_owned().await;
        if let Some(found) = slot.versions.find(version).filter(|found| !found.is_stand_in) {
            return Some(found);
        }
        let (loader, slot, version) = (Arc::clone(self), Arc::clone(slot), version.to_owned());
        let load = move || {
            let _loading = loading;
            slot.versions.serving()?;
            let manifest = slot.store.outline(&version).ok()?.manifest;
            let loaded = passes(&loader, &slot, &version, &manifest).then(|| loader.load(&slot, &version, manifest))?;
            let loaded = Arc::new(
                loaded.inspect_err(|error| tracing::warn!(index = %slot.name, %version, %error, "load failed")).ok()?,
            );
            slot.versions.add_beside(Arc::clone(&loaded));
            Some(loaded)
        };
        spawn_blocking(load).await.ok()?
    }

    /// For a peer that has read the version itself.
    pub async fn for_peer(
        self: &Arc<Self>,
        slot: &Arc<Slot>,
        version: &str,
        fingerprint: u64,
    ) -> Option<Arc<LoadedVersion>> {
        let passes = move |_: &Self, _: &Slot, _: &str, manifest: &Manifest| {
            engine::fingerprint(manifest).unwrap_or(0) == fingerprint
        };
        self.load_beside(slot, version, passes).await
    }

    /// For a page whose first came from another replica. It takes only an update that it would keep if it had served it.
    pub async fn for_page(self: &Arc<Self>, slot: &Arc<Slot>, version: &str) -> Option<Arc<LoadedVersion>> {
        let (now, kept_for) = (SystemTime::now(), slot.versions.kept_for);
        let recent = version_name(now.checked_sub(kept_for)?)..version_name(now.checked_add(kept_for)?);
        if version.len() != recent.start.len() || !recent.contains(&version.to_owned()) {
            return None;
        }
        let passes = |loader: &Self, slot: &Slot, version: &str, manifest: &Manifest| {
            let wanted = (0..).zip(&manifest.shards).filter(|&(shard, _)| loader.is_wanted(shard));
            let files = wanted.flat_map(|(_, segments)| segments).flat_map(Segment::files);
            let files = Vec::from_iter(files);
            let loaded =
                loader.storage.loaded(Load { index: &slot.name, store: &slot.store, version }, files.iter().copied());
            let lacking = files
                .iter()
                .zip(loaded)
                .filter(|(_, loaded)| loaded.is_none())
                .map(|((_, identity), _)| identity.bytes);
            slot.versions.serving().is_some_and(|serving| {
                !manifest.last_update.is_empty()
                    && serving.rebuilt_at == engine::rebuilt_at(&slot.store, version, manifest)
                    && lacking.fold(0, u64::saturating_add) <= replaced::room_beside(&serving)
            })
        };
        timeout(PAGE_PATIENCE, self.load_beside(slot, version, passes)).await.ok()?
    }
}

/// Runs a few searches to warm what all queries share. Copying and verifying have already touched every page.
fn warm_up(index: &Segments) {
    let scratch = &mut Scratch::default();
    for point in (0..index.points()).step_by(index.points().div_ceil(WARM_UP_POINTS).max(1)) {
        for strategy in [Strategy::Auto, Strategy::Guided] {
            let query = Query { strategy, ..Query::new(Origin::Like(PointId(point as u32))) };
            // An error here is about the query, and says nothing against the version.
            let _ = search::search(index, &query, scratch, &mut Silent);
        }
    }
}
