//! One score from a vector's and a text's. It never falls where either of them improves.

use crate::schema::Metric;
use crate::search::Halves;
use crate::search::text_query::{Fusion, Leading, Text};

/// Reciprocal ranks count the best so many of each ranking, and a rank `r` as `1 / (RANK_OFFSET + r)`, as is usual.
const RANKED: usize = 100;
const RANK_OFFSET: f32 = 60.0;
/// Scaled scores need only the best of each ranking, which an approximate one of this depth seldom misses.
const SCALED: usize = 10;
/// A vector's score is scaled to 0 at so many standard deviations below the mean, which is about the worst there is.
const FARTHEST: f32 = 3.0;
/// A half with no weight keeps this much, and so breaks the other's ties.
const LEAST_WEIGHT: f32 = 1e-6;

/// How deep both rankings must be to give the [`Leading`] scores.
pub fn leading_depth(fusion: Fusion) -> usize {
    match fusion {
        Fusion::Scores => SCALED,
        Fusion::Ranks => RANKED,
    }
}

/// A vector's score in the form in which more is better.
fn closeness(metric: Metric, score: f32) -> f32 {
    if metric == Metric::L2 { -score } else { score }
}

#[derive(Clone)]
pub(in crate::search) struct Fuser {
    metric: Metric,
    fusion: Fusion,
    /// The shares of the vector and of the text.
    weights: [f32; 2],
    /// The leading closenesses and text scores.
    leading: [Vec<f32>; 2],
    /// How far the best closeness lies above that of the farthest points.
    span: f32,
}

impl Fuser {
    /// `sample` has the vector's scores on points at random.
    pub(in crate::search) fn new(metric: Metric, text: &Text, leading: &Leading, sample: &[(u64, f32)]) -> Self {
        let near = Vec::from_iter(leading.vector.iter().take(RANKED).map(|&score| closeness(metric, score)));
        let drawn = || sample.iter().map(|&(_, score)| f64::from(closeness(metric, score)));
        let count = sample.len().max(1) as f64;
        let mean = drawn().sum::<f64>() / count;
        let deviation = (drawn().map(|own| (own - mean) * (own - mean)).sum::<f64>() / count).sqrt();
        let span =
            near.first().map_or(0.0, |&best| (f64::from(best) - mean).max(0.0)) as f32 + FARTHEST * deviation as f32;
        let weight = text.weight.clamp(LEAST_WEIGHT, 1.0 - LEAST_WEIGHT);
        Self {
            metric,
            fusion: text.fusion,
            weights: [1.0 - weight, weight],
            leading: [near, leading.text.iter().take(RANKED).copied().collect()],
            span: if span.is_normal() { span } else { 1.0 },
        }
    }

    /// For scaled scores, the text score at which a point with this vector score ties with another.
    pub(in crate::search) fn text_to_match(&self, other: Halves, vector_score: f32) -> f32 {
        let lead = (closeness(self.metric, other.vector) - closeness(self.metric, vector_score)) / self.span;
        other.text + lead * self.weights[0] / self.weights[1] * self.leading[1].first().copied().unwrap_or(0.0)
    }

    pub(in crate::search) fn fuse(&self, vector_score: f32, text_score: f32) -> f32 {
        let halves = [closeness(self.metric, vector_score), text_score];
        let [best_near, best_text] = self.leading.each_ref().map(|scores| scores.first().copied());
        let scaled = self.weights[0] * (1.0 + (halves[0] - best_near.unwrap_or(0.0)) / self.span)
            + self.weights[1] * best_text.map_or(0.0, |best| text_score / best);
        if self.fusion == Fusion::Scores {
            return scaled;
        }
        let reciprocal = |half: usize| {
            // Points that tie share the better rank.
            let ahead = self.leading[half].partition_point(|&other| other > halves[half]);
            if ahead < self.leading[half].len() {
                2.0 * self.weights[half] / (RANK_OFFSET + 1.0 + ahead as f32)
            } else {
                0.0
            }
        };
        match reciprocal(0) + reciprocal(1) {
            // Points that have no rank follow all others, in the order of their scaled scores.
            0.0 => scaled - 1.0,
            sum => sum,
        }
    }
}
