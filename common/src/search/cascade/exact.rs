//! Scores at full precision: the ground truth.

use std::cmp::Ordering;

use super::rank::{Rank, keep_best};
use super::vector::QueryVector;
use crate::index::Index;
use crate::kernels;
use crate::schema::Metric;
use crate::search::{Progress, SearchError};

/// Points scored between two looks at the observer.
pub const POINTS_AT_ONCE: usize = 2048;

/// From this cosine on, the rounding of single precision could decide whether a copy of the query scores 1.
const NEAR_TWIN: f32 = 0.9999;
/// The most that storing a vector at half precision takes off its cosine with itself.
const HALF_PRECISION_LOSS: f64 = 1.25e-7;

/// The cosine in double precision, which is exactly 1 between a vector and its stored copy.
#[cold]
fn cosine_of_twins(a: &[f32], b: &[f32]) -> f32 {
    let mut product = 0.0;
    let mut squares = [0.0; 2];
    for (&a, &b) in a.iter().zip(b) {
        let [a, b] = [a, b].map(f64::from);
        product += a * b;
        squares = [squares[0] + a * a, squares[1] + b * b];
    }
    let cosine = product / (squares[0] * squares[1]).sqrt();
    if cosine >= 1.0 - HALF_PRECISION_LOSS { 1.0 } else { cosine as f32 }
}

/// By score and then by id, which unlike a point's number is the same however the points are clustered or sharded.
fn by_id(index: &Index) -> impl Fn(&Rank, &Rank) -> Ordering + Copy {
    let id = |rank: &Rank| index.ids().bytes(rank.point() as usize);
    move |a, b| a.score_order().cmp(&b.score_order()).then_with(|| id(a).cmp(id(b)))
}

/// Scores points on their vectors as stored.
#[derive(Debug, Default)]
pub struct ExactScorer {
    /// The query, as a unit vector for cosine.
    query: Vec<f32>,
    /// A point that is stored at half precision.
    widened: Vec<f32>,
    ranked: Vec<Rank>,
}

impl ExactScorer {
    /// The best `k` of some distinct points, best first. Ties are in the order of their ids.
    pub fn rank(
        &mut self,
        vector: QueryVector<'_>,
        points: &[u32],
        k: usize,
        progress: &mut Progress<'_>,
    ) -> Result<&[Rank], SearchError> {
        self.score(vector, points, k, progress)?;
        if self.ranked.len() > k {
            self.ranked.select_nth_unstable_by(k, by_id(vector.index));
            self.ranked.truncate(k);
        }
        self.ranked.sort_unstable_by(by_id(vector.index));
        Ok(&self.ranked)
    }

    /// The same with ties in the order of their points, which reads no ids.
    pub(in crate::search) fn rank_by_point(
        &mut self,
        vector: QueryVector<'_>,
        points: &[u32],
        k: usize,
        progress: &mut Progress<'_>,
    ) -> Result<&[Rank], SearchError> {
        self.score(vector, points, k, progress)?;
        keep_best(&mut self.ranked, k);
        Ok(&self.ranked)
    }

    /// Keeps the best `k` and perhaps more, in no order.
    fn score(
        &mut self,
        vector: QueryVector<'_>,
        points: &[u32],
        k: usize,
        progress: &mut Progress<'_>,
    ) -> Result<(), SearchError> {
        let Self { query, widened, ranked } = self;
        let vectors = vector.index.vectors();
        let norms = &vectors.norms[..];
        query.clear();
        query.extend(vector.given.iter().map(|value| vector.factor * value));
        ranked.clear();
        progress.step.final_scores += points.len();
        let mut worst = Rank::LAST;
        for chunk in points.chunks(POINTS_AT_ONCE) {
            progress.check_cancelled()?;
            vector.index.fetch_vectors(chunk, vector.fetcher);
            for (at, &point) in chunk.iter().enumerate() {
                if let Some(&later) = chunk.get(at + 2) {
                    vectors.prefetch_full(later);
                }
                let stored = vectors.full(point, widened);
                let score = match vector.metric {
                    Metric::Cosine => match kernels::dot(query, stored) / norms[point as usize] {
                        NEAR_TWIN.. => cosine_of_twins(vector.given, stored),
                        cosine => cosine.max(-1.0),
                    },
                    Metric::Dot => kernels::dot(query, stored),
                    Metric::L2 => kernels::squared_distance(query, stored).sqrt(),
                };
                ranked.extend(Some(Rank::new(vector.metric, score, point)).filter(|&rank| rank < worst));
            }
            if ranked.len() / 2 > k.max(32) {
                let (_, first_dropped, _) = ranked.select_nth_unstable_by(k, by_id(vector.index));
                worst = first_dropped.last_tie();
                ranked.truncate(k);
            }
        }
        Ok(())
    }
}
