//! Answers the RPCs of the search service, from a request's bytes to the encoded reply.
//!
//! `service` routes each method and answers the lookups. `stream` is `FilteredSearch`, and `batch` is `BatchSearch`.
//! All three pass a call on to `sharded` unless its version is a single archive in this process.

mod batch;
pub mod service;
mod sharded;
pub mod stream;
