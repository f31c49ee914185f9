//! What Fiber's indexer and searcher share. Internal: this API is not a promise.

pub mod filter;
pub mod quoted;
pub mod schema;
pub mod search;
pub mod timestamp;
