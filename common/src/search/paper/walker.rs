//! What the paper's two walks share: the potential cache, expansion, and the signals at a point.

use std::collections::BinaryHeap;

use crate::index::PointId;
use crate::kernels::{self, Buffer};
use crate::search::visited::VisitedSet;
use crate::search::{Hop, Phase, Regime, Stall, Termination, Walk};

/// A graph under one query and one filter.
pub(in crate::search) trait FilteredGraph {
    fn points(&self) -> usize;
    fn selectivity(&self) -> f64;
    fn neighbours(&self, point: u32) -> &[u32];
    /// Is told of each list of neighbours before it is first read.
    fn fetch_neighbours(&self, _point: u32) {}
    fn matches(&self, point: u32) -> bool;
    /// The stored point that is the query. It never matches, and that says nothing of the fiber, so no signal counts it.
    fn left_out(&self) -> Option<PointId> {
        None
    }
    /// Writes each point's potential V, which is smaller for nearer.
    fn potentials(&self, points: &[u32], out: &mut [f32]);
}

/// A point with its potential, ordered nearest first.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::search) struct Candidate {
    pub(in crate::search) potential: f32,
    pub(in crate::search) point: u32,
}

impl Eq for Candidate {}

impl Ord for Candidate {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        self.potential.total_cmp(&other.potential).then(self.point.cmp(&other.point))
    }
}

impl PartialOrd for Candidate {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

/// Keeps the `count` nearest, in no order.
pub(in crate::search) fn keep_nearest(queue: &mut Vec<Candidate>, count: u32) {
    if queue.len() > count as usize {
        queue.select_nth_unstable(count as usize);
        queue.truncate(count as usize);
    }
}

/// The memory of one walk.
#[derive(Debug, Default)]
pub(in crate::search) struct WalkBuffers {
    seen: VisitedSet,
    expanded: VisitedSet,
    /// By point; meaningful for the seen ones.
    potentials: Vec<f32>,
    /// The points that were last seen for the first time.
    fresh: Buffer<u32>,
    fresh_potentials: Buffer<f32>,
    /// The matching points seen.
    pub(in crate::search) results: Vec<u32>,
}

impl WalkBuffers {
    pub(in crate::search) fn scored(&self) -> usize {
        self.seen.members().len()
    }
}

/// What one expansion found.
pub(in crate::search) struct Expansion {
    pub(in crate::search) hop: Hop,
    /// Matching neighbours that this walk had not seen.
    pub(in crate::search) new_matches: usize,
}

/// One walk in progress: what it has seen, its best matches and its hops.
pub(in crate::search) struct Walker<'a, T> {
    pub(in crate::search) graph: &'a T,
    buffers: &'a mut WalkBuffers,
    k: usize,
    /// The `k` nearest results.
    best: BinaryHeap<Candidate>,
    hops: Option<Vec<Hop>>,
    last: Option<Hop>,
    hops_by_phase: [u32; 2],
    pub(in crate::search) phase_switches: u32,
}

impl<'a, T: FilteredGraph> Walker<'a, T> {
    pub(in crate::search) fn new(graph: &'a T, buffers: &'a mut WalkBuffers, k: usize, wants_hops: bool) -> Self {
        buffers.seen.reset(graph.points());
        buffers.expanded.reset(graph.points());
        buffers.potentials.resize(graph.points(), 0.0);
        buffers.results.clear();
        let hops = wants_hops.then(Vec::new);
        Self { graph, buffers, k, best: BinaryHeap::new(), hops, last: None, hops_by_phase: [0; 2], phase_switches: 0 }
    }

    /// Scores the points not seen before, and counts those that match.
    pub(in crate::search) fn see(&mut self, points: &[u32]) -> usize {
        let WalkBuffers { seen, potentials, fresh, fresh_potentials, results, .. } = &mut *self.buffers;
        fresh.clear();
        fresh.extend(points);
        seen.insert_new(fresh);
        fresh.iter().for_each(|&point| kernels::prefetch(&potentials[point as usize]));
        self.graph.potentials(fresh, fresh_potentials.reset(fresh.len()));
        let before = results.len();
        for (&point, &potential) in fresh.iter().zip(&fresh_potentials[..]) {
            potentials[point as usize] = potential;
            if self.graph.matches(point) {
                results.push(point);
                if self.best.len() < self.k {
                    self.best.push(Candidate { potential, point });
                } else if let Some(mut worst) = self.best.peek_mut().filter(|worst| potential < worst.potential) {
                    *worst = Candidate { potential, point };
                }
            }
        }
        results.len() - before
    }

