//! The second stage of the cascade: keys from rows of eight bits a coordinate.

use super::exact::POINTS_AT_ONCE;
use super::vector::QueryVector;
use crate::index::Index;
use crate::kernels::{self, Buffer, Pool, QuantizedVector};
use crate::schema::Metric;
use crate::search::fitted::LIKELY_ROUNDING;
use crate::search::{Progress, SearchError};

/// Standard deviations of rounding error allowed for on each side of a key, when nothing may be missed. Otherwise
/// the floor is set by keys that are lowered by [`LIKELY_ROUNDING`], and a point is still dropped only this many under it. So
/// where rounding is as large as the differences between the keys, every point gets a final score.
const CERTAIN: f32 = 6.0;

/// About as many cache lines as a processor fetches at once.
pub(in crate::search) const LINES_IN_FLIGHT: usize = 96;

/// Stands in place of a key that has been handed out, or that is not to be.
pub(in crate::search) const SPENT: f32 = f32::NEG_INFINITY;

/// Some points, each with its key or an estimate of it.
#[derive(Clone, Copy)]
pub(in crate::search) struct Scored<'a> {
    pub(in crate::search) points: &'a [u32],
    pub(in crate::search) keys: &'a [f32],
}

/// Starts fetching the rows of a tiny fiber, so that they arrive while the query is quantized.
pub(in crate::search) fn prefetch_rows(index: &Index, points: &[u32], k: usize) {
    let vectors = index.vectors();
    if points.len() > LINES_IN_FLIGHT || !vectors.has_fine_plane() {
        return;
    }
    let lines = (index.schema().dimensions as usize).div_ceil(64);
    let terms = &vectors.scales_and_biases[..];
    points.iter().take(LINES_IN_FLIGHT / lines).for_each(|&point| kernels::prefetch(&terms[point as usize]));
    // Where every point will be a hit, its fine row is needed too.
    let planes = [vectors.coarse(), vectors.fine()].into_iter().take(if points.len() <= k { 2 } else { 1 });
    let rows = planes.flat_map(|plane| points.iter().map(move |&point| plane.row(point, lines)));
    rows.take(LINES_IN_FLIGHT / lines).for_each(|row| row.iter().for_each(kernels::prefetch));
}

/// The points whose rows have been read, and that may be among the best.
#[derive(Debug, Default)]
pub struct RowScores {
    /// Its keys are the least that each point's key may be, and its bounds the most. Both lack the query's bias.
    pub(super) finalists: Pool,
    products: Buffer<f32>,
    /// How far such an interval reaches below and above the key, in steps of the point's row.
    doubts: [f32; 2],
    /// The share of its length that lies below.
    share_below: f32,
    /// The k-th best of the finalists' keys.
    floor: f32,
    /// The most that rounding can do to the key of a point beside the query. Dot has no such points.
    worst_error: Option<f32>,
    query_bias: f32,
    count: usize,
}

impl RowScores {
    /// Becomes empty. If it `is_certain`, no point is lost to the rounding of its row.
    pub(super) fn start(&mut self, vector: QueryVector<'_>, is_certain: bool) {
        // Rounding errs evenly within a step on every coordinate, so its variance is a twelfth of a squared step.
        let [below, above] = if is_certain { [CERTAIN; 2] } else { [LIKELY_ROUNDING, CERTAIN - LIKELY_ROUNDING] };
        let deviation = (vector.quantized.squared_norm / 12.0).sqrt();
        self.doubts = [below, above].map(|deviations| deviations * deviation);
        self.share_below = below / (below + above);
        // Coordinates that are all about a row's largest round the same way. A query along such a row adds their errors up.
        let in_step = 0.5 * vector.quantized.sum_of_largest();
        if in_step > CERTAIN * deviation {
            (self.doubts, self.share_below) = ([in_step; 2], 0.5);
        }
        self.query_bias = vector.bias();
        let QuantizedVector { squared_norm, scale, .. } = *vector.quantized;
        let worst_error = 0.5 * scale * (squared_norm * vector.given.len() as f32).sqrt();
        self.worst_error = (vector.metric != Metric::Dot).then_some(worst_error);
        self.finalists.clear();
        self.floor = f32::NEG_INFINITY;
        self.count = 0;
    }

