//! What one search holds while it runs.

use std::ops::Range;

use super::estimate::Estimator;
use super::marks::Marks;
use super::prospects::Prospects;
use super::regions::Survey;
use super::walker::Trail;
use super::{Hit, Observer, PointId, SearchError};
use crate::fiber::Spare;
use crate::index::{ArchivedRegions, Index};
use crate::kernels::{self, Buffer, Pool, QuantizedVector};
use crate::schema::{MAX_COORDINATE, Metric};

/// The memory of a search, kept by each thread for its next one. It carries no result over.
#[derive(Debug, Default)]
pub struct Scratch {
    pub(super) spare: Spare,
    /// The query, centered and narrowed like the points.
    pub(super) split: QuantizedVector,
    /// The query as full precision scores it.
    pub(super) full: Vec<f32>,
    /// A point that is stored at half precision.
    pub(super) widened: Vec<f32>,
    pub(super) estimator: Estimator,
    /// Candidates by their codes.
    pub(super) estimated: Pool,
    /// Candidates by their coarse rows.
    pub(super) rescored: Pool,
    pub(super) batch: Buffer<u32>,
    pub(super) products: Buffer<f32>,
    pub(super) prospects: Prospects,
    pub(super) survey: Survey,
    pub(super) picked: Buffer<u32>,
    pub(super) ranges: Vec<Range<u32>>,
    pub(super) seen: Marks,
    pub(super) expanded: Marks,
    pub(super) trail: Trail,
    /// The result of a strategy, best first.
    pub(super) ranked: Vec<Rank>,
}

/// A hit as one integer that orders by score and then by point.
pub(super) type Rank = u64;

pub(super) fn rank(metric: Metric, score: f32, point: u32) -> Rank {
    let bits = (if metric == Metric::L2 { score } else { -score } + 0.0).to_bits();
    u64::from(bits ^ ((bits as i32 >> 31) as u32 | 1 << 31)) << 32 | u64::from(point)
}

pub(super) fn hit(metric: Metric, rank: Rank) -> Hit {
    let bits = (rank >> 32) as u32;
    let cost = f32::from_bits(bits ^ ((!bits as i32 >> 31) as u32 | 1 << 31));
    Hit { point: PointId(rank as u32), score: if metric == Metric::L2 { cost } else { 0.0 - cost } }
}

/// A checked query vector on an index. Each strategy is a method that leaves its result in `scratch.ranked`.
pub(super) struct Search<'a> {
    pub(super) index: &'a Index,
    /// Of a two-level atlas.
    pub(super) regions: Option<&'a ArchivedRegions>,
    pub(super) metric: Metric,
    pub(super) vector: &'a [f32],
    /// Makes the vector a unit one, for cosine.
    pub(super) factor: f32,
    pub(super) scratch: &'a mut Scratch,
    pub(super) observer: &'a mut dyn Observer,
    /// Whether final scores come from the full vectors, and not from the fine plane.
    pub(super) precise: bool,
    /// The stored point that is the query.
    pub(super) left_out: Option<PointId>,
    pub(super) scored: usize,
    pub(super) walks: u32,
}

impl<'a> Search<'a> {
    pub(super) fn new(
        index: &'a Index,
        vector: &'a [f32],
        scratch: &'a mut Scratch,
        observer: &'a mut dyn Observer,
    ) -> Result<Self, SearchError> {
        let (metric, expected) = (index.schema().metric, index.schema().dimensions as usize);
        if vector.len() != expected {
            return Err(SearchError::Dimensions { given: vector.len(), expected });
        }
        let (norm, is_allowed) = (kernels::norm(vector), |value: f32| value.abs() <= MAX_COORDINATE);
        if !is_allowed(norm)
            && let Some(at) = vector.iter().position(|&value| !is_allowed(value))
        {
            return Err(SearchError::Coordinate { position: at + 1, value: vector[at] });
        }
        if metric == Metric::Cosine && norm == 0.0 {
            return Err(SearchError::ZeroVector);
        }
        let (factor, vectors) = (metric.factor(norm), &index.contents().vectors);
        kernels::quantize(vector, factor, &vectors.center, &mut scratch.split);
        Ok(Self {
            index,
            regions: index.contents().atlas.regions.as_ref(),
            metric,
            vector,
            factor,
            scratch,
            observer,
            precise: vectors.fine.is_empty(),
            left_out: None,
            scored: 0,
            walks: 0,
        })
    }

    pub(super) fn go_on(&self) -> Result<(), SearchError> {
        if self.observer.cancelled() { Err(SearchError::Cancelled) } else { Ok(()) }
    }

    /// What a spread is multiplied by: for dot, keys grow with the query's length.
    pub(super) fn length(&self) -> f32 {
        if self.metric == Metric::Dot { self.scratch.split.squared_norm.sqrt() } else { 1.0 }
    }

    /// The part of every key that depends on the query alone.
    pub(super) fn query_bias(&self) -> f32 {
        self.metric.bias(self.scratch.split.squared_norm)
    }
}
