//! Why an archive could not be loaded.

use std::io;
use std::path::PathBuf;

use fiber_common::store::StoreError;

#[derive(Debug, thiserror::Error)]
pub enum StorageError {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("version {version:?} needs {bytes} bytes of memory and {room} are free: give the searcher more{advice}")]
    TooLarge { version: String, bytes: u64, room: u64, advice: &'static str },
    #[error("cannot use the cache in {0:?}: {1}. Give --cache-dir a disk that can be written and has room")]
    Cache(PathBuf, io::Error),
    #[error("the disk of the cache in {folder:?} is full, and lacks room for {bytes} bytes: give it a larger one")]
    CacheFull { folder: PathBuf, bytes: u64 },
    #[error("the cache in {folder:?} is full: it would hold {bytes} bytes, so raise --max-cache-bytes from {limit}")]
    CacheLimit { folder: PathBuf, bytes: u64, limit: u64 },
}

impl StorageError {
    pub fn is_of_cache(&self) -> bool {
        matches!(self, Self::Cache(..) | Self::CacheFull { .. } | Self::CacheLimit { .. })
    }

    /// Whether freeing another version may mend it.
    pub fn is_for_lack_of_room(&self) -> bool {
        self.is_of_cache() || matches!(self, Self::TooLarge { .. })
    }
}
