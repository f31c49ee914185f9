//! What a process has in memory of one version of one index.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::SystemTime;

use fiber_common::archive::{Manifest, Segment};
use fiber_common::index::DiskFault;
use fiber_common::schema::Schema;
use fiber_common::store::{Store, StoreError};
use fiber_proto::v1;

use crate::engine::{Auditor, Snapshot};
use crate::storage::{Archive, Load, Storage, StorageError};
use crate::wire;

/// One version of an index, with those of its shards that this process has loaded.
pub struct LoadedVersion {
    /// The name under which the index is served.
    pub name: String,
    pub version: String,
    /// The schema and the number of points describe the whole version, including shards that are elsewhere.
    pub schema: Schema,
    pub points: u64,
    pub built_at: Option<SystemTime>,
    /// When the build that it comes from began. An index that a writer created has had none.
    pub rebuilt_at: Option<SystemTime>,
    pub model: String,
    /// The checksums of its first archive, which no caller is told. Its updates have the same.
    pub fingerprint: Option<u64>,
    /// Whether it could not be loaded, and only leads to the shards that peers hold.
    pub is_stand_in: bool,
    /// Whether a request has asked for it by its name, as a later page does.
    pub is_named: AtomicBool,
    /// Each shard has an entry, which is `None` if it is not loaded here. An unsharded version counts as one shard.
    pub shards: Vec<Option<Arc<Snapshot>>>,
}

/// See [`LoadedVersion::fingerprint`].
pub fn fingerprint(manifest: &Manifest) -> Option<u64> {
    let [high, low] = manifest.segments().next()?.identity.checksums;
    Some(u64::from(high) << 32 | u64::from(low))
}

/// See [`LoadedVersion::rebuilt_at`].
pub fn rebuilt_at(store: &Store, version: &str, manifest: &Manifest) -> Option<SystemTime> {
    store.build_began(version, manifest).ok()?.filter(|&time| time != SystemTime::UNIX_EPOCH)
}

impl LoadedVersion {
    /// Loads all of the version named, or else of the current one.
    pub fn open(name: &str, storage: &Storage, location: &str, version: Option<&str>) -> Result<Self, StorageError> {
        let store = &Store::open(location)?;
        let version = &version.map_or_else(|| store.current(), |version| Ok(version.to_owned()))?;
        Self::load(storage, Load { index: name, store, version }, store.outline(version)?.manifest, |_| true, None)
    }

    /// Loads the shards whose numbers are wanted.
    pub fn load(
        storage: &Storage,
        load: Load<'_>,
        manifest: Manifest,
        is_wanted: impl Fn(u32) -> bool,
        auditor: Option<&Arc<dyn Auditor>>,
    ) -> Result<Self, StorageError> {
        let name = load.index.to_owned();
        let version = load.version.to_owned();
        let built_at = load.store.built_time(&version);
        let rebuilt_at = rebuilt_at(load.store, &version, &manifest);
        let model = manifest.model().unwrap_or_default().to_owned();
        let wanted = || (0..).zip(&manifest.shards).filter(|&(number, _)| is_wanted(number));
        let views = || {
            let mut loaded =
                storage.load(load, &Vec::from_iter(wanted().flat_map(|(_, segments)| segments)))?.into_iter();
            let of_shard = |(number, segments): (u32, &Vec<Segment>)| {
                let mut archives = Vec::from_iter(loaded.by_ref().take(segments.len()));
                let mut views = Vec::new();
                for (at, segment) in segments.iter().enumerate() {
                    let archive = &archives[at].index;
                    let patches = segment.patches.iter().map(|patch| storage.load_patch(load, segment, archive, patch));
                    let patches = patches.collect::<Result<Vec<_>, _>>()?;
                    let columns = segment.patches.iter().zip(patches.iter().map(|patch| &patch.index));
                    let view = segment.view(archive, columns, &manifest.schema);
                    views.push(view.map_err(|error| load.store.blame(&segment.key, error))?);
                    archives.extend(patches);
                }
                Ok((number, views, archives))
            };
            wanted().map(of_shard).collect::<Result<Vec<_>, StorageError>>()
        };
        let views = views();
        if !matches!(views, Err(StorageError::Store(StoreError::Io(..)))) {
            storage.end_load(load.index);
        }
        let mut shards = vec![None; manifest.shards.len()];
        for (number, views, archives) in views? {
            let index = manifest.join(views);
            index.prepare_for_text();
            shards[number as usize] = Some(Arc::new(Snapshot {
                name: name.clone(),
                version: version.clone(),
                built_at,
                model: model.clone(),
                index,
                archives,
                auditor: auditor.cloned(),
                is_retired: false.into(),
            }));
        }
        let fingerprint = fingerprint(&manifest);
        let points = manifest.points();
        Ok(Self {
            name,
            version,
            points,
            schema: manifest.schema,
            built_at,
            rebuilt_at,
            model,
            fingerprint,
            is_stand_in: false,
            is_named: false.into(),
            shards,
        })
    }

    /// Those that are loaded here.
    pub fn archives(&self) -> impl Iterator<Item = &Arc<Archive>> {
        self.shards.iter().flatten().flat_map(|snapshot| &snapshot.archives)
    }

    /// How a copy in the cache has failed, if one has. Calls that read it then fail too.
    pub fn fault(&self) -> Option<DiskFault> {
        self.archives().find_map(|archive| archive.index.check_disk().err())
    }

    pub fn is_broken(&self) -> bool {
        self.fault().is_some()
    }

    /// The one shard, if that is all of the version and it is here. Nothing then needs merging.
    pub fn sole_shard(&self) -> Option<&Arc<Snapshot>> {
        if let [only] = &self.shards[..] { only.as_ref() } else { None }
    }

    pub fn has_every_shard(&self) -> bool {
        self.shards.iter().all(Option::is_some)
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
        wire::schema::description(
            &self.name,
            &self.version,
            &self.schema,
            self.points,
            self.shard_count(),
            self.built_at,
            &self.model,
        )
    }
}
