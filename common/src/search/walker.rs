//! What the paper's two walks share: the potential cache, expansion, and the signals at a point.

use std::collections::BinaryHeap;

use super::marks::Marks;
use super::{Hop, Phase, PointId, Regime, Stall, Termination, Walk};
use crate::kernels::Buffer;

/// A graph under one query and one filter.
pub(super) trait Terrain {
    fn points(&self) -> usize;
    fn selectivity(&self) -> f64;
    fn neighbours(&self, point: u32) -> &[u32];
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
pub(super) struct Located {
    pub(super) potential: f32,
    pub(super) point: u32,
}

impl Eq for Located {}

impl Ord for Located {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        self.potential.total_cmp(&other.potential).then(self.point.cmp(&other.point))
    }
}

impl PartialOrd for Located {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

/// Keeps the `count` nearest, in no order.
pub(super) fn keep_nearest(queue: &mut Vec<Located>, count: u32) {
    if queue.len() > count as usize {
        queue.select_nth_unstable(count as usize);
        queue.truncate(count as usize);
    }
}

/// The memory of one walk.
#[derive(Debug, Default)]
pub(super) struct Trail {
    seen: Marks,
    expanded: Marks,
    /// By point; meaningful for the seen ones.
    potentials: Vec<f32>,
    /// The points that were last seen for the first time.
    fresh: Buffer<u32>,
    fresh_potentials: Buffer<f32>,
    /// The matching points seen.
    pub(super) results: Vec<u32>,
}

impl Trail {
    pub(super) fn scored(&self) -> usize {
        self.seen.members().len()
    }
}

/// What one expansion found.
pub(super) struct Expansion {
    pub(super) hop: Hop,
    /// Matching neighbours that this walk had not seen.
    pub(super) new_matches: usize,
}

pub(super) struct Walker<'a, T> {
    pub(super) terrain: &'a T,
    trail: &'a mut Trail,
    k: usize,
    /// The `k` nearest results.
    best: BinaryHeap<Located>,
    hops: Option<Vec<Hop>>,
    last: Option<Hop>,
    hops_by_phase: [u32; 2],
    pub(super) phase_switches: u32,
}

impl<'a, T: Terrain> Walker<'a, T> {
    pub(super) fn new(terrain: &'a T, trail: &'a mut Trail, k: usize, wants_hops: bool) -> Self {
        trail.seen.reset(terrain.points());
        trail.expanded.reset(terrain.points());
        trail.potentials.resize(terrain.points(), 0.0);
        trail.results.clear();
        let (best, hops) = (BinaryHeap::new(), wants_hops.then(Vec::new));
        Self { terrain, trail, k, best, hops, last: None, hops_by_phase: [0; 2], phase_switches: 0 }
    }

    /// Scores the points not seen before, and counts those that match.
    pub(super) fn see(&mut self, points: &[u32]) -> usize {
        let Trail { seen, potentials, fresh, fresh_potentials, results, .. } = &mut *self.trail;
        fresh.clear();
        fresh.extend(points);
        seen.insert_new(fresh);
        self.terrain.potentials(fresh, fresh_potentials.reset(fresh.len()));
        let before = results.len();
        for (&point, &potential) in fresh.iter().zip(&fresh_potentials[..]) {
            potentials[point as usize] = potential;
            if self.terrain.matches(point) {
                results.push(point);
                if self.best.len() < self.k {
                    self.best.push(Located { potential, point });
                } else if let Some(mut worst) = self.best.peek_mut().filter(|worst| potential < worst.potential) {
                    *worst = Located { potential, point };
                }
            }
        }
        results.len() - before
    }

    /// Expands a point that has been seen.
    pub(super) fn expand(&mut self, point: u32, phase: Phase) -> Expansion {
        let neighbours = self.terrain.neighbours(point);
        let (new_matches, potential) = (self.see(neighbours), self.locate(point).potential);
        let matching = neighbours.iter().filter(|&&neighbour| self.terrain.matches(neighbour));
        let rises = matching.map(|&neighbour| self.locate(neighbour).potential - potential);
        let (count, rise) = rises.fold((0, 0.0), |(count, sum), rise| (count + 1, sum + rise));
        let fiber_density = count as f32 / self.degree(point).max(1) as f32;
        let drift = (count > 0).then(|| rise / count as f32);
        let hop = Hop { point: PointId(point), phase, potential, fiber_density, drift };
        self.trail.expanded.insert(point);
        self.hops_by_phase[usize::from(phase == Phase::Beam)] += 1;
        self.hops.iter_mut().for_each(|hops| hops.push(hop));
        self.last = Some(hop);
        Expansion { hop, new_matches }
    }

    fn degree(&self, point: u32) -> usize {
        let neighbours = self.terrain.neighbours(point);
        neighbours.len() - usize::from(self.terrain.left_out().is_some_and(|query| neighbours.contains(&query.0)))
    }

    pub(super) fn locate(&self, point: u32) -> Located {
        Located { potential: self.trail.potentials[point as usize], point }
    }

    pub(super) fn is_expanded(&self, point: u32) -> bool {
        self.trail.expanded.contains(point)
    }

    /// Those of some seen points that have not been expanded.
    pub(super) fn unexpanded(&self, points: &[u32]) -> impl Iterator<Item = Located> {
        points.iter().filter(|&&point| !self.is_expanded(point)).map(|&point| self.locate(point))
    }

    pub(super) fn seen(&self) -> &[u32] {
        self.trail.seen.members()
    }

    /// The points that the last expansion saw for the first time.
    pub(super) fn fresh(&self) -> &[u32] {
        &self.trail.fresh
    }

    pub(super) fn hops(&self) -> u32 {
        self.hops_by_phase.iter().sum()
    }

    /// V_(k): infinite until there are k results.
    pub(super) fn kth_potential(&self) -> f32 {
        self.best.peek().filter(|_| self.best.len() == self.k).map_or(f32::INFINITY, |worst| worst.potential)
    }

    /// The account of the walk, if it expanded anything. The restart loop fills in what only it knows.
    pub(super) fn finish(self, termination: Termination) -> Option<Walk> {
        let at = self.last?;
        let (degree, selectivity) = (self.degree(at.point.0) as u32, self.terrain.selectivity());
        let (mut matching_neighbours, mut boundary_improving) = (0, 0);
        for &point in self.terrain.neighbours(at.point.0) {
            if self.terrain.matches(point) {
                matching_neighbours += 1;
            } else if self.terrain.left_out() != Some(PointId(point)) {
                boundary_improving += u32::from(self.locate(point).potential < at.potential);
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
            stall: Stall { regime, at, boundary_improving, degree, matching_neighbours, selectivity },
            hops: self.hops.unwrap_or_default(),
        })
    }
}
