//! Describes each walk to the observer, with the potentials and signals of the paper's walks.

use crate::kernels::Buffer;
use crate::search::cascade::Projection;
use crate::search::paper::{IndexGraph, WalkBuffers, Walker};
use crate::search::{Phase, Progress, Stall, Termination, Walk};

/// What the current walk has done. A restart begins a new walk once it has led to a hop.
#[derive(Debug, Default)]
pub(super) struct Reporter {
    seeds: Seeds,
    /// Those of the restarts since its last hop.
    later_seeds: Seeds,
    /// The points that it expanded, in order.
    path: Buffer<u32>,
    new_matches: usize,
    buffers: WalkBuffers,
}

#[derive(Debug, Default)]
struct Seeds {
    count: usize,
    /// The clusters that gave any, if walks are wanted.
    clusters: Vec<u32>,
}

impl Reporter {
    /// Forgets the last query.
    pub(super) fn start(&mut self) {
        self.later_seeds.count = 0;
        self.later_seeds.clusters.clear();
        self.path.clear();
    }

    /// Notes the new matches from which the next walk may begin. Their codes have been read.
    pub(super) fn seeded(&mut self, projection: &Projection<'_>, seeds: &[u32], progress: &Progress<'_>) {
        let Seeds { count, clusters } = &mut self.later_seeds;
        *count += seeds.len();
        if progress.observer.wants_walks() {
            clusters.extend(seeds.iter().map(|&seed| projection.cluster_of(seed) as u32));
            clusters.dedup();
            clusters.sort_unstable();
            clusters.dedup();
        }
    }

    /// Notes some hops, and how many matches they found. After new seeds, they begin a walk.
    pub(super) fn stepped(
        &mut self,
        graph: &IndexGraph<'_>,
        points: &[u32],
        found: usize,
        progress: &mut Progress<'_>,
    ) {
        if self.later_seeds.count > 0 {
            self.report(graph, Termination::Converged, progress);
            std::mem::swap(&mut self.seeds, &mut self.later_seeds);
            self.new_matches = self.seeds.count;
            self.start();
        }
        self.path.extend(points);
        self.new_matches += found;
    }

    /// Ends the walk, if it has made a hop.
    pub(super) fn report(&mut self, graph: &IndexGraph<'_>, termination: Termination, progress: &mut Progress<'_>) {
        if self.path.is_empty() {
            return;
        }
        progress.walks += 1;
        if progress.observer.wants_walks()
            && let Some(walk) = self.describe(graph, termination, progress.observer.wants_hops())
        {
            progress.report_walk(walk);
        }
        self.path.clear();
    }

    /// Expands the path again on coarse rows: all of it if the hops are wanted, and otherwise only its last point.
    fn describe(&mut self, graph: &IndexGraph<'_>, termination: Termination, wants_hops: bool) -> Option<Walk> {
        let mut walker = Walker::new(graph, &mut self.buffers, 1, wants_hops);
        for point in &self.path[if wants_hops { 0 } else { self.path.len() - 1 }..] {
            walker.see(&[*point]);
            walker.expand(*point, Phase::Fiber);
        }
        let walk = walker.finish(termination)?;
        Some(Walk {
            clusters: self.seeds.clusters.clone(),
            seeds: self.seeds.count as u32,
            fiber_hops: self.path.len() as u32,
            beam_hops: 0,
            phase_switches: 0,
            new_matches: self.new_matches as u32,
            stall: Stall { selectivity_estimated: graph.fiber.is_estimated, ..walk.stall },
            ..walk
        })
    }
}
