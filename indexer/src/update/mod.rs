//! Makes a new version from the current one, without the input that it was built from.
//!
//! An update marks points as deleted and writes the upserted ones as a small segment. A compaction rebuilds each shard
//! as one segment. Both give a manifest, which shares every other archive with the version before.

mod compact;
mod error;
mod fields;
pub mod lookup;
mod plan;
mod replay;
mod rows;
mod write;

pub use compact::Compaction;
pub use error::UpdateError;
pub use fields::learn;
pub use plan::{Change, Counts, Plan};
pub use replay::replayed;
pub use write::completed;
