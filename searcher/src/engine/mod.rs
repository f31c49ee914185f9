//! Answers requests from one shard of a version, on the calling thread. `serve` and `--index` both run this.

mod listener;
mod loaded_version;
mod lookup;
mod reply;
mod reply_size;
mod sample;
mod search;
mod task;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::SystemTime;

use fiber_common::search::{Answer, Query};
use fiber_common::segments::Segments;
pub use listener::Listener;
pub use loaded_version::{LoadedVersion, fingerprint, rebuilt_at};
pub use lookup::{LISTING_BYTES, check_points};
pub use reply::Reply;
pub use reply_size::ReplySize;

use crate::request_error::RequestError;
use crate::storage::Archive;

/// The verified archives of a version, or of one shard of it. A request holds one from its first step to its
/// last.
pub struct Snapshot {
    pub name: String,
    pub version: String,
    pub built_at: Option<SystemTime>,
    pub model: String,
    pub index: Segments,
    /// Those of its segments and their patches, which other versions may share.
    archives: Vec<Arc<Archive>>,
    pub auditor: Option<Arc<dyn Auditor>>,
    /// Set once it waits to be freed. Work that no caller waits for must then let go of it.
    pub is_retired: AtomicBool,
}

impl Snapshot {
    /// Whether some of it is used in place from the cache.
    pub fn has_cache(&self) -> bool {
        self.archives.iter().any(|archive| archive.cached_bytes > 0)
    }

    /// Fails if anything that has been read from the cache so far may be wrong.
    pub fn check_disk(&self) -> Result<(), RequestError> {
        Ok(self.index.check_disk()?)
    }

    /// Does some work, and vouches for its outcome if it may have read from the cache. The check before it keeps a
    /// search from running on bytes that are known to be bad.
    fn vouched<T>(&self, reads_disk: bool, work: impl FnOnce() -> Result<T, RequestError>) -> Result<T, RequestError> {
        if !reads_disk {
            return work();
        }
        self.check_disk()?;
        let outcome = work();
        self.check_disk().and(outcome)
    }
}

/// Is shown every search of a snapshot that ends well, on the thread that ran it.
pub trait Auditor: Send + Sync {
    fn searched(&self, snapshot: &Arc<Snapshot>, query: &Query, answer: &Answer);
}
