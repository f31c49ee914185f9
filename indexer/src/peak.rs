//! The most memory that a build takes.

/// The program, its threads and the readers' buffers.
const FIXED: u64 = 48 << 20;
/// The vector as given, and its two planes of bytes.
const PER_COORDINATE: u64 = 6;
/// Candidate neighbours, edges, the code and the id.
const PER_POINT: u64 = 1100;

/// In bytes. `metadata_bytes` counts each value of each point as its text and eight bytes more.
pub fn peak_bytes(points: u64, dimensions: u64, metadata_bytes: u64) -> u64 {
    points.saturating_mul(PER_COORDINATE * dimensions + PER_POINT).saturating_add(metadata_bytes).saturating_add(FIXED)
}
