//! What a search gives back.

use super::step::Step;
use crate::index::{DiskReads, PointId};
use crate::search::query::Strategy;

/// A point of the answer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Hit {
    /// Which one.
    pub point: PointId,
    /// Similarity for cosine and dot, distance for L2.
    pub score: f32,
}

/// The hits of a search, and the work that found them.
#[derive(Clone, Debug, PartialEq)]
pub struct Answer {
    /// Best first.
    pub hits: Vec<Hit>,
    /// The strategy that the search began with; never `Auto`.
    pub strategy: Strategy,
    /// Walks made.
    pub walks: u32,
    /// Points scored at any precision.
    pub points_scored: u64,
    /// What ran, in order. There is at least one.
    pub steps: Vec<Step>,
    /// What it read of the parts that are not in memory.
    pub disk: DiskReads,
}
