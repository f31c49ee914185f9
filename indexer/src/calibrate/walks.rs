//! Measures how much wider than usual a walk must be on this graph.
//!
//! A walk judges from the edges that it follows how much it has missed. Where the graph lacks many true neighbours, it
//! judges too kindly.

use fiber_common::index::{Calibration, DEFAULT_TARGET, Index};
use fiber_common::search::{self, Scratch, WIDENINGS};
use rayon::prelude::*;

use super::{Case, QUERIES_PER_FIBER, Truths};

/// The k of each query of a case.
const KS: [usize; QUERIES_PER_FIBER] = [10, 30];
/// The mean share that walks may miss at the default target. The rest of the 5% is for the luck of a user's queries.
const ALLOWED_MISSES: f32 = 0.035;

/// The least factor on a walk's breadth at which the cases keep their recall.
pub fn widening(index: &Index, calibration: &Calibration, cases: &[(Case, Truths)], given: &[&[f32]]) -> f32 {
    let by_case = cases.par_iter().map_init(Scratch::default, |scratch, (case, truths)| {
        let (members, queries) = case.draw(index, given);
        let trials = queries.iter().zip(truths).zip(KS).filter_map(|((query, truth), k)| {
            let effort = calibration.effort(members.len(), k, DEFAULT_TARGET)?;
            search::walk_trial(index, query, &members, truth.get(..k)?, effort, scratch).ok()
        });
        Vec::from_iter(trials)
    });
    let trials = by_case.collect::<Vec<_>>().concat();
    let mean_at = |at: usize| trials.iter().map(|misses| misses[at]).sum::<f32>() / trials.len().max(1) as f32;
    let misses: [f32; WIDENINGS.len()] = std::array::from_fn(mean_at);
    tracing::debug!("walks miss {misses:.3?} at {WIDENINGS:?} times their breadth");
    least_widening(&misses)
}

/// Where the misses fall to what is allowed, between the factors that were tried or in proportion beyond them.
fn least_widening(misses: &[f32; WIDENINGS.len()]) -> f32 {
    let last = WIDENINGS.len() - 1;
    match misses.iter().position(|&miss| miss <= ALLOWED_MISSES) {
        Some(0) => WIDENINGS[0],
        Some(at) => {
            let share = (misses[at - 1] - ALLOWED_MISSES) / (misses[at - 1] - misses[at]);
            WIDENINGS[at - 1] + share * (WIDENINGS[at] - WIDENINGS[at - 1])
        }
        None => WIDENINGS[last] * misses[last] / ALLOWED_MISSES,
    }
}