    /// How many rows have been read.
    pub(super) fn count(&self) -> usize {
        self.count
    }

    /// The k-th best key, or −∞ while there are fewer than k.
    pub(in crate::search) fn floor(&self) -> f32 {
        self.floor + self.query_bias
    }

    /// The best k points, and any that rounding cannot tell from them, in no particular order.
    pub(in crate::search) fn points(&self) -> &[u32] {
        &self.finalists.ids
    }

    /// The points that reach the floor, each with its key.
    pub(in crate::search) fn hits(&self) -> impl Iterator<Item = (u32, f32)> {
        let Pool { ids, keys, bounds } = &self.finalists;
        let reaching = ids.iter().zip(&keys[..]).zip(&bounds[..]).filter(|&((_, &least), _)| least >= self.floor);
        reaching.map(|((&point, least), most)| (point, self.key_within(*least, *most) + self.query_bias))
    }

    /// A finalist's key, from its interval.
    #[inline]
    pub(super) fn key_within(&self, least: f32, most: f32) -> f32 {
        least + self.share_below * (most - least)
    }

    /// Reads the rows of some new points, and gives their keys.
    pub(super) fn add(&mut self, vector: QueryVector<'_>, points: &[u32]) -> &[f32] {
        let vectors = vector.index.vectors();
        let terms = &vectors.scales_and_biases[..];
        points.iter().take(256).for_each(|&point| kernels::prefetch(&terms[point as usize]));
        let products = self.products.reset(points.len());
        vector.index.fetch_rows(points, vector.fetcher);
        kernels::row_dots(vectors.coarse(), points, vector.quantized, products);
        let (ids, least, most) = self.finalists.spare(points.len());
        ids[..points.len()].copy_from_slice(points);
        for (((&point, product), least), most) in points.iter().zip(&mut *products).zip(least).zip(most) {
            let [scale, bias] = terms[point as usize];
            let key = *product * vector.quantized.scale * scale + bias;
            *least = key - self.doubts[0] * scale;
            *most = key + self.doubts[1] * scale;
            *product = key + self.query_bias;
        }
        self.finalists.advance(points.len());
        self.count += points.len();
        products
    }

    /// Reads the rows of any number of new points, and keeps those that may be among the best `k`.
    pub(super) fn add_many(
        &mut self,
        vector: QueryVector<'_>,
        points: &[u32],
        k: usize,
        progress: &mut Progress<'_>,
    ) -> Result<(), SearchError> {
        for (at, chunk) in points.chunks(POINTS_AT_ONCE).enumerate() {
            if at > 0 {
                progress.check_cancelled()?;
            }
            self.add(vector, chunk);
            self.raise_floor(k);
        }
        progress.step.rows_rescored += points.len();
        Ok(())
    }

    /// Starts fetching what the final scores of its points will read, since most of those will stay among the best.
    pub(super) fn prefetch_fine_rows(&self, index: &Index) {
        if index.vectors().has_fine_plane() {
            let (plane, lines) = (index.vectors().fine(), (index.schema().dimensions as usize).div_ceil(64));
            self.finalists
                .ids
                .iter()
                .take(2 * LINES_IN_FLIGHT / lines)
                .for_each(|&point| plane.row(point, lines).iter().for_each(kernels::prefetch));
        }
    }

    /// Drops the points that cannot be among the best `k`.
    pub(super) fn raise_floor(&mut self, k: usize) {
        if self.finalists.ids.len() >= k {
            self.floor = kernels::kth_largest(&self.finalists.keys, k, 0, self.floor);
            // The points of a group that is narrower than a step all round the same way, so their errors add up. The best
            // points may be such a group with the query, if rounding alone could have put them where they are.
            let blur = self.worst_error.filter(|&error| self.floor() + error > 0.0);
            kernels::prune(&mut self.finalists, self.floor - 2.0 * blur.unwrap_or(0.0));
        }
    }
}
