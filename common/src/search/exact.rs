//! Every match at full precision: the ground truth.

use std::cmp::Ordering;

use super::SearchError;
use super::state::{Rank, Scratch, Search, rank};
use crate::fiber::Fiber;
use crate::index::Index;
use crate::kernels;
use crate::schema::Metric;

/// Points scored between two looks at the observer.
pub(super) const STRETCH: usize = 2048;

/// Leaves the best `k`, in order.
pub(super) fn keep_best(ranked: &mut Vec<Rank>, k: usize) {
    if ranked.len() > k.saturating_mul(2).max(64) {
        ranked.select_nth_unstable(k);
        ranked.truncate(k);
    }
    kernels::sort_distinct(ranked);
    ranked.truncate(k);
}

/// By score and then by id, which unlike a point's number is the same however the points are clustered or sharded.
fn by_id(index: &Index) -> impl Fn(&Rank, &Rank) -> Ordering + Copy {
    let id = |rank: &Rank| index.contents().ids.bytes(*rank as u32 as usize);
    move |a, b| (a >> 32).cmp(&(b >> 32)).then_with(|| id(a).cmp(id(b)))
}

impl Search<'_> {
    pub(super) fn exact(&mut self, fiber: &mut Fiber<'_>, k: usize) -> Result<(), SearchError> {
        let points = fiber.list(&mut self.scratch.spare);
        self.scored += points.len();
        self.score_exactly(points, k)?;
        let ranked = &mut self.scratch.ranked;
        if ranked.len() > k {
            ranked.select_nth_unstable_by(k, by_id(self.index));
            ranked.truncate(k);
        }
        ranked.sort_unstable_by(by_id(self.index));
        Ok(())
    }

    pub(super) fn rank_exactly(&mut self, points: &[u32], k: usize) -> Result<(), SearchError> {
        self.score_exactly(points, k)?;
        keep_best(&mut self.scratch.ranked, k);
        Ok(())
    }

    /// Leaves the best `k` and perhaps more, in no order.
    fn score_exactly(&mut self, points: &[u32], k: usize) -> Result<(), SearchError> {
        let (vectors, metric, factor) = (&self.index.contents().vectors, self.metric, self.factor);
        let norms = &vectors.norms[..];
        self.scratch.full.clear();
        self.scratch.full.extend(self.vector.iter().map(|value| factor * value));
        self.scratch.ranked.clear();
        let mut worst = Rank::MAX;
        for stretch in points.chunks(STRETCH) {
            self.go_on()?;
            let Scratch { full: query, widened, ranked, .. } = &mut *self.scratch;
            for (at, &point) in stretch.iter().enumerate() {
                if let Some(&later) = stretch.get(at + 2) {
                    vectors.prefetch_full(later);
                }
                let vector = vectors.full(point, widened);
                let score = match metric {
                    Metric::Cosine => (kernels::dot(query, vector) / norms[point as usize]).clamp(-1.0, 1.0),
                    Metric::Dot => kernels::dot(query, vector),
                    Metric::L2 => kernels::squared_distance(query, vector).sqrt(),
                };
                ranked.extend(Some(rank(metric, score, point)).filter(|&rank| rank < worst));
            }
            if ranked.len() / 2 > k.max(32) {
                worst = *ranked.select_nth_unstable_by(k, by_id(self.index)).1 | Rank::from(u32::MAX);
                ranked.truncate(k);
            }
        }
        Ok(())
    }
}
