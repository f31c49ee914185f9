//! The last two stages of the cascade: eight bits for a shortlist, then sixteen or more for what may be a hit.

use super::SearchError;
use super::exact::{STRETCH, keep_best};
use super::state::{Scratch, Search, rank};
use crate::fiber::Fiber;
use crate::index::Index;
use crate::kernels::{self, FINE_STEPS};

/// Standard deviations of rounding error allowed for on each side of a key, when nothing may be missed.
const CERTAIN: f32 = 6.0;
/// The same, when one neighbour in a thousand may be.
const LIKELY: f32 = 1.5;

/// About as many cache lines as a processor fetches at once.
pub(super) const IN_FLIGHT: usize = 96;

/// Starts fetching the rows of a tiny fiber, so that they arrive while the query is narrowed.
pub(super) fn ask_for_rows(index: &Index, points: &[u32], k: usize) {
    let (vectors, lines) = (&index.contents().vectors, (index.schema().dimensions as usize).div_ceil(64));
    let (coarse, fine, terms) = (&vectors.coarse[..], &vectors.fine[..], &vectors.scales_and_biases[..]);
    if points.len() > IN_FLIGHT || fine.is_empty() {
        return;
    }
    let rows = [coarse, fine].into_iter().take(if points.len() <= k { 2 } else { 1 });
    let rows = rows.flat_map(|plane| points.iter().map(move |&point| &plane[point as usize * lines..][..lines]));
    points.iter().take(IN_FLIGHT / lines).for_each(|&point| kernels::prefetch(&terms[point as usize]));
    rows.take(IN_FLIGHT / lines).for_each(|row| row.iter().for_each(kernels::prefetch));
}

impl Search<'_> {
    /// Scores a fiber whole, with no codes.
    pub(super) fn whole(&mut self, fiber: &mut Fiber<'_>, k: usize, certain: bool) -> Result<(), SearchError> {
        let points = fiber.list(&mut self.scratch.spare);
        self.scored += points.len();
        self.rescore(points, k, certain)
    }

    /// Ranks the candidates that their codes left.
    pub(super) fn rescore_estimated(&mut self, k: usize) -> Result<(), SearchError> {
        let shortlist = std::mem::take(&mut self.scratch.estimated.ids);
        let result = self.rescore(&shortlist, k, false);
        self.scratch.estimated.ids = shortlist;
        result
    }

    /// Ranks the best `k` of some distinct points.
    pub(super) fn rescore(&mut self, points: &[u32], k: usize, certain: bool) -> Result<(), SearchError> {
        if self.precise && points.len() <= k {
            return self.rank_exactly(points, k);
        }
        let vectors = &self.index.contents().vectors;
        let terms = &vectors.scales_and_biases[..];
        // Rounding errs evenly within a step, on every coordinate.
        let doubt = (self.scratch.split.squared_norm / 12.0).sqrt() * if certain { CERTAIN } else { LIKELY };
        let mut floor = f32::NEG_INFINITY;
        self.scratch.rescored.clear();
        for (at, stretch) in points.chunks(STRETCH).enumerate() {
            if at > 0 {
                self.go_on()?;
            }
            let Scratch { split, rescored: pool, products, .. } = &mut *self.scratch;
            stretch.iter().take(256).for_each(|&point| kernels::prefetch(&terms[point as usize]));
            kernels::row_dots(&vectors.coarse, stretch, split, products.reset(stretch.len()));
            let (ids, least, most) = pool.spare(stretch.len());
            ids[..stretch.len()].copy_from_slice(stretch);
            for (((&point, product), least), most) in stretch.iter().zip(&products[..]).zip(least).zip(most) {
                let [scale, bias] = terms[point as usize];
                let key = product * split.scale * scale + bias;
                (*least, *most) = (key - doubt * scale, key + doubt * scale);
            }
            pool.advance(stretch.len());
            if pool.ids.len() > k {
                floor = kernels::kth_largest(&pool.keys, k, 0, floor);
                kernels::prune(pool, floor);
            }
        }

        if self.precise {
            let finalists = std::mem::take(&mut self.scratch.rescored.ids);
            let result = self.rank_exactly(&finalists, k);
            self.scratch.rescored.ids = finalists;
            return result;
        }
        // Only cosine has a fine plane, and its score is one more than its key.
        let level = 1.0 + self.query_bias();
        let Scratch { split, rescored: pool, products, ranked, .. } = &mut *self.scratch;
        kernels::row_dots(&vectors.fine, &pool.ids, split, products.reset(pool.ids.len()));
        let (step, keys) = (split.scale / FINE_STEPS, pool.keys.iter().zip(&pool.bounds[..]));
        ranked.clear();
        ranked.extend(pool.ids.iter().zip(&products[..]).zip(keys).map(|((&point, product), (least, most))| {
            let key = 0.5 * (least + most) + product * step * terms[point as usize][0];
            rank(self.metric, (key + level).clamp(-1.0, 1.0), point)
        }));
        keep_best(ranked, k);
        Ok(())
    }
}
