//! What one request may ask for. docs/api.md states each; a filter's own limits are in `fiber_common::filter`.

use std::fmt::Display;
use std::ops::RangeInclusive;

use crate::request_error::RequestError;

/// `k` plus `offset`.
pub const HITS: u32 = 10_000;
/// Hits that a shard gives with their fields and vectors at once. A longer page fetches those in slices.
pub const FILLED_HITS: usize = 256;
/// Keys and ids in one task of a peer's.
pub const TASK_KEYS: usize = 1_000_000;
/// Queries in a batch.
pub const BATCH: usize = 10_000;
/// Ids in a `GetPoints`.
pub const POINTS: usize = 100_000;
/// `Filter` messages in one filter: its tests, and room for the operators between them.
pub const FILTER_MESSAGES: usize = 100_000;
/// Names in a list of fields.
pub const NAMES: usize = 100_000;
/// Facets in a `Count`.
pub const FACETS: usize = 100;
/// Values of one facet.
pub const FACET_VALUES: u32 = 10_000;
/// Restarts of the paper's walks.
pub const JUMPS: u32 = 100;
/// Each of the other walk options.
pub const WALK_OPTION: u32 = 10_000;
/// An encoded request: room for 100,000 long ids.
pub const REQUEST_BYTES: usize = 16 << 20;
/// What a gRPC client reads in one message unless it is told otherwise.
pub const CLIENT_MESSAGE_BYTES: usize = 4 << 20;

/// The value, if it lies in the range.
pub fn within<T: PartialOrd + Display>(name: &str, value: T, range: RangeInclusive<T>) -> Result<T, RequestError> {
    if range.contains(&value) {
        return Ok(value);
    }
    Err(RequestError::Invalid(format!("{name} is {value}: it must be from {} to {}", range.start(), range.end())))
}
