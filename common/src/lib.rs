//! What Fiber's indexer and searcher share. Internal: this API is not a promise.

pub mod archive;
mod bits;
pub mod fiber;
pub mod filter;
pub mod index;
pub mod kernels;
#[cfg(feature = "logs")]
pub mod logs;
pub mod memory;
pub mod objects;
pub mod quoted;
pub mod schema;
pub mod search;
pub mod segments;
pub mod shard;
pub mod shuffle;
#[cfg(feature = "store")]
pub mod store;
pub mod timestamp;
pub mod twins;
pub mod words;
