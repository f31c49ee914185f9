//! Reverses the edges of a graph.

use fiber_common::index::Lists;
use rayon::prelude::*;

/// More threads than this would reverse the edges no faster, since each reads them all.
const MOST_REVERSERS: usize = 8;

/// For each point, the points whose lists name it, in ascending order.
pub fn reversed<I: Iterator<Item = u32>>(points: usize, list_of: impl Fn(usize) -> I + Sync) -> Lists {
    // Each thread reads every list, and keeps the edges that end in its own range.
    let span = points.div_ceil(rayon::current_num_threads().min(MOST_REVERSERS));
    let parts = (0..points).into_par_iter().step_by(span).map(|first| {
        let count = span.min(points - first);
        let edges = || (0..points).flat_map(|from| list_of(from).map(move |to| (to, from as u32)));
        let own =
            |(to, from): (u32, u32)| Some((to.wrapping_sub(first as u32), from)).filter(|edge| edge.0 < count as u32);
        Lists::from_pairs(count, || edges().filter_map(own))
    });
    Lists::concat(parts.collect())
}
