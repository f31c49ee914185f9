//! What each update changed, so that it can be applied again to a build whose input is older.
//!
//! A record lies in its version's folder, and is pruned with it. It names the version that it was made from, so the records
//! of the current version and its bases never include an update that has been rolled back.

use std::collections::HashSet;
use std::time::{Duration, SystemTime};

use rkyv::rancor::BoxedError;
use rkyv::{Archive, Deserialize, Serialize};

use super::layout::{Folder, RECORD};
use super::{Store, StoreError};
use crate::archive::{ArchiveError, deserialized};

/// The points that one version changed. A compaction changes none.
#[derive(Clone, Debug, Default, Archive, Serialize, Deserialize)]
pub struct Changed {
    /// Every id that it upserted, deleted or was asked to delete.
    pub ids: Vec<String>,
    /// The filter by which it deleted, as text.
    pub delete_where: Option<String>,
}

/// Times are nanoseconds since 1970.
#[derive(Archive, Serialize, Deserialize)]
struct Record {
    /// Later than its base's, whatever the two clocks said.
    time: u64,
    base: String,
    /// It is kept here too, since the base may have been pruned.
    base_time: u64,
    changed: Changed,
}

/// A moment in a location's history. A version comes with its time, if that could still be told.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Since {
    /// What is older does not count.
    pub time: Option<SystemTime>,
    /// Nor does this version.
    pub version: Option<String>,
}

/// What has happened since such a moment.
#[derive(Debug, Default)]
pub struct History {
    /// Of each update, the newest first.
    pub changes: Vec<Changed>,
    /// Whether they lead back to the version that was named, and not only to one before it.
    pub is_from_the_version: bool,
}

pub(super) fn to_nanos(time: SystemTime) -> u64 {
    time.duration_since(SystemTime::UNIX_EPOCH).map_or(0, |since| since.as_nanos().try_into().unwrap_or(u64::MAX))
}

pub(super) fn of_nanos(nanos: u64) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_nanos(nanos)
}

impl Store {
    /// Records that a version is about to replace its `base`.
    pub fn record(&self, version: &str, base: &str, changed: Changed) -> Result<(), StoreError> {
        let now = SystemTime::now();
        let base_time = to_nanos(self.time_of(base)?.unwrap_or(now));
        let time = to_nanos(now).max(base_time.saturating_add(1));
        let record = Record { time, base: base.to_owned(), base_time, changed };
        let key = Folder::new(version, None)?.key(RECORD);
        let bytes = rkyv::to_bytes::<BoxedError>(&record).map_err(std::io::Error::other).map_err(self.at(&key))?;
        self.backend.put(&key, &[&bytes[..], &crc32fast::hash(&bytes).to_le_bytes()].concat()).map_err(self.at(&key))
    }

    fn read_record(&self, version: &str) -> Result<Option<Record>, StoreError> {
        let key = Folder::new(version, None)?.key(RECORD);
        let Some(stored) = self.read_small(&key, u64::MAX)? else { return Ok(None) };
        let sound = stored.split_last_chunk().filter(|(bytes, sum)| crc32fast::hash(bytes).to_le_bytes() == **sum);
        let sound = sound.ok_or_else(|| ArchiveError::Damaged("its checksum does not match".into()));
        sound.and_then(|(bytes, _)| deserialized(bytes)).map(Some).map_err(|error| self.blame(&key, error))
    }

    /// When an update was published or a build began, or as near to that as was noted. A pruned version has no time.
    fn time_of(&self, version: &str) -> Result<Option<SystemTime>, StoreError> {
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

    /// The updates that have led to the `latest` version since a moment. It fails if the record of one is gone.
    pub fn history(&self, latest: &str, since: &Since) -> Result<History, StoreError> {
        let is_before = |time: SystemTime| since.time.is_some_and(|since| time < since);
        let mut history = History::default();
        let mut seen = HashSet::new();
        let (mut version, mut time) = (latest.to_owned(), None);
        // A version that is published again follows a later one, so the notes may form a loop.
        while seen.insert(version.clone()) {
            history.is_from_the_version = since.version.as_ref() == Some(&version);
            if history.is_from_the_version || time.is_some_and(is_before) {
                return Ok(history);
            }
            if let Some(record) = self.read_record(&version)? {
                if is_before(of_nanos(record.time)) {
                    return Ok(history);
                }
                history.changes.push(record.changed);
                (version, time) = (record.base, Some(of_nanos(record.base_time)));
                continue;
            }
            match self.time_of(&version)? {
                Some(time) if is_before(time) => return Ok(history),
                Some(_) if !self.is_update(&version)? => {}
                _ => return Err(StoreError::Unrecorded(version)),
            }
            let Some(previous) = self.previous(&version)? else { break };
            (version, time) = (previous, None);
        }
        match since {
            Since { time: None, version: Some(name) } => Err(StoreError::Missing(self.location.clone(), name.clone())),
            _ => Ok(history),
        }
    }
}
