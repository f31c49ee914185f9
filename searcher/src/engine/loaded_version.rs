//! What a process has in memory of one version of one index.

use std::sync::Arc;

use fiber_common::schema::Schema;
use fiber_common::store::{Outline, Store, StoreError};
use fiber_proto::v1;

use crate::engine::{Auditor, Snapshot};
use crate::wire;

/// One version of an index, with those of its shards that this process has loaded.
pub struct LoadedVersion {
    /// The name under which the index is served.
    pub name: String,
    pub version: String,
    /// The schema and the number of points describe the whole version, including shards that are elsewhere.
    pub schema: Schema,
    pub points: u64,
    /// Each shard has an entry, which is `None` if it is not loaded here. An unsharded version counts as one shard.
    pub shards: Vec<Option<Arc<Snapshot>>>,
}

impl LoadedVersion {
    /// Loads all of the version named, or else of the current one.
    pub fn open(name: &str, location: &str, version: Option<&str>) -> Result<Self, StoreError> {
        let store = Store::open(location)?;
        let version = version.map_or_else(|| store.current(), |version| Ok(version.to_owned()))?;
        Self::load(name, &store, &version, store.outline(&version)?, |_| true, None)
    }

    /// Loads the shards whose numbers are wanted.
    pub fn load(
        name: &str,
        store: &Store,
        version: &str,
        outline: Outline,
        is_wanted: impl Fn(u32) -> bool,
        auditor: Option<&Arc<dyn Auditor>>,
    ) -> Result<Self, StoreError> {
        let name = name.to_owned();
        let version = version.to_owned();
        let mut shards = Vec::new();
        let mut points = 0;
        for (number, archive) in (0..).zip(&outline.archives) {
            let index = is_wanted(number).then(|| store.load(&version, archive.shard())).transpose()?;
            points += index.as_ref().map_or(archive.points.into(), |index| index.points() as u64);
            let snapshot = |index| Snapshot {
                name: name.clone(),
                version: version.clone(),
                index,
                auditor: auditor.cloned(),
                is_retired: false.into(),
            };
            shards.push(index.map(snapshot).map(Arc::new));
        }
        Ok(Self { name, version, schema: outline.schema, points, shards })
    }

    /// The one archive, if that is all of the version and it is here. Nothing then needs merging.
    pub fn whole(&self) -> Option<&Arc<Snapshot>> {
        if let [only] = &self.shards[..] { only.as_ref() } else { None }
    }

    pub fn shard_count(&self) -> u32 {
        self.shards.len() as u32
    }

    pub fn shard(&self, number: u32) -> Option<&Arc<Snapshot>> {
        self.shards.get(number as usize)?.as_ref()
    }

    /// The numbers of the shards that are here.
    pub fn held(&self) -> impl Iterator<Item = u32> {
        (0..self.shard_count()).filter(|&number| self.shard(number).is_some())
    }

    /// Returns the part of the index's description that needs no shard.
    pub fn outline(&self) -> v1::DescribeIndexResponse {
        wire::schema::description(&self.name, &self.version, &self.schema, self.points, self.shard_count())
    }
}
