//! Answers requests from one version of one index, on the calling thread. `serve` and `--index` both run this.

mod batch;
mod loaded_version;
mod lookup;
mod reply_size;
pub mod sample;
mod search;
mod task;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use fiber_common::index::Index;
use fiber_common::search::{Answer, Query};
pub use loaded_version::LoadedVersion;
pub use lookup::{check_points, facets};
pub use reply_size::ReplySize;
pub use search::{FnListener, Listener, Ranked, Reply};

/// The name of an index that was given none.
pub const DEFAULT_NAME: &str = "default";

/// A verified archive in private memory: a version, or one shard of it. A request holds one from its first step to its
/// last.
pub struct Snapshot {
    pub name: String,
    pub version: String,
    pub index: Index,
    pub auditor: Option<Arc<dyn Auditor>>,
    /// Set once it waits to be freed. Work that no caller waits for must then let go of it.
    pub is_retired: AtomicBool,
}

/// Is shown every search of a snapshot that ends well, on the thread that ran it.
pub trait Auditor: Send + Sync {
    fn searched(&self, snapshot: &Arc<Snapshot>, query: &Query, answer: &Answer);
}
