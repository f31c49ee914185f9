//! The paper's Algorithm 2: walks from the atlas's nearest fiber-present clusters, until k matches are held.

use rand::rngs::SmallRng;
use rand::seq::SliceRandom;

use super::walker::{FilteredGraph, WalkBuffers, Walker};
use super::{beam, guided};
use crate::index::ClusterId;
use crate::search::visited::VisitedSet;
use crate::search::{Progress, SearchError, Strategy, Walk, WalkOptions};

/// The outer loop's settings.
pub(super) struct Restarts {
    pub(super) strategy: Strategy,
    pub(super) options: WalkOptions,
    pub(super) k: usize,
    pub(super) rng: SmallRng,
}

impl Restarts {
    /// Walks from `clusters`, which come nearest first with their matches, and leaves the matches met in `results`.
    pub(super) fn run(
        mut self,
        graph: &impl FilteredGraph,
        clusters: impl Iterator<Item = (ClusterId, Vec<u32>)>,
        buffers: &mut WalkBuffers,
        results: &mut VisitedSet,
        progress: &mut Progress<'_>,
    ) -> Result<(), SearchError> {
        let mut clusters = clusters.filter(|(_, matches)| !matches.is_empty());
        results.reset(graph.points());
        let earlier_walks = progress.walks;
        while progress.walks - earlier_walks <= self.options.jump_budget && results.members().len() < self.k {
            let mut seeds = Vec::new();
            let mut used = Vec::new();
            while seeds.len() < self.options.seed_budget as usize
                && used.len() < self.options.cluster_budget as usize
                && let Some((cluster, mut matches)) = clusters.next()
            {
                let room = self.options.seed_budget as usize - seeds.len();
                seeds.extend_from_slice(matches.partial_shuffle(&mut self.rng, room).0);
                used.push(cluster.0);
            }
            let mut walker = Walker::new(graph, buffers, self.k, progress.observer.wants_hops());
            let check_cancelled = || progress.check_cancelled();
            let termination = match self.strategy {
                Strategy::Beam => beam::walk(&mut walker, &seeds, self.options, check_cancelled)?,
                _ => guided::walk(&mut walker, &seeds, self.options, check_cancelled)?,
            };
            if walker.hops() == 0 {
                break;
            }
            let walk = if progress.observer.wants_walks() { walker.finish(termination) } else { None };
            let new_matches = buffers.results.iter().filter(|&&point| results.insert(point)).count() as u32;
            progress.walks += 1;
            progress.points_scored += buffers.scored();
            progress.step.rows_rescored += buffers.scored();
            progress.step.clusters_read += used.len();
            if let Some(walk) = walk {
                let seeds = seeds.len() as u32;
                progress.report_walk(Walk { clusters: used, seeds, new_matches, ..walk });
            }
        }
        Ok(())
    }
}
