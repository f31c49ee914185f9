//! What each update changed, so that it can be applied again to a build whose input is older, and is not applied twice.
//!
//! A record lies in its version's folder. It names the version that it was made from, so the records of the current version
//! and its bases never include an update that has been rolled back.

use std::time::{Duration, SystemTime};

use rkyv::api::high::{HighDeserializer, HighSerializer, HighValidator};
use rkyv::bytecheck::CheckBytes;
use rkyv::rancor::BoxedError;
use rkyv::ser::allocator::ArenaHandle;
use rkyv::util::AlignedVec;
use rkyv::{Archive, Deserialize, Serialize};

use super::layout::{Folder, RECORD};
use super::{Store, StoreError};
use crate::archive::{ArchiveError, deserialized};

/// The points that one version changed. A compaction changes none.
#[derive(Clone, Debug, Default, Archive, Serialize, Deserialize)]
pub struct Changed {
    /// Every id that it upserted, patched, deleted or was asked to delete.
    pub ids: Vec<String>,
    /// The filters by which it deleted, as text.
    pub delete_where: Vec<String>,
    /// Of the calls that it applied.
    pub receipts: Vec<Receipt>,
    /// For how many seconds the record outlasts a `prune`. Without a number, it is as long as its base's does.
    pub kept_for: Option<u64>,
}

/// How a call to write was answered.
#[derive(Clone, Debug, Default, Archive, Serialize, Deserialize)]
pub struct Receipt {
    /// What its caller named it.
    pub request_id: String,
    /// The points that it added, replaced, deleted and patched, and its unknown ids.
    pub counts: [u64; 5],
}

/// Times are nanoseconds since 1970.
#[derive(Archive, Serialize, Deserialize)]
pub(super) struct Record {
    /// Later than its base's, whatever the two clocks said.
    pub time: u64,
    /// Empty for the first version of a location.
    pub base: String,
    /// It is kept here too, since the base may have been pruned.
    pub base_time: u64,
    pub changed: Changed,
}

/// A moment in a location's history. A version comes with its time, if that could still be told.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Since {
    /// What is older does not count.
    pub time: Option<SystemTime>,
    /// Nor does this version.
    pub version: Option<String>,
}

pub(super) fn to_nanos(time: SystemTime) -> u64 {
    time.duration_since(SystemTime::UNIX_EPOCH).map_or(0, |since| since.as_nanos().try_into().unwrap_or(u64::MAX))
}

pub(super) fn of_nanos(nanos: u64) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_nanos(nanos)
}

impl Store {
    /// Stores an rkyv archive, and then its checksum.
    pub(super) fn put_checked(
        &self,
        key: &str,
        value: &impl for<'a> Serialize<HighSerializer<AlignedVec, ArenaHandle<'a>, BoxedError>>,
    ) -> Result<(), StoreError> {
        let bytes = rkyv::to_bytes::<BoxedError>(value).map_err(std::io::Error::other).map_err(self.at(key))?;
        self.backend.put(key, &[&bytes[..], &crc32fast::hash(&bytes).to_le_bytes()].concat()).map_err(self.at(key))
    }

    /// Reads such a file, if it exists.
    pub(super) fn read_checked<T: Archive>(&self, key: &str) -> Result<Option<T>, StoreError>
    where
        T::Archived: for<'a> CheckBytes<HighValidator<'a, BoxedError>> + Deserialize<T, HighDeserializer<BoxedError>>,
    {
        let Some(stored) = self.read_small(key, u64::MAX)? else { return Ok(None) };
        let sound = stored.split_last_chunk().filter(|(bytes, sum)| crc32fast::hash(bytes).to_le_bytes() == **sum);
        let sound = sound.ok_or_else(|| ArchiveError::Damaged("its checksum does not match".into()));
        sound.and_then(|(bytes, _)| deserialized(bytes)).map(Some).map_err(|error| self.blame(key, error))
    }

    /// Records that a version is about to replace its `base`.
    pub fn record(&self, version: &str, base: &str, mut changed: Changed) -> Result<(), StoreError> {
        let now = SystemTime::now();
        let base_time = match Some(base).filter(|base| !base.is_empty()) {
            None => 0,
            Some(base) => match self.read_record(base)? {
                Some(record) => {
                    changed.kept_for = changed.kept_for.or(record.changed.kept_for);
                    record.time
                }
                None => to_nanos(self.time_of(base)?.unwrap_or(now)),
            },
        };
        let time = to_nanos(now).max(base_time.saturating_add(1));
        let record = Record { time, base: base.to_owned(), base_time, changed };
        self.put_checked(&Folder::new(version, None)?.key(RECORD), &record)
    }

    pub(super) fn read_record(&self, version: &str) -> Result<Option<Record>, StoreError> {
        self.read_checked(&Folder::new(version, None)?.key(RECORD))
    }

    /// When an update was published or a build began, or as near to that as was noted. A pruned version has no time.
    pub(super) fn time_of(&self, version: &str) -> Result<Option<SystemTime>, StoreError> {
        if let Some(record) = self.read_record(version)? {
            return Ok(Some(of_nanos(record.time)));
        }
        match self.built(version)? {
            Some(built) => Ok(Some(built.build_began.unwrap_or(built.time))),
            None => Ok(self.version(version)?.map(|listed| listed.written)),
        }
    }

    /// The moment of a version, which need not exist any more.
    pub fn since_version(&self, version: &str) -> Result<Since, StoreError> {
        Ok(Since { time: self.time_of(version)?, version: Some(version.to_owned()) })
    }
}
