//! The most memory that a build takes. docs/scaling.md holds it against measured builds.

use fiber_common::index::Precision;

/// The program, its threads and the readers' buffers.
const FIXED: u64 = 48 << 20;
/// While the graph is made: candidate neighbours, edges and the id.
const WITH_GRAPH: u64 = 1100;
/// Before that: the id, the order and the norms.
const BEFORE_GRAPH: u64 = 200;

/// In bytes. `metadata_bytes` counts each value of each point as its text and eight bytes more.
pub fn peak_bytes(points: u64, dimensions: u64, precision: Precision, metadata_bytes: u64) -> u64 {
    let per_point = match precision {
        // The vector as given, and two planes of bytes.
        Precision::F32 => 6 * dimensions + WITH_GRAPH,
        // The vector as given is dropped once its halves and one plane have been made.
        Precision::F16 => (7 * dimensions + BEFORE_GRAPH).max(3 * dimensions + WITH_GRAPH),
    };
    points.saturating_mul(per_point).saturating_add(metadata_bytes).saturating_add(FIXED)
}
