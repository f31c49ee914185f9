//! The order in which the paper's restarts take the clusters: by their centroids, nearest first.

use std::ops::Range;

use crate::bits;
use crate::fiber::MaskedFiber;
use crate::index::{ClusterId, Tier};
use crate::kernels::{self, Columns};
use crate::search::cascade::QueryVector;

/// The nearest cluster need not lie in the nearest region.
const REGIONS_AT_ONCE: usize = 6;

/// The clusters that may hold a match, nearest first. Of a two-level atlas, those of a few regions at a time.
pub(super) fn nearest_clusters<'a>(
    vector: QueryVector<'a>,
    fiber: MaskedFiber<'a>,
) -> impl Iterator<Item = ClusterId> + 'a {
    let atlas = vector.index.atlas();
    let runs: Vec<Range<usize>> = match atlas.regions.as_ref() {
        Some(regions) => {
            let all = 0..regions.len();
            let nearest = nearest_first(vector, fiber, Tier::Regions, regions.centroids.columns(), &[all]);
            nearest.into_iter().map(|region| regions.clusters(region)).collect()
        }
        None => std::iter::once(0..atlas.clusters()).collect(),
    };
    let clusters = (0..runs.len()).step_by(REGIONS_AT_ONCE).flat_map(move |at| {
        let together = &runs[at..runs.len().min(at + REGIONS_AT_ONCE)];
        nearest_first(vector, fiber, Tier::Clusters, atlas.centroids.columns(), together)
    });
    clusters.map(|cluster| ClusterId(cluster as u32))
}

/// Of some runs of clusters or of regions, those that may hold a match.
fn nearest_first(
    vector: QueryVector<'_>,
    fiber: MaskedFiber<'_>,
    tier: Tier,
    centroids: Columns<'_>,
    runs: &[Range<usize>],
) -> Vec<usize> {
    let mut scored = Vec::new();
    let mut presence = Vec::new();
    let mut nearness = Vec::new();
    for run in runs {
        let (columns, held) = centroids.around(run.clone());
        nearness.resize(held.len(), 0.0);
        kernels::column_dots(vector.quantized.row(), columns, &mut nearness);
        fiber.presence(tier, run.clone(), &mut presence);
        let present = run.clone().filter(|&at| bits::get(&presence, at as u32));
        scored.extend(present.map(|at| (nearness[at - held.start], at)));
    }
    scored.sort_by(|a, b| b.0.total_cmp(&a.0));
    scored.into_iter().map(|(_, at)| at).collect()
}
