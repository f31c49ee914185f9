//! Makes a new version from the current one, without the input that it was built from.
//!
//! An update marks points as deleted, writes the upserted ones as a small segment, and writes patched columns anew. A
//! compaction rebuilds several segments as one. Both give a manifest, which shares every other file with the version before.

mod change;
mod columns;
mod compact;
mod error;
mod excerpts;
mod fields;
pub mod lookup;
pub mod merging;
mod pending;
mod plan;
pub mod race;
mod replay;
mod rows;
mod scope;
mod write;

pub use change::{Applied, Change, Counts};
pub use compact::{Compacted, Compaction};
pub use error::UpdateError;
pub use excerpts::Excerpts;
pub use fields::{learn, with_values};
pub use plan::Plan;
pub use replay::replayed;
pub use write::completed;
