//! Finds a walk's margin on this graph, and the farness from which walks are not to be trusted, by running the real search.
//!
//! The margin must do for the near queries, since nothing tells the hard ones among them from the easy. Far queries
//! widen it themselves. If some kind of them still misses too much, the farthest of them are left to a scan.

use fiber_common::index::{Index, PointId, WALKED_KS, WALKED_TARGETS, WalkEffort};
use fiber_common::kernels;
use fiber_common::search::{self, NEAR, Scratch, WalkTrial, Walked};
use rand::RngExt;
use rayon::prelude::*;

use super::case::{Case, FIBERS_PER_BAND, Truths};
use super::groups;

/// The margins that are tried, in turn.
const MARGINS: [f32; 8] = [0.005, 0.012, 0.02, 0.03, 0.045, 0.065, 0.09, 0.13];
/// The share of the allowed misses that the near queries should cause. The rest is for the luck of a user's queries.
const SHARE_OF_NEAR: f32 = 0.7;
/// The same for a query that is left to a scan.
const SHARE_OF_SCANS: f32 = 0.5;

/// A trial query and its answer.
struct Query {
    vector: Vec<f32>,
    /// Its matches. With none, every point matches.
    fiber: Option<Vec<u32>>,
    truth: Vec<u32>,
}

/// The efforts at which walks keep their recall. `cases` are those of the broadest bands, and `index` has its other
/// calibrations.
pub fn efforts(
    index: &Index,
    cases: &[(Case, Truths)],
    given: &[&[f32]],
    rng: &mut impl RngExt,
) -> [[WalkEffort; WALKED_TARGETS.len()]; WALKED_KS.len()] {
    let usual = cases.par_iter().step_by(2).map(|(case, [truth, ..])| {
        let (members, [vector, ..]) = case.draw(index, given);
        Query { vector, fiber: Some(groups::without(&members, &truth.own_group)), truth: truth.neighbours.clone() }
    });
    let usual: Vec<Query> = usual.collect();
    let blends = answered(index, (0..FIBERS_PER_BAND).map(|at| mean_of(index, 2 + at % 3, rng)).collect());
    let strangers = answered(index, (0..FIBERS_PER_BAND / 2).map(|_| stranger(index, rng)).collect());
    WALKED_KS.map(|k| {
        WALKED_TARGETS.map(|target_recall| {
            let walker = Walker { index, k, target_recall };
            let allowed = 1.0 - target_recall;
            let mut kinds = [&usual, &strangers].map(|queries| walker.walk_each(queries, MARGINS[0]));
            let margin = walker.least_margin(kinds.clone(), allowed);
            if margin > MARGINS[0] {
                kinds.iter_mut().for_each(|kind| walker.walk_again(kind, margin, f32::INFINITY));
            }
            let kinds = Vec::from_iter(kinds.iter().chain([&walker.walk_each(&blends, margin)]).map(outcomes));
            let effort =
                WalkEffort { margin, farthest: kinds.iter().map(|kind| farthest(kind, allowed)).fold(1.0, f32::min) };
            let missed = Vec::from_iter(kinds.iter().map(|kind| mean(kind.iter().map(|walked| walked.missed))));
            tracing::debug!(
                "at k = {k} and {target_recall}: {effort:?}; usual queries, strangers and blends miss {missed:.3?}"
            );
            effort
        })
    })
}

/// The mean of some points at random, or of their directions for cosine. No edge joins the answers to such a *blend*.
fn mean_of(index: &Index, points: usize, rng: &mut impl RngExt) -> Vec<f32> {
    let mut sum = vec![0.0; index.schema().dimensions as usize];
    for _ in 0..points {
        let vector = index.vector(PointId(rng.random_range(0..index.points() as u32)));
        kernels::add_scaled(&mut sum, index.schema().metric.factor(kernels::norm(&vector)) / points as f32, &vector);
    }
    sum
}

/// A vector that varies about as the points do, and lies near none of them.
fn stranger(index: &Index, rng: &mut impl RngExt) -> Vec<f32> {
    let mut sum = mean_of(index, 16, rng);
    kernels::add_scaled(&mut sum, 1.0, &mean_of(index, 2, rng));
    kernels::add_scaled(&mut sum, -1.0, &mean_of(index, 2, rng));
    sum
}

fn answered(index: &Index, vectors: Vec<Vec<f32>>) -> Vec<Query> {
    let answer = |scratch: &mut Scratch, vector: Vec<f32>| {
        // Only a vector that no search would accept fails.
        let truth = search::nearest_of_all(index, &vector, scratch).unwrap_or_default();
        Query { vector, fiber: None, truth }
    };
    vectors.into_par_iter().map_init(Scratch::default, answer).collect()
}

/// The queries of one kind, each with its last walk.
type Kind<'a> = Vec<(&'a Query, Walked)>;

