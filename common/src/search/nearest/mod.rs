//! Ranks one segment's matches by their nearness to a vector, on the access path that the planner chose.

mod gather;
mod segment;
mod threshold;

pub use gather::Gatherer;
pub(super) use segment::{Request, SegmentScratch, SegmentSearch, Stages};
