//! Lets searchers that hold different shards answer as one. A cluster here is a group of searchers, not of points.
//!
//! `peers` tracks which searcher holds which shards. `replicas` runs each task of a call here or on such a peer, and
//! `peer_service` answers what the peers ask in turn. `relay` streams the shards' diagnostics to the caller.

mod peer_service;
pub mod peers;
pub mod relay;
pub mod replicas;