    /// Expands a point that has been seen.
    pub(in crate::search) fn expand(&mut self, point: u32, phase: Phase) -> Expansion {
        self.graph.fetch_neighbours(point);
        let neighbours = self.graph.neighbours(point);
        let new_matches = self.see(neighbours);
        let potential = self.candidate(point).potential;
        let matching = neighbours.iter().filter(|&&neighbour| self.graph.matches(neighbour));
        let rises = matching.map(|&neighbour| self.candidate(neighbour).potential - potential);
        let (count, rise) = rises.fold((0, 0.0), |(count, sum), rise| (count + 1, sum + rise));
        let fiber_density = count as f32 / self.degree(point).max(1) as f32;
        let drift = (count > 0).then(|| rise / count as f32);
        let hop = Hop { point: PointId(point), phase, potential, fiber_density, drift };
        self.buffers.expanded.insert(point);
        self.hops_by_phase[usize::from(phase == Phase::Beam)] += 1;
        self.hops.iter_mut().for_each(|hops| hops.push(hop));
        self.last = Some(hop);
        Expansion { hop, new_matches }
    }

    fn degree(&self, point: u32) -> usize {
        let neighbours = self.graph.neighbours(point);
        neighbours.len() - usize::from(self.graph.left_out().is_some_and(|query| neighbours.contains(&query.0)))
    }

    /// A point that has been seen, with its potential.
    pub(in crate::search) fn candidate(&self, point: u32) -> Candidate {
        debug_assert!(self.buffers.seen.contains(point));
        Candidate { potential: self.buffers.potentials[point as usize], point }
    }

    pub(in crate::search) fn is_expanded(&self, point: u32) -> bool {
        self.buffers.expanded.contains(point)
    }

    /// Those of some seen points that have not been expanded.
    pub(in crate::search) fn unexpanded(&self, points: &[u32]) -> impl Iterator<Item = Candidate> {
        points.iter().filter(|&&point| !self.is_expanded(point)).map(|&point| self.candidate(point))
    }

    pub(in crate::search) fn seen(&self) -> &[u32] {
        self.buffers.seen.members()
    }

    /// The points that the last expansion saw for the first time.
    pub(in crate::search) fn fresh(&self) -> &[u32] {
        &self.buffers.fresh
    }

    pub(in crate::search) fn hops(&self) -> u32 {
        self.hops_by_phase.iter().sum()
    }

    /// The potential of the k-th best result (V_(k)). It is infinite until there are k results.
    pub(in crate::search) fn kth_potential(&self) -> f32 {
        self.best.peek().filter(|_| self.best.len() == self.k).map_or(f32::INFINITY, |worst| worst.potential)
    }

    /// The account of the walk, if it expanded anything. The restart loop fills in what only it knows.
    pub(in crate::search) fn finish(self, termination: Termination) -> Option<Walk> {
        let at = self.last?;
        let degree = self.degree(at.point.0) as u32;
        let selectivity = self.graph.selectivity();
        let mut matching_neighbours = 0;
        let mut boundary_improving = 0;
        for &point in self.graph.neighbours(at.point.0) {
            if self.graph.matches(point) {
                matching_neighbours += 1;
            } else if self.graph.left_out() != Some(PointId(point)) {
                boundary_improving += u32::from(self.candidate(point).potential < at.potential);
            }
        }
        let regime = match (at.fiber_density < selectivity as f32 / 2.0, boundary_improving) {
            (true, _) => Regime::TopologicalCut,
            (false, 0) => Regime::GenuineBasin,
            (false, _) => Regime::GeometricFold,
        };
        Some(Walk {
            number: 0,
            clusters: Vec::new(),
            seeds: 0,
            fiber_hops: self.hops_by_phase[0],
            beam_hops: self.hops_by_phase[1],
            phase_switches: self.phase_switches,
            new_matches: 0,
            termination,
            stall: Stall {
                regime,
                at,
                boundary_improving,
                degree,
                matching_neighbours,
                selectivity,
                selectivity_estimated: false,
            },
            hops: self.hops.unwrap_or_default(),
        })
    }
}
