//! Describes each walk to the observer, with the potentials and signals of the paper's walks.

use crate::kernels::Buffer;
use crate::search::paper::{IndexGraph, WalkBuffers, Walker};
use crate::search::scan::Rounds;
use crate::search::{Phase, Progress, Stall, Termination, Walk};

/// What the current walk has done. A restart that leads to no hop counts towards the next walk.
#[derive(Debug, Default)]
pub(super) struct Reporter {
    /// The clusters that gave it a seed, if walks are wanted.
    clusters: Vec<u32>,
    seeds: usize,
    /// The points that it expanded, in order.
    path: Buffer<u32>,
    new_matches: usize,
    buffers: WalkBuffers,
}

impl Reporter {
    /// Begins a walk.
    pub(super) fn start(&mut self) {
        self.clusters.clear();
        self.seeds = 0;
        self.path.clear();
        self.new_matches = 0;
    }

    /// Notes the new matches of a round, which come in the order of its ranges.
    pub(super) fn seeded(&mut self, rounds: &Rounds<'_>, seeds: &[u32], progress: &Progress<'_>) {
        self.seeds += seeds.len();
        self.new_matches += seeds.len();
        if progress.observer.wants_walks() {
            let mut later = seeds;
            for (cluster, range) in rounds.clusters().iter().zip(rounds.ranges()) {
                let count = later.partition_point(|seed| range.contains(seed));
                if count > 0 && !self.clusters.contains(&cluster.0) {
                    self.clusters.push(cluster.0);
                }
                later = &later[count..];
            }
        }
    }

    /// Notes some hops, and how many matches they found.
    pub(super) fn stepped(&mut self, points: &[u32], new_matches: usize) {
        self.path.extend(points);
        self.new_matches += new_matches;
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
        self.start();
    }

    /// Expands the path again on coarse rows: all of it if the hops are wanted, and otherwise only its last point.
    fn describe(&mut self, graph: &IndexGraph<'_>, termination: Termination, wants_hops: bool) -> Option<Walk> {
        let phase = |&point: &u32| if graph.fiber.contains(point) { Phase::Fiber } else { Phase::Beam };
        let mut walker = Walker::new(graph, &mut self.buffers, 1, wants_hops);
        for point in &self.path[if wants_hops { 0 } else { self.path.len() - 1 }..] {
            walker.see(&[*point]);
            walker.expand(*point, phase(point));
        }
        let phases = self.path.iter().map(phase);
        let fiber_hops = phases.clone().filter(|&phase| phase == Phase::Fiber).count();
        let phase_switches = phases.clone().zip(phases.skip(1)).filter(|(before, after)| before != after).count();
        let walk = walker.finish(termination)?;
        Some(Walk {
            clusters: self.clusters.clone(),
            seeds: self.seeds as u32,
            fiber_hops: fiber_hops as u32,
            beam_hops: (self.path.len() - fiber_hops) as u32,
            phase_switches: phase_switches as u32,
            new_matches: self.new_matches as u32,
            stall: Stall { selectivity_estimated: graph.fiber.is_estimated, ..walk.stall },
            ..walk
        })
    }
}
