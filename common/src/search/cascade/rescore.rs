//! The last two stages of the cascade: eight bits for a shortlist, then sixteen or more for what may be a hit.

use crate::index::Index;
use crate::kernels::{self, Buffer, FINE_STEPS, Pool};
use crate::search::exact::{ExactScorer, STRETCH};
use crate::search::rank::{Rank, keep_best};
use crate::search::vector::QueryVector;
use crate::search::{Progress, SearchError};

/// Standard deviations of rounding error allowed for on each side of a key, when nothing may be missed.
const CERTAIN: f32 = 6.0;
/// The same, when one neighbour in a thousand may be.
const LIKELY: f32 = 1.5;

/// About as many cache lines as a processor fetches at once.
pub(in crate::search) const LINES_IN_FLIGHT: usize = 96;

/// How carefully points are rescored.
#[derive(Clone, Copy, Debug, Default)]
pub struct Accuracy {
    /// No point may be lost to the rounding of its coarse row.
    pub is_certain: bool,
    /// Final scores come from the full vectors, even where the index has a fine plane.
    pub has_exact_scores: bool,
}

/// Starts fetching the rows of a tiny fiber, so that they arrive while the query is quantized.
pub(in crate::search) fn prefetch_rows(index: &Index, points: &[u32], k: usize) {
    let vectors = &index.contents().vectors;
    if points.len() > LINES_IN_FLIGHT || vectors.fine.is_empty() {
        return;
    }
    let lines = (index.schema().dimensions as usize).div_ceil(64);
    let terms = &vectors.scales_and_biases[..];
    points.iter().take(LINES_IN_FLIGHT / lines).for_each(|&point| kernels::prefetch(&terms[point as usize]));
    // Where every point will be a hit, its fine row is needed too.
    let planes = [&vectors.coarse[..], &vectors.fine[..]].into_iter().take(if points.len() <= k { 2 } else { 1 });
    let rows = planes.flat_map(|plane| points.iter().map(move |&point| &plane[point as usize * lines..][..lines]));
    rows.take(LINES_IN_FLIGHT / lines).for_each(|row| row.iter().for_each(kernels::prefetch));
}

/// Ranks points on their rows.
#[derive(Debug, Default)]
pub struct Rescorer {
    /// The points that may be hits. Its keys are the least that each one's key may be, and its bounds the most.
    finalists: Pool,
    products: Buffer<f32>,
    ranked: Vec<Rank>,
    exact: ExactScorer,
}

impl Rescorer {
    /// The best `k` of some distinct points, best first.
    pub fn rank(
        &mut self,
        vector: QueryVector<'_>,
        points: &[u32],
        k: usize,
        accuracy: Accuracy,
        progress: &Progress<'_>,
    ) -> Result<&[Rank], SearchError> {
        let has_exact_scores = accuracy.has_exact_scores || vector.index.contents().vectors.fine.is_empty();
        if has_exact_scores && points.len() <= k {
            return self.exact.rank_by_point(vector, points, k, progress);
        }
        let deviations = if accuracy.is_certain { CERTAIN } else { LIKELY };
        let mut floor = f32::NEG_INFINITY;
        self.finalists.clear();
        for (at, stretch) in points.chunks(STRETCH).enumerate() {
            if at > 0 {
                progress.check_cancelled()?;
            }
            self.score_coarse(vector, stretch, deviations);
            if self.finalists.ids.len() > k {
                floor = kernels::kth_largest(&self.finalists.keys, k, 0, floor);
                kernels::prune(&mut self.finalists, floor);
            }
        }
        if has_exact_scores {
            return self.exact.rank_by_point(vector, &self.finalists.ids, k, progress);
        }
        Ok(self.rank_fine(vector, k))
    }

    /// Adds points to the finalists, with an interval of so many standard deviations around each key.
    fn score_coarse(&mut self, vector: QueryVector<'_>, points: &[u32], deviations: f32) {
        let vectors = &vector.index.contents().vectors;
        let terms = &vectors.scales_and_biases[..];
        // Rounding errs evenly within a step on every coordinate, so its variance is a twelfth of a squared step.
        let doubt = (vector.quantized.squared_norm / 12.0).sqrt() * deviations;
        points.iter().take(256).for_each(|&point| kernels::prefetch(&terms[point as usize]));
        kernels::row_dots(&vectors.coarse, points, vector.quantized, self.products.reset(points.len()));
        let (ids, least, most) = self.finalists.spare(points.len());
        ids[..points.len()].copy_from_slice(points);
        for (((&point, product), least), most) in points.iter().zip(&self.products[..]).zip(least).zip(most) {
            let [scale, bias] = terms[point as usize];
            let key = product * vector.quantized.scale * scale + bias;
            *least = key - doubt * scale;
            *most = key + doubt * scale;
        }
        self.finalists.advance(points.len());
    }

    /// Adds the fine plane to each finalist's key. Only cosine has one, and its score is one more than its key.
    fn rank_fine(&mut self, vector: QueryVector<'_>, k: usize) -> &[Rank] {
        let Self { finalists, products, ranked, .. } = self;
        let vectors = &vector.index.contents().vectors;
        let terms = &vectors.scales_and_biases[..];
        let key_to_score = 1.0 + vector.bias();
        let fine_step = vector.quantized.scale / FINE_STEPS;
        kernels::row_dots(&vectors.fine, &finalists.ids, vector.quantized, products.reset(finalists.ids.len()));
        let intervals = finalists.keys.iter().zip(&finalists.bounds[..]);
        ranked.clear();
        ranked.extend(finalists.ids.iter().zip(&products[..]).zip(intervals).map(
            |((&point, product), (least, most))| {
                let [scale, _] = terms[point as usize];
                let key = 0.5 * (least + most) + product * fine_step * scale;
                Rank::new(vector.metric, (key + key_to_score).clamp(-1.0, 1.0), point)
            },
        ));
        keep_best(ranked, k);
        ranked
    }
}
