//! Answers requests from one version of one index, on the calling thread. `serve` and `--index` both run this.

mod batch;
mod lookup;
mod reply_size;
mod sample;
mod search;

use fiber_common::index::Index;
use fiber_common::store::{Store, StoreError};
pub use reply_size::ReplySize;
pub use search::{Listener, Ranked, Reply};

/// The name of an index that was given none.
pub const DEFAULT_NAME: &str = "default";

/// A verified version in private memory. A request holds one from its first step to its last.
pub struct Snapshot {
    pub name: String,
    pub version: String,
    pub index: Index,
}

impl Snapshot {
    /// Loads the version named, or else the current one.
    pub fn load(name: &str, location: &str, version: Option<&str>) -> Result<Self, StoreError> {
        let store = Store::open(location)?;
        let version = version.map_or_else(|| store.current(), |version| Ok(version.to_owned()))?;
        Ok(Self { name: name.to_owned(), index: store.load(&version, None)?, version })
    }
}
