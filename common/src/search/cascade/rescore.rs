//! The last stage of the cascade: sixteen bits or more for what may be a hit.

use super::RowScores;
use super::exact::ExactScorer;
use super::rank::{Rank, keep_best};
use super::vector::QueryVector;
use crate::kernels::{self, Buffer, FINE_STEPS};
use crate::search::{Progress, SearchError};

/// How carefully points are rescored.
#[derive(Clone, Copy, Debug, Default)]
pub struct Accuracy {
    /// No point may be lost to the rounding of its coarse row.
    pub is_certain: bool,
    /// Final scores come from the full vectors, even where the index has a fine plane.
    pub has_exact_scores: bool,
}

impl Accuracy {
    fn needs_full_vectors(self, vector: QueryVector<'_>) -> bool {
        self.has_exact_scores || !vector.index.vectors().has_fine_plane()
    }
}

/// Gives points their final scores.
#[derive(Debug, Default)]
pub struct Rescorer {
    rows: RowScores,
    finisher: Finisher,
}

#[derive(Debug, Default)]
struct Finisher {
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
        progress: &mut Progress<'_>,
    ) -> Result<&[Rank], SearchError> {
        // Rows cost more than they save unless they rule out half of the points.
        if accuracy.needs_full_vectors(vector) && points.len() / 2 <= k {
            return self.finisher.exact.rank_by_point(vector, points, k, progress);
        }
        self.rows.start(vector, accuracy.is_certain);
        self.rows.add_many(vector, points, k, progress)?;
        self.finisher.rank(vector, &self.rows, k, accuracy, progress)
    }

    /// The same, for points whose rows have been read.
    pub fn finish(
        &mut self,
        vector: QueryVector<'_>,
        rows: &RowScores,
        k: usize,
        accuracy: Accuracy,
        progress: &mut Progress<'_>,
    ) -> Result<&[Rank], SearchError> {
        self.finisher.rank(vector, rows, k, accuracy, progress)
    }
}

impl Finisher {
    fn rank(
        &mut self,
        vector: QueryVector<'_>,
        rows: &RowScores,
        k: usize,
        accuracy: Accuracy,
        progress: &mut Progress<'_>,
    ) -> Result<&[Rank], SearchError> {
        if accuracy.needs_full_vectors(vector) {
            return self.exact.rank_by_point(vector, rows.points(), k, progress);
        }
        // The fine plane is added to each key. Only cosine has one, and its score is one more than its key.
        let Self { products, ranked, .. } = self;
        let finalists = &rows.finalists;
        progress.step.final_scores += finalists.ids.len();
        let vectors = vector.index.vectors();
        let terms = &vectors.scales_and_biases[..];
        let key_to_score = 1.0 + vector.bias();
        let fine_step = vector.quantized.scale / FINE_STEPS;
        vector.index.fetch_fine_rows(&finalists.ids, vector.fetcher);
        kernels::row_dots(vectors.fine(), &finalists.ids, vector.quantized, products.reset(finalists.ids.len()));
        let intervals = finalists.keys.iter().zip(&finalists.bounds[..]);
        ranked.clear();
        ranked.extend(finalists.ids.iter().zip(&products[..]).zip(intervals).map(
            |((&point, product), (least, most))| {
                let [scale, _] = terms[point as usize];
                let key = rows.key_within(*least, *most) + product * fine_step * scale;
                Rank::new(vector.metric, (key + key_to_score).clamp(-1.0, 1.0), point)
            },
        ));
        keep_best(ranked, k);
        Ok(ranked)
    }
}
