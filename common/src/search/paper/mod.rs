//! The paper's Algorithms 2 to 4, as published. They run on any `FilteredGraph`, so tests can give them small ones.

mod beam;
mod graph;
mod guided;
mod restarts;
mod seeds;
mod walker;
#[cfg(test)]
mod worked_graphs;

pub use beam::DEFAULT_WIDTH as BEAM_WIDTH;
pub(super) use graph::IndexGraph;
pub use guided::DEFAULT_WIDTH as GUIDED_WIDTH;
use rand::SeedableRng;
use rand::rngs::SmallRng;
use restarts::Restarts;
pub(super) use walker::{WalkBuffers, Walker};

use crate::index::PointId;
use crate::kernels::Buffer;
use crate::search::atlas::MatchLister;
use crate::search::visited::VisitedSet;
use crate::search::{Progress, Query, SearchError};

/// Runs `beam` and `guided`.
#[derive(Debug, Default)]
pub(super) struct PaperSearch {
    buffers: WalkBuffers,
    results: VisitedSet,
    lister: MatchLister,
    matches: Buffer<u32>,
}

impl PaperSearch {
    /// The matches that the query's walks met on their way to `k` of them.
    pub(super) fn find(
        &mut self,
        graph: &IndexGraph<'_>,
        query: &Query,
        k: usize,
        progress: &mut Progress<'_>,
    ) -> Result<&[u32], SearchError> {
        let Self { buffers, results, lister, matches } = self;
        let clusters = seeds::nearest_clusters(graph.vector, graph.fiber).map(|cluster| {
            lister.list(graph.fiber, std::iter::once(graph.vector.index.members(cluster)), matches);
            (cluster, matches.iter().copied().filter(|&point| graph.left_out != Some(PointId(point))).collect())
        });
        // Seeds are drawn at random, and the same vector must draw the same ones.
        let rng = SmallRng::seed_from_u64(crc32fast::hash(bytemuck::cast_slice(graph.vector.given)).into());
        let restarts = Restarts { strategy: query.strategy, options: query.walk, k, rng };
        restarts.run(graph, clusters, buffers, results, progress)?;
        Ok(results.members())
    }
}
