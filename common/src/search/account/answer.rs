//! What a search gives back.

use super::step::Step;
use crate::index::{DiskReads, PointId};
use crate::search::query::Strategy;

/// A point of the answer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Hit {
    /// Which one.
    pub point: PointId,
    /// Similarity for cosine and dot, distance for L2. With a text, it is the score by BM25 or the fused one.
    pub score: f32,
    /// What a fused score was made of.
    pub halves: Option<Halves>,
}

/// The two scores of a point in a hybrid search.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Halves {
    /// In the metric's units.
    pub vector: f32,
    /// By BM25, and 0 if it has none of the words.
    pub text: f32,
}

impl Hit {
    /// With one score.
    #[inline]
    pub fn new(point: PointId, score: f32) -> Self {
        Self { point, score, halves: None }
    }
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
