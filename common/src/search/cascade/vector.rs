//! The query's vector, checked and quantized like the points.

use crate::index::{Fetcher, Index};
use crate::kernels::{self, QuantizedVector};
use crate::schema::{MAX_COORDINATE, Metric, Schema};
use crate::search::SearchError;

/// A vector that an index can be searched with.
#[derive(Clone, Copy)]
pub struct QueryVector<'a> {
    pub(in crate::search) index: &'a Index,
    pub(in crate::search) metric: Metric,
    pub(in crate::search) given: &'a [f32],
    /// Makes the given vector a unit one, for cosine.
    pub(in crate::search) factor: f32,
    /// Centered and quantized like the points.
    pub(in crate::search) quantized: &'a QuantizedVector,
    /// Reads for it what is on disk.
    pub(in crate::search) fetcher: &'a Fetcher,
}

/// The length of a vector, if an index of this schema can be searched with it.
#[inline]
pub(in crate::search) fn checked_norm(schema: &Schema, given: &[f32]) -> Result<f32, SearchError> {
    let expected = schema.dimensions as usize;
    if given.len() != expected && !schema.is_blank() {
        return Err(SearchError::Dimensions { given: given.len(), expected });
    }
    let is_allowed = |value: f32| value.abs() <= MAX_COORDINATE;
    // No coordinate exceeds the length, so they are looked at only when the length is out of bounds.
    let norm = kernels::norm(given);
    if !is_allowed(norm)
        && let Some(at) = given.iter().position(|&value| !is_allowed(value))
    {
        return Err(SearchError::Coordinate { position: at + 1, value: given[at] });
    }
    if schema.metric == Metric::Cosine && norm == 0.0 { Err(SearchError::ZeroVector) } else { Ok(norm) }
}

impl<'a> QueryVector<'a> {
    /// Checks a vector, and quantizes it into `buffer`.
    pub fn new(
        index: &'a Index,
        given: &'a [f32],
        buffer: &'a mut QuantizedVector,
        fetcher: &'a Fetcher,
    ) -> Result<Self, SearchError> {
        let metric = index.schema().metric;
        let factor = metric.factor(checked_norm(index.schema(), given)?);
        kernels::quantize(given, factor, &index.vectors().center, buffer);
        Ok(Self { index, metric, given, factor, quantized: buffer, fetcher })
    }

    /// The key of a point with this score.
    pub(in crate::search) fn key_of(&self, score: f32) -> f32 {
        match self.metric {
            Metric::Cosine => score - 1.0,
            Metric::Dot => score,
            Metric::L2 => -0.5 * score.max(0.0) * score,
        }
    }

    /// The score of a point with this key.
    pub(in crate::search) fn score_of(&self, key: f32) -> f32 {
        match self.metric {
            Metric::Cosine => key + 1.0,
            Metric::Dot => key,
            Metric::L2 => (-2.0 * key).max(0.0).sqrt(),
        }
    }

    /// The part of every key that depends on the query alone.
    pub(in crate::search) fn bias(&self) -> f32 {
        self.metric.bias(self.quantized.squared_norm)
    }
}
