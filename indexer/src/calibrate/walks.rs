//! Measures how much wider than usual a walk must be on this graph.
//!
//! A walk judges from the edges that it follows how much it has missed. Where the graph lacks many true neighbours, it
//! judges too kindly. It also does where the points lie in groups with few edges between them, and the query lies between
//! the groups. A stored point's own group is left out only if it is tight and small. So the trials also include *blends*,
//! which are the midpoints of two stored points.

use fiber_common::index::{Calibration, DEFAULT_TARGET, Index};
use fiber_common::search::{self, Scratch, WIDENINGS};
use rayon::prelude::*;

use super::case::{Case, FIBERS_PER_BAND, QUERIES_PER_FIBER, Truth, Truths};
use super::groups;

/// The k of each query of a case.
const KS: [usize; QUERIES_PER_FIBER] = [10, 30];
/// The mean share that walks may miss at the default target. The rest of the 5% is for the luck of a user's queries.
const ALLOWED_MISSES: f32 = 0.035;
/// What walks towards blends may miss. A blend has two separate sets of neighbours, which makes it harder than any real
/// query of the benchmark kit. `debian-1m` keeps its recall at this allowance, and `tokens` is not widened by it.
const ALLOWED_MISSES_OF_BLENDS: f32 = 0.06;
/// If every point lies in a tight group, the measured widening is multiplied by this. The edges of a stored point's group
/// lead straight to its neighbours, so the trials are easier than new queries. The benchmark kit's `groups.py` refits it.
const WIDENING_FOR_GROUPS: f32 = 4.0;
/// Up to this share of grouped points, the trials are hard enough. The benchmark kit's real sets have less.
const HARMLESS_SHARE: f32 = 0.5;
/// If most points have this many others in their group, each links to only a few other groups. The graph then falls into
/// pieces, and a wider walk finds no more.
const GROUP_THAT_SPLITS_THE_GRAPH: usize = 16;

/// The share that is missed at each of [`WIDENINGS`].
type Misses = [f32; WIDENINGS.len()];

/// The factor on a walk's breadth at which new queries keep their recall, if there is one. The broadest band's `cases`
/// come last.
pub fn widening(index: &Index, calibration: &Calibration, cases: &[(Case, Truths)], given: &[&[f32]]) -> Option<f32> {
    let broadest = &cases[cases.len().saturating_sub(FIBERS_PER_BAND)..];
    let truths = Vec::from_iter(broadest.iter().flat_map(|(_, truths)| truths));
    let grouped_share = truths.iter().filter(|truth| truth.is_grouped).count() as f32 / truths.len().max(1) as f32;
    let group_size = median_group_size(&truths);
    tracing::debug!(
        "a share of {grouped_share:.2} of the points lie in tight groups, whose median size is {group_size}"
    );
    if group_size >= GROUP_THAT_SPLITS_THE_GRAPH {
        return None;
    }
    let excess = (grouped_share - HARMLESS_SHARE).max(0.0) / (1.0 - HARMLESS_SHARE);
    let for_groups = 1.0 + excess * (WIDENING_FOR_GROUPS - 1.0);
    Some(for_groups * measured_widening(index, calibration, cases, given))
}

/// The least factor at which the cases keep their recall. Without `given` queries, their blends must keep theirs too.
fn measured_widening(index: &Index, calibration: &Calibration, cases: &[(Case, Truths)], given: &[&[f32]]) -> f32 {
    let by_case = cases.par_iter().map_init(Scratch::default, |scratch, (case, truths)| {
        let (members, queries) = case.draw(index, given);
        let blend = Vec::from_iter(queries[0].iter().zip(&queries[1]).map(|(first, second)| first.midpoint(*second)));
        let blend_trial = given.is_empty().then(|| search::trial(index, &blend, &members, scratch).ok()).flatten();
        let mut walk = |query: &[f32], members: &[u32], truth: &[u32], k: usize| {
            let effort = calibration.effort(members.len(), k, DEFAULT_TARGET)?;
            search::walk_trial(index, query, members, truth.get(..k)?, effort, scratch).ok()
        };
        let of_queries = queries.iter().zip(truths).zip(KS).filter_map(|((query, truth), k)| {
            if truth.own_group.is_empty() {
                walk(query, &members, &truth.neighbours, k)
            } else {
                walk(query, &groups::without(&members, &truth.own_group), &truth.neighbours, k)
            }
        });
        let of_queries = Vec::from_iter(of_queries);
        let of_blend =
            blend_trial.iter().flat_map(|trial| KS.map(|k| walk(&blend, &members, &trial.truth, k))).flatten();
        (of_queries, Vec::from_iter(of_blend))
    });
    let (of_queries, of_blends): (Vec<_>, Vec<_>) = by_case.unzip();
    let of_queries = mean(&of_queries.concat());
    let of_blends = mean(&of_blends.concat());
    tracing::debug!("walks miss {of_queries:.3?}, and {of_blends:.3?} of blends, at {WIDENINGS:?} times their breadth");
    least_widening(&of_queries, ALLOWED_MISSES).max(least_widening(&of_blends, ALLOWED_MISSES_OF_BLENDS))
}

/// It is 0 unless most stored points lie in groups.
fn median_group_size(truths: &[&Truth]) -> usize {
    let mut sizes = Vec::from_iter(truths.iter().map(|truth| truth.own_group.len()));
    sizes.sort_unstable();
    sizes.get(sizes.len() / 2).copied().unwrap_or(0)
}

fn mean(trials: &[Misses]) -> Misses {
    std::array::from_fn(|at| trials.iter().map(|misses| misses[at]).sum::<f32>() / trials.len().max(1) as f32)
}

/// Where the misses fall to what is allowed, between the factors that were tried or in proportion beyond them.
fn least_widening(misses: &Misses, allowed: f32) -> f32 {
    let last = WIDENINGS.len() - 1;
    match misses.iter().position(|&miss| miss <= allowed) {
        Some(0) => WIDENINGS[0],
        Some(at) => {
            let share = (misses[at - 1] - allowed) / (misses[at - 1] - misses[at]);
            WIDENINGS[at - 1] + share * (WIDENINGS[at] - WIDENINGS[at - 1])
        }
        None => WIDENINGS[last] * misses[last] / allowed,
    }
}
