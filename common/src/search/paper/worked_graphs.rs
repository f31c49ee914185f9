//! The paper's walks on graphs small enough to work by hand.

use rand::SeedableRng;
use rand::rngs::SmallRng;

use super::restarts::Restarts;
use super::walker::{FilteredGraph, WalkBuffers};
use crate::index::ClusterId;
use crate::search::Phase::{Beam, Fiber};
use crate::search::visited::VisitedSet;
use crate::search::{Observer, Phase, Plan, Progress, Regime, Strategy, Termination, Walk, WalkOptions};

const IN: bool = true;
const OUT: bool = false;

/// For each point its potential, whether it matches, and its neighbours.
struct Graph<'a>(&'a [(f32, bool, &'a [u32])]);

impl FilteredGraph for Graph<'_> {
    fn points(&self) -> usize {
        self.0.len()
    }

    fn selectivity(&self) -> f64 {
        self.0.iter().filter(|point| point.1).count() as f64 / self.0.len() as f64
    }

    fn neighbours(&self, point: u32) -> &[u32] {
        self.0[point as usize].2
    }

    fn matches(&self, point: u32) -> bool {
        self.0[point as usize].1
    }

    fn potentials(&self, points: &[u32], out: &mut [f32]) {
        out.iter_mut().zip(points).for_each(|(slot, &point)| *slot = self.0[point as usize].0);
    }
}

impl Observer for Vec<Walk> {
    fn wants_hops(&self) -> bool {
        true
    }

    fn plan(&mut self, _: Plan) {}

    fn walk(&mut self, walk: Walk) {
        self.push(walk);
    }
}

impl Graph<'_> {
    fn search(&self, strategy: Strategy, clusters: &[&[u32]], k: usize, options: WalkOptions) -> (Vec<Walk>, Vec<u32>) {
        let mut walks = Vec::new();
        let mut results = VisitedSet::default();
        let clusters = (0..).map(ClusterId).zip(clusters.iter().map(|matches| matches.to_vec()));
        let restarts = Restarts { strategy, options, k, rng: SmallRng::seed_from_u64(0) };
        restarts
            .run(self, clusters, &mut WalkBuffers::default(), &mut results, &mut Progress::new(&mut walks))
            .unwrap();
        let mut results = results.members().to_vec();
        results.sort_unstable();
        (walks, results)
    }

    /// One guided walk from point 0.
    fn guided(&self, k: usize, options: WalkOptions) -> Walk {
        self.search(Strategy::Guided, &[&[0]], k, options).0.remove(0)
    }
}

fn path(walk: &Walk) -> Vec<(u32, Phase)> {
    walk.hops.iter().map(|hop| (hop.point.0, hop.phase)).collect()
}

fn paper() -> WalkOptions {
    WalkOptions::default()
}

const SLOPE: Graph<'_> = Graph(&[(5.0, IN, &[1]), (3.0, IN, &[0, 2]), (1.0, IN, &[1])]);

/// One match, then a corridor of points outside the filter that lead away from the query.
const CORRIDOR: Graph<'_> = Graph(&[(1.0, IN, &[1]), (2.0, OUT, &[0, 2]), (3.0, OUT, &[1, 3]), (4.0, OUT, &[2])]);

#[test]
fn a_drift_of_zero_ends_the_descent_and_the_beam_converges_in_a_basin() {
    let walk = SLOPE.guided(3, paper());
    assert_eq!(path(&walk), [(0, Fiber), (1, Fiber), (2, Beam)]);
    assert!(walk.hops.iter().map(|hop| hop.drift).eq([Some(-2.0), Some(0.0), Some(2.0)]));
    assert_eq!((walk.fiber_hops, walk.beam_hops, walk.phase_switches, walk.new_matches), (2, 1, 1, 3));
    assert_eq!((walk.termination, walk.stall.regime), (Termination::Converged, Regime::GenuineBasin));
}

#[test]
fn a_point_with_no_matching_neighbour_has_no_drift_and_the_walk_ends_in_a_cut() {
    let walk = CORRIDOR.guided(2, paper());
    assert_eq!(path(&walk), [(0, Fiber), (1, Beam), (2, Beam), (3, Beam)]);
    assert_eq!((walk.hops[0].drift, walk.hops[1].drift, walk.hops[1].fiber_density), (None, Some(-1.0), 0.5));
    assert_eq!((walk.stall.regime, walk.stall.boundary_improving), (Regime::TopologicalCut, 1));
}

#[test]
fn a_new_match_downhill_resumes_the_descent_and_a_spent_frontier_reseeds_the_beam() {
    let graph = Graph(&[(1.0, IN, &[1]), (6.0, OUT, &[0, 2, 3]), (4.0, IN, &[0, 1]), (7.0, OUT, &[1])]);
    let walk = graph.guided(5, paper());
    assert_eq!(path(&walk), [(0, Fiber), (1, Beam), (2, Fiber), (3, Beam)]);
    assert_eq!(walk.phase_switches, 3);
}

