//! Gives a call the shards of its version, wherever they are. A cluster here is a group of searchers, not of points.
//!
//! `peers` tracks which searcher holds which shards. `replicas` runs each task of a call on such a peer, or through
//! `local` on this searcher.

pub mod local;
pub mod peers;
pub mod replicas;
