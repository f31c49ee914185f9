//! Makes a new version from the current one, without the input that it was built from.
//!
//! An update marks points as deleted and writes the upserted ones as a small segment. A compaction rebuilds each shard
//! as one segment. Both give a manifest, which shares every other archive with the version before.

mod compact;
mod error;
mod fields;
mod plan;
mod rows;
mod write;

pub use compact::Compaction;
pub use error::UpdateError;
pub use plan::{Change, Counts, Plan};
pub use write::completed;
