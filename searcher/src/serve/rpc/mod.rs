//! Answers the RPCs of the searcher, from a request's bytes to the encoded reply.
//!
//! `routes` sends each method to its file: `stream` is `FilteredSearch`, `unary` is `Search`, `batch` is `BatchSearch`,
//! `scan` is `Scan`, `lookups` has the clients' other RPCs, and `peer_service` those of peers.
//! The clients' RPCs all answer through `merge`, on any number
//! of shards. `relay` streams the diagnostics of a search as they come.

mod batch;
mod lookups;
mod peer_service;
mod relay;
mod routes;
mod scan;
mod searcher;
mod stream;
mod unary;

pub use searcher::Searcher;
