//! Finds a walk's margin on this graph, and the farness from which walks are not to be trusted, by running the real search.
//!
//! The margin must do for the queries that look easy, since nothing else tells them from those that are. The other queries
//! widen it themselves. If some kind of them still misses too much, the farthest of them are left to a scan.

use fiber_common::index::{Index, PointId, WALKED_KS, WALKED_TARGETS, WalkEffort};
use fiber_common::kernels;
use fiber_common::search::{self, Scratch, WalkTrial, Walked};
use rand::Rng;
use rayon::prelude::*;

use super::case::{Case, FIBERS_PER_BAND, Truths};
use super::groups;

/// The margins that are tried, in turn.
const MARGINS: [f32; 8] = [0.005, 0.012, 0.02, 0.03, 0.045, 0.065, 0.09, 0.13];
/// A query of less farness looks easy.
const EASY: f32 = 0.1;
/// The share of the allowed misses that those may cause. The rest is for the luck of a user's queries.
const SHARE_OF_EASY: f32 = 0.7;
/// The same for a query that is left to a scan.
const SHARE_OF_SCANS: f32 = 0.5;

/// A trial query and its answer.
struct Query<'a> {
    vector: Vec<f32>,
    /// The case that has its fiber, and the points that are left out of that. With none, every point matches.
    fiber: Option<(&'a Case, &'a [u32])>,
    truth: Vec<u32>,
}

/// The efforts at which walks keep their recall. `cases` are those of the broadest bands, and `index` has its other
/// calibrations.
pub fn efforts(
    index: &Index,
    cases: &[(Case, Truths)],
    given: &[&[f32]],
    rng: &mut impl Rng,
) -> [[WalkEffort; WALKED_TARGETS.len()]; WALKED_KS.len()] {
    let usual = cases.par_iter().step_by(2).map(|(case, [truth, ..])| {
        let [vector, ..] = case.draw(index, given).1;
        Query { vector, fiber: Some((case, &truth.own_group[..])), truth: truth.neighbours.clone() }
    });
    let usual: Vec<Query<'_>> = usual.collect();
    let blends = answered(index, (0..FIBERS_PER_BAND).map(|at| mean_of(index, 2 + at % 3, rng)).collect());
    let strangers = answered(index, (0..FIBERS_PER_BAND / 2).map(|_| stranger(index, rng)).collect());
    WALKED_KS.map(|k| {
        WALKED_TARGETS.map(|target_recall| {
            let walk = |queries: &[Query<'_>], margin: f32| walk_each(index, given, queries, k, target_recall, margin);
            let allowed = 1.0 - target_recall;
            let (mut margin, mut kinds) = (0.0, Vec::new());
            for tried in MARGINS {
                (margin, kinds) = (tried, vec![walk(&usual, tried), walk(&strangers, tried)]);
                if kinds.iter().all(|kind| missed_by_the_easy(kind) <= SHARE_OF_EASY * allowed) {
                    break;
                }
            }
            kinds.push(walk(&blends, margin));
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
fn mean_of(index: &Index, points: usize, rng: &mut impl Rng) -> Vec<f32> {
    let mut sum = vec![0.0; index.schema().dimensions as usize];
    for _ in 0..points {
        let vector = index.vector(PointId(rng.random_range(0..index.points() as u32)));
        kernels::add_scaled(&mut sum, index.schema().metric.factor(kernels::norm(&vector)) / points as f32, &vector);
    }
    sum
}

/// A vector that varies about as the points do, and lies near none of them.
fn stranger(index: &Index, rng: &mut impl Rng) -> Vec<f32> {
    let mut sum = mean_of(index, 16, rng);
    kernels::add_scaled(&mut sum, 1.0, &mean_of(index, 2, rng));
    kernels::add_scaled(&mut sum, -1.0, &mean_of(index, 2, rng));
    sum
}

fn answered(index: &Index, vectors: Vec<Vec<f32>>) -> Vec<Query<'static>> {
    let answer = |scratch: &mut Scratch, vector: Vec<f32>| {
        // Only a vector that no search would accept fails.
        let truth = search::nearest_of_all(index, &vector, scratch).unwrap_or_default();
        Query { vector, fiber: None, truth }
    };
    vectors.into_par_iter().map_init(Scratch::default, answer).collect()
}

/// The outcomes of those queries that have k neighbours, nearest first.
fn walk_each(
    index: &Index,
    given: &[&[f32]],
    queries: &[Query<'_>],
    k: usize,
    target_recall: f32,
    margin: f32,
) -> Vec<Walked> {
    let walk = |scratch: &mut Scratch, Query { vector, fiber, truth }: &Query<'_>| {
        let points = fiber.map(|(case, left_out)| groups::without(&case.draw(index, given).0, left_out));
        WalkTrial { vector, points: points.as_deref(), truth: truth.get(..k)?, target_recall }
            .run(index, margin, scratch)
    };
    let mut walked: Vec<Walked> = queries.par_iter().map_init(Scratch::default, walk).flatten().collect();
    walked.sort_by(|a, b| a.farness.total_cmp(&b.farness));
    walked
}

fn mean(values: impl ExactSizeIterator<Item = f32>) -> f32 {
    let count = values.len().max(1) as f32;
    values.sum::<f32>() / count
}

/// The mean share that the easy queries of a kind miss. Where they are under half of it, the others count as missing nothing.
fn missed_by_the_easy(kind: &[Walked]) -> f32 {
    let easy = &kind[..kind.partition_point(|walked| walked.farness < EASY)];
    easy.iter().map(|walked| walked.missed).sum::<f32>() / easy.len().max(kind.len() / 2).max(1) as f32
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
        assert!((missed_by_the_easy(&kind(&[(0.0, 0.02), (0.05, 0.04), (0.3, 0.9)])) - 0.03).abs() < 1e-6);
    }
}