/// Walks trial queries at one k and target.
struct Walker<'a> {
    index: &'a Index,
    k: usize,
    target_recall: f32,
}

impl Walker<'_> {
    /// It gives nothing for a query that has under k neighbours.
    fn walk(&self, Query { vector, fiber, truth }: &Query, margin: f32, scratch: &mut Scratch) -> Option<Walked> {
        let Self { index, k, target_recall } = *self;
        WalkTrial { vector, points: fiber.as_deref(), truth: truth.get(..k)?, target_recall }
            .run(index, margin, scratch)
    }

    fn walk_each<'a>(&self, queries: &'a [Query], margin: f32) -> Kind<'a> {
        let walk = |scratch: &mut Scratch, query| Some((query, self.walk(query, margin, scratch)?));
        queries.par_iter().map_init(Scratch::default, walk).flatten().collect()
    }

    /// Gives a wider margin to the queries of less than some `farness`. Those that missed nothing would not change.
    fn walk_again(&self, kind: &mut Kind<'_>, margin: f32, farness: f32) {
        let missing = kind.par_iter_mut().filter(|(_, walked)| walked.missed > 0.0 && walked.farness < farness);
        missing.for_each_init(Scratch::default, |scratch, (query, walked)| {
            *walked = self.walk(query, margin, scratch).unwrap_or(*walked);
        });
    }

    /// The first margin at which the near queries of each kind stay within their share of what is `allowed`. If none
    /// does, the misses have other causes, and it is the first that keeps them within the whole.
    fn least_margin(&self, mut kinds: [Kind<'_>; 2], allowed: f32) -> f32 {
        let mut within_the_whole = None;
        for margin in MARGINS {
            if margin > MARGINS[0] {
                kinds.iter_mut().for_each(|kind| self.walk_again(kind, margin, NEAR));
            }
            let missed = kinds.iter().map(|kind| missed_by_the_near(&outcomes(kind))).fold(0.0, f32::max);
            if missed <= SHARE_OF_NEAR * allowed {
                return margin;
            }
            within_the_whole = within_the_whole.or((missed <= allowed).then_some(margin));
        }
        within_the_whole.unwrap_or(MARGINS[MARGINS.len() - 1])
    }
}

/// Nearest first.
fn outcomes(kind: &Kind<'_>) -> Vec<Walked> {
    let mut walked = Vec::from_iter(kind.iter().map(|&(_, walked)| walked));
    walked.sort_by(|a, b| a.farness.total_cmp(&b.farness));
    walked
}

fn mean(values: impl ExactSizeIterator<Item = f32>) -> f32 {
    let count = values.len().max(1) as f32;
    values.sum::<f32>() / count
}

/// The mean share that the near queries of a kind miss. Where they are under half of it, the others count as missing nothing.
fn missed_by_the_near(kind: &[Walked]) -> f32 {
    let near = &kind[..kind.partition_point(|walked| walked.farness < NEAR)];
    near.iter().map(|walked| walked.missed).sum::<f32>() / near.len().max(kind.len() / 2).max(1) as f32
}

/// The most farness up to which a kind of query may be walked, so that it misses no more than is `allowed`.
fn farthest(kind: &[Walked], allowed: f32) -> f32 {
    let mut spare = (1.0 - SHARE_OF_SCANS) * allowed * kind.len() as f32;
    let mut farthest = 0.0;
    for (at, walked) in kind.iter().enumerate() {
        spare -= walked.missed - SHARE_OF_SCANS * allowed;
        let next = kind.get(at + 1).map_or(1.0, |next| next.farness);
        if spare >= 0.0 && (next > walked.farness || at + 1 == kind.len()) {
            farthest = next;
        }
    }
    farthest
}

#[cfg(test)]
mod tests {
    use super::*;

    fn kind(outcomes: &[(f32, f32)]) -> Vec<Walked> {
        outcomes.iter().flat_map(|&(farness, missed)| [Walked { farness, missed }; 10]).collect()
    }

    #[test]
    fn only_the_queries_that_break_the_target_are_left_to_a_scan() {
        assert_eq!(farthest(&kind(&[(0.0, 0.01), (0.1, 0.04), (0.3, 0.08)]), 0.05), 1.0);
        assert_eq!(farthest(&kind(&[(0.0, 0.01), (0.1, 0.04), (0.3, 0.5)]), 0.05), 0.3);
        assert_eq!(farthest(&kind(&[(0.0, 0.4), (0.1, 0.0)]), 0.05), 0.0);
        assert_eq!(farthest(&[], 0.05), 0.0);
    }

    #[test]
    fn far_queries_do_not_set_the_margin() {
        assert!((missed_by_the_near(&kind(&[(0.0, 0.02), (0.05, 0.04), (0.3, 0.9)])) - 0.03).abs() < 1e-6);
    }
}
