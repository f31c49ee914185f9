//! Describes a finished walk to the observer, with the potentials and signals of the paper's walks.

use crate::index::ClusterId;
use crate::search::paper::{IndexGraph, WalkBuffers, Walker};
use crate::search::{Phase, Progress, Termination, Walk};

/// What a walk did.
pub(super) struct Finished<'a> {
    /// The clusters in which it looked for seeds.
    pub(super) clusters: &'a [ClusterId],
    /// In rising order.
    pub(super) seeds: &'a [u32],
    /// The points that it expanded, in order. There is at least one.
    pub(super) path: &'a [u32],
    pub(super) new_matches: usize,
    /// Whether every match that was seen has been expanded.
    pub(super) has_converged: bool,
}

#[derive(Debug, Default)]
pub(super) struct Reporter {
    buffers: WalkBuffers,
}

impl Reporter {
    /// Expands the path again on coarse rows: all of it if the hops are wanted, and otherwise only its last point.
    pub(super) fn report(&mut self, graph: &IndexGraph<'_>, finished: Finished<'_>, progress: &mut Progress<'_>) {
        let Finished { clusters, seeds, path, new_matches, has_converged } = finished;
        debug_assert!(seeds.is_sorted() && !path.is_empty());
        let gave_a_seed = |&&cluster: &&ClusterId| {
            let members = graph.vector.index.members(cluster);
            seeds.get(seeds.partition_point(|&seed| seed < members.start)).is_some_and(|seed| members.contains(seed))
        };
        let wants_hops = progress.observer.wants_hops();
        let mut walker = Walker::new(graph, &mut self.buffers, 1, wants_hops);
        for &point in if wants_hops { path } else { &path[path.len() - 1..] } {
            walker.see(&[point]);
            walker.expand(point, Phase::Fiber);
        }
        let termination = if has_converged { Termination::Converged } else { Termination::EarlyStop };
        if let Some(walk) = walker.finish(termination) {
            progress.observer.walk(Walk {
                number: progress.walks,
                clusters: clusters.iter().filter(gave_a_seed).map(|cluster| cluster.0).collect(),
                seeds: seeds.len() as u32,
                fiber_hops: path.len() as u32,
                new_matches: new_matches as u32,
                ..walk
            });
        }
    }
}
