//! What one request may ask for. docs/api.md states each; a filter's own limits are in `fiber_common::filter`, and
//! those that are checked before decoding in `fiber_wire::limits`.

pub use fiber_wire::limits::{POINTS, within};

/// `k` plus `offset`.
pub const HITS: u32 = 10_000;
/// Hits that a shard gives with their fields and vectors at once. A longer page fetches those in slices.
pub const FILLED_HITS: usize = 256;
/// Queries in a batch.
pub const BATCH: usize = 10_000;
/// Facets in a `Count`.
pub const FACETS: usize = 100;
/// Values of one facet.
pub const FACET_VALUES: u32 = 10_000;
/// Edges of one facet's ranges.
pub const FACET_EDGES: usize = 1000;
/// The most points that a shard lists at once.
pub const LISTED_POINTS: usize = 4096;
/// Restarts of the paper's walks.
pub const JUMPS: u32 = 100;
/// Each of the other walk options.
pub const WALK_OPTION: u32 = 10_000;
/// Bytes in a `min_version`.
pub const MIN_VERSION_BYTES: usize = 256;
/// An encoded request: room for 100,000 long ids.
pub const REQUEST_BYTES: usize = 16 << 20;
/// What a gRPC client reads in one message unless it is told otherwise.
pub const CLIENT_MESSAGE_BYTES: usize = 4 << 20;
