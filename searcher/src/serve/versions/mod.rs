//! Keeps the versions of each index in memory, and replaces the one that serves when another is published.
//!
//! The `catalog` maps an index's name to its `version_set`. For each index, a `reload` thread polls the store, loads a
//! newly published version beside the old one and adds it to the set. `VersionSet::reconcile` decides when the new
//! version takes over, and `VersionSet::swap` makes it the one that serves. A call keeps the version that it started
//! with, so a swap never changes a call under way. `freshness` has that thread poll at once for a request that must read
//! a write, and `replaced` says which old versions stay for later pages.

mod agreement;
pub mod catalog;
mod freshness;
pub mod loader;
pub mod reload;
mod replaced;
mod version_set;
