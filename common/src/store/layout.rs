//! Where archives lie below a location, and which versions a listing shows.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::time::SystemTime;

use chrono::DateTime;

use super::error::{MAX_NAME, StoreError};
use super::listed::Listed;
use crate::shard::Shard;

pub(super) const POINTER: &str = "CURRENT";
pub(super) const VERSIONS: &str = "versions";
pub(super) const ARCHIVE: &str = "index.fiber";
pub(super) const SEGMENTS: &str = "segments";
pub(super) const HOLDS: &str = "holds";
pub(super) const JOURNALS: &str = "journals";
/// The files of a version's history.
pub(super) const BUILT: &str = "BUILT";
pub(super) const PREVIOUS: &str = "PREVIOUS";
pub(super) const PUBLISHED: &str = "PUBLISHED";
pub(super) const RECORD: &str = "RECORD";

pub(super) fn is_name(name: &str) -> bool {
    let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
    (1..=MAX_NAME).contains(&name.len()) && !name.starts_with('.') && name.bytes().all(allowed)
}

/// The name of a version that a small file holds.
pub(super) fn name_in(file: &[u8]) -> Option<&str> {
    str::from_utf8(file).map(str::trim).ok().filter(|name| is_name(name))
}

/// A name for a version of this moment. Such names sort by time, and builds started in the same second do not share one.
pub fn version_name(time: SystemTime) -> String {
    let since = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
    let utc = DateTime::from_timestamp(since.as_secs() as i64, 0).unwrap_or_default();
    format!("{}-{:09}", utc.format("%Y%m%dT%H%M%SZ"), since.subsec_nanos())
}

/// A part of a file's name that no other command draws.
pub(super) fn new_token() -> String {
    format!("{:016x}", RandomState::new().hash_one(SystemTime::now()))
}

/// The key of one of the files that a command with this token writes.
pub(super) fn segment_key(token: &str, number: usize) -> String {
    format!("{SEGMENTS}/{token}-{number}.fiber")
}

/// The token in such a key.
pub(super) fn token_of_key(key: &str) -> Option<&str> {
    let name = key.strip_prefix(SEGMENTS)?.strip_prefix('/').filter(|name| is_name(name))?;
    Some(name.strip_suffix(".fiber")?.rsplit_once('-')?.0)
}

/// The version in whose folder an archive lies, if it is not in `segments/`.
pub fn version_of_key(key: &str) -> Option<String> {
    Some(Folder::holding(key.strip_prefix(VERSIONS)?.strip_prefix('/')?, ARCHIVE)?.version)
}

/// What a draft becomes.
#[derive(Clone, Debug)]
pub(super) enum Destination {
    /// The file in the folder of a version or a shard.
    Version(Folder),
    /// A segment with this key, which no other command writes.
    Segment(String),
}

/// The folder of one archive: a version's own, or that of one of its shards.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Folder {
    pub version: String,
    pub shard: Option<Shard>,
}

impl Folder {
    pub fn new(version: &str, shard: Option<Shard>) -> Result<Self, StoreError> {
        is_name(version)
            .then(|| Self { version: version.into(), shard })
            .ok_or_else(|| StoreError::Name(version.into()))
    }

    /// The folder of a path below `versions/`, if the path is that of `file` in one.
    pub fn holding(path: &str, file: &str) -> Option<Self> {
        let folder = path.strip_suffix(file)?.strip_suffix('/')?;
        let (version, shard) = match folder.split_once('/') {
            Some((version, shard)) => (version, Some(shard.strip_prefix("shard-")?.replace("-of-", "/").parse().ok()?)),
            None => (folder, None),
        };
        Self::new(version, shard).ok().filter(|found| found.path() == folder)
    }

    /// Below `versions/`.
    pub fn path(&self) -> String {
        match self.shard {
            Some(shard) => format!("{}/shard-{}-of-{}", self.version, shard.number(), shard.count()),
            None => self.version.clone(),
        }
    }

    /// A file in it, below the location.
    pub fn key(&self, file: &str) -> String {
        format!("{VERSIONS}/{}/{file}", self.path())
    }
}

/// A version, published or not, of which at least one archive is finished.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Version {
    /// As `--index-version` takes it.
    pub name: String,
    /// The length of its own files, without the archives that a manifest names.
    pub bytes: u64,
    /// When the last of them was written, by the store's clock.
    pub written: SystemTime,
    /// Those that have arrived, in order. An unsharded version has none.
    pub shards: Vec<Shard>,
}

impl Version {
    /// The versions that a listing of `versions/` shows, the newest first.
    pub(super) fn all(listing: Vec<Listed>) -> Vec<Self> {
        let mut archives = BTreeMap::<String, Vec<(Option<Shard>, Listed)>>::new();
        for file in listing {
            if let Some(Folder { version, shard }) = Folder::holding(&file.key, ARCHIVE) {
                archives.entry(version).or_default().push((shard, file));
            }
        }
        let versions = archives.into_iter().map(|(name, mut archives)| {
            archives.sort_by_key(|(shard, _)| *shard);
            Self {
                name,
                bytes: archives.iter().map(|(_, file)| file.bytes).sum(),
                written: archives.iter().map(|(_, file)| file.written).fold(SystemTime::UNIX_EPOCH, Ord::max),
                // Shards beside an unsharded archive lost a race for the name.
                shards: archives.iter().map_while(|(shard, _)| *shard).collect(),
            }
        });
        let mut versions: Vec<Self> = versions.collect();
        versions.sort_by(|a, b| (b.written, &b.name).cmp(&(a.written, &a.name)));
        versions
    }

    /// Whether it has each of its archives, and no other.
    pub fn check_complete(&self) -> Result<(), StoreError> {
        let (Some(&first), Some(&last)) = (self.shards.first(), self.shards.last()) else { return Ok(()) };
        let version = self.name.clone();
        if first.count() != last.count() {
            return Err(StoreError::Mismatch {
                version,
                shards: [first, last],
                cause: "for different numbers of shards",
            });
        }
        let has = |number: &u16| self.shards.binary_search_by_key(number, |shard| shard.number()).is_ok();
        let missing: Vec<u16> = (0..first.count()).filter(|number| !has(number)).collect();
        missing.is_empty().then_some(()).ok_or(StoreError::Incomplete { version, missing, count: first.count() })
    }
}
