//! Finds the tight group in which a stored point lies, such as the chunks of one document.
//!
//! Such a point is an easy query, since its neighbours share its cluster and link to each other. A new query lies in no
//! group. So a stored point stands in for one only without its own group.

use fiber_common::index::{Index, PointId, SPACING_RANK};
use fiber_common::kernels;
use fiber_common::schema::Metric;

/// A query's nearest points are a tight group if every other is this many times as far from it, by [`distance`].
const GAP: f32 = 1.3;
/// Fewer points than this are apart from the rest by chance.
const SMALLEST_GROUP: usize = 4;

/// Those of a query's `nearest` points that are a tight group around it. There may be none.
pub fn own_group<'a>(index: &Index, query: &[f32], nearest: &'a [u32]) -> &'a [u32] {
    let distances = distances(index, query, nearest);
    // A few points beyond a gap are outliers, and show no group.
    let mut sizes = SMALLEST_GROUP..=nearest.len().saturating_sub(SPACING_RANK);
    let size = sizes.rfind(|&size| has_gap(&distances, size));
    &nearest[..size.unwrap_or(0)]
}

/// The points of a fiber that are not in a group.
pub fn without(points: &[u32], group: &[u32]) -> Vec<u32> {
    let mut group = group.to_vec();
    group.sort_unstable();
    points.iter().copied().filter(|point| group.binary_search(point).is_err()).collect()
}

/// Whether each point after the first `size` is over [`GAP`] times as far as any of those.
fn has_gap(distances: &[f32], size: usize) -> bool {
    let (group, others) = distances.split_at(size);
    let radius = group.iter().copied().fold(0.0, f32::max);
    others.iter().all(|&other| other > GAP * radius)
}

fn distances(index: &Index, query: &[f32], points: &[u32]) -> Vec<f32> {
    let metric = index.schema().metric;
    points.iter().map(|&point| distance(metric, query, &index.vector(PointId(point)))).collect()
}

/// The distance by which the graph is built: squared for L2, and otherwise 1 − cos.
fn distance(metric: Metric, first: &[f32], second: &[f32]) -> f32 {
    match metric {
        Metric::L2 => kernels::squared_distance(first, second),
        Metric::Cosine | Metric::Dot => {
            1.0 - kernels::dot(first, second) / (kernels::norm(first) * kernels::norm(second))
        }
    }
}
