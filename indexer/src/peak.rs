//! The most memory that a build takes, besides mapped files. docs/scaling.md holds it against measured builds.

use fiber_common::index::Precision;

/// The program, its threads and the readers' buffers.
const FIXED: u64 = 48 << 20;
/// Blocks of scores, and what the allocator keeps of them. It grows with the points, up to a limit.
const SCRATCH_PER_POINT: u64 = 2 << 10;
const MOST_SCRATCH: u64 = 128 << 20;
/// While the graph is made: candidate neighbours, edges and the id.
const WITH_GRAPH: u64 = 1000;
/// Before that: the id, the order and the norms.
const BEFORE_GRAPH: u64 = 200;

/// In bytes. `metadata_bytes` counts each value of each point as its text and eight bytes more.
pub fn peak_bytes(points: u64, dimensions: u64, precision: Precision, metadata_bytes: u64) -> u64 {
    let per_point = match precision {
        // The vector as given, its bytes, and its sketch as a row and as a column. The fine plane comes later.
        Precision::F32 => 7 * dimensions + WITH_GRAPH,
        // The vector as given is dropped once its halves and one plane have been made.
        Precision::F16 => (7 * dimensions + BEFORE_GRAPH).max(3 * dimensions + WITH_GRAPH),
    };
    let scratch = points.saturating_mul(SCRATCH_PER_POINT).min(MOST_SCRATCH);
    points.saturating_mul(per_point).saturating_add(metadata_bytes).saturating_add(scratch + FIXED)
}