#[test]
fn a_new_match_uphill_does_not_resume_the_descent() {
    let graph = Graph(&[(1.0, IN, &[1]), (2.0, OUT, &[0, 2]), (9.0, IN, &[1])]);
    assert_eq!(path(&graph.guided(5, paper())), [(0, Fiber), (1, Beam), (2, Beam)]);
}

#[test]
fn the_beam_stops_early_when_it_cannot_improve_the_top_k() {
    let walk = CORRIDOR.guided(1, paper());
    assert_eq!((path(&walk), walk.termination), (vec![(0, Fiber)], Termination::EarlyStop));
}

#[test]
fn the_stall_budget_counts_expansions_without_a_new_match() {
    let walk = CORRIDOR.guided(2, WalkOptions { stall_budget: 3, ..paper() });
    assert_eq!((walk.hops.len(), walk.termination), (3, Termination::StallBudget));
}

#[test]
fn max_hops_ends_a_walk_in_either_phase() {
    let walk = SLOPE.guided(3, WalkOptions { max_hops: 1, ..paper() });
    assert_eq!((path(&walk), walk.termination), (vec![(0, Fiber)], Termination::MaxHops));
    assert_eq!(CORRIDOR.guided(2, WalkOptions { max_hops: 2, ..paper() }).termination, Termination::MaxHops);
}

#[test]
fn a_way_down_outside_a_present_fiber_is_a_fold() {
    let graph = Graph(&[(3.0, IN, &[1, 2]), (4.0, IN, &[0]), (1.0, OUT, &[0])]);
    let stall = graph.guided(2, WalkOptions { max_hops: 1, ..paper() }).stall;
    assert_eq!((stall.regime, stall.boundary_improving, stall.at.fiber_density), (Regime::GeometricFold, 1, 0.5));
    // Two of three points match, so both neighbours would with chance 4/9.
    assert_eq!((stall.matching_neighbours, stall.degree), (1, 2));
    assert!((stall.chance() - 5.0 / 9.0).abs() < 1e-12);
}

#[test]
fn a_beam_seeded_at_a_switch_is_pruned_only_after_the_next_expansion() {
    let graph = Graph(&[(9.0, IN, &[1, 2, 3]), (1.0, OUT, &[0]), (2.0, OUT, &[0]), (3.0, OUT, &[0])]);
    let walk = graph.guided(2, WalkOptions { beam_width: Some(1), ..paper() });
    assert_eq!(path(&walk), [(0, Fiber), (1, Beam), (2, Beam)]);
}

#[test]
fn the_frontier_takes_only_the_best_descending_matches() {
    let graph = Graph(&[(9.0, IN, &[1, 2, 3]), (1.0, IN, &[0]), (2.0, IN, &[0]), (3.0, IN, &[0])]);
    let walk = graph.guided(9, WalkOptions { frontier_width: 2, ..paper() });
    assert_eq!(path(&walk), [(0, Fiber), (1, Fiber), (2, Beam)]);
}

#[test]
fn the_beam_walk_keeps_its_best_and_collects_the_matches_that_it_passes() {
    let graph = Graph(&[
        (5.0, IN, &[1, 2]),
        (3.0, OUT, &[3]),
        (4.0, IN, &[4]),
        (1.0, OUT, &[5]),
        (0.5, IN, &[]),
        (8.0, IN, &[]),
    ]);
    let with_width =
        |width| graph.search(Strategy::Beam, &[&[0]], 3, WalkOptions { beam_width: Some(width), ..paper() });
    let (walks, results) = with_width(2);
    assert_eq!((path(&walks[0]), results), (vec![(0, Beam), (1, Beam), (3, Beam)], vec![0, 2, 5]));
    assert_eq!(with_width(3).1, [0, 2, 4, 5]);
}

#[test]
fn restarts_pass_over_empty_clusters_and_end_at_k_or_at_their_budget() {
    let islands = Graph(&[(1.0, IN, &[][..]); 6]);
    let clusters: [&[u32]; 6] = [&[0], &[], &[1], &[2, 3, 4], &[], &[5]];
    let options = WalkOptions { seed_budget: 2, ..paper() };
    let summary = |k, options| -> Vec<_> {
        let walks = islands.search(Strategy::Guided, &clusters, k, options).0.into_iter();
        walks.map(|walk| (walk.number, walk.clusters, walk.seeds, walk.new_matches)).collect()
    };
    assert_eq!(summary(9, options), [(1, vec![0, 2], 2, 2), (2, vec![3], 2, 2), (3, vec![5], 1, 1)]);
    assert_eq!(summary(3, options).len(), 2);
    assert_eq!(summary(9, WalkOptions { jump_budget: 0, ..options }).len(), 1);
    assert_eq!(summary(2, WalkOptions { cluster_budget: 1, ..options }), [(1, vec![0], 1, 1), (2, vec![2], 1, 1)]);
}

#[test]
fn each_walk_sees_afresh_and_counts_only_matches_that_no_earlier_one_found() {
    let options = WalkOptions { seed_budget: 1, ..paper() };
    let (walks, _) = SLOPE.search(Strategy::Guided, &[&[0], &[2]], 4, options);
    assert!(walks.iter().map(|walk| (walk.hops.len(), walk.new_matches)).eq([(3, 3), (3, 0)]));
}
