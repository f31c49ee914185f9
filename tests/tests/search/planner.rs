//! What the planner chooses, and a bound on the work of each choice.

use fiber_proto::v1::{Cause, Query, Strategy};
use fiber_tests::{Found, Index, Server};

use crate::synthetic::{Maker, Vector, build};

const POINTS: usize = 20_000;
const K: usize = 10;

struct Bench {
    server: Server,
    queries: Vec<Vector>,
}

/// The means of some searches.
#[derive(Debug, Default)]
struct Work {
    recall: f64,
    points_scored: f64,
    codes_scored: f64,
    /// The share of the searches that walked.
    walked: f64,
    /// The share of the codes that clusters gave to a walk. Edges led to the rest.
    seeded: f64,
    /// The share of the searches in which a walk handed over to a scan.
    handed_over: f64,
}

impl Bench {
    fn new(arguments: &[&str]) -> Self {
        let mut points = Maker::new().smooth(POINTS + 50, 64, 14);
        let queries = points.split_off(POINTS);
        let index = Index::unbuilt();
        build(&index, &points, arguments);
        Self { server: index.serve(), queries }
    }

    fn search(&self, vector: &Vector, filter: &str, strategy: Strategy) -> Found {
        let query = Query { vector: vector.clone(), r#where: filter.into(), k: Some(K as u32), ..Query::default() };
        self.server.search(Query { strategy: strategy.into(), ..query }).unwrap()
    }

    fn work(&self, filter: &str, strategy: Strategy) -> Work {
        let share = 1.0 / self.queries.len() as f64;
        let mut work = Work::default();
        for vector in &self.queries {
            let exact = self.search(vector, filter, Strategy::Exact);
            let found = self.search(vector, filter, strategy);
            let true_hits = found.ids().iter().filter(|id| exact.ids().contains(id)).count();
            let seeds: u32 = found.walks.iter().map(|walk| walk.seeds).sum();
            assert_eq!(found.plan.as_ref().unwrap().strategy(), found.summary.strategy());
            assert_eq!(found.summary.strategy() == Strategy::Walk, !found.walks.is_empty());
            work.recall += share * true_hits as f64 / K as f64;
            work.points_scored += share * found.summary.points_scored as f64;
            let codes: f64 = found.summary.steps.iter().map(|step| step.codes_scored as f64).sum();
            work.codes_scored += share * codes;
            work.handed_over +=
                share * f64::from(found.summary.steps.iter().any(|step| step.cause() == Cause::WalkRanOut));
            work.walked += share * f64::from(!found.walks.is_empty());
            work.seeded += share * f64::from(seeds) / codes.max(1.0);
        }
        work
    }
}

#[test]
fn the_planner_scores_a_narrow_fiber_once_and_only_a_part_of_a_wider_one() {
    let bench = Bench::new(&[]);
    let narrow = bench.work("row < 40", Strategy::Unspecified);
    assert!(narrow.recall > 0.99 && narrow.points_scored.round() == 40.0, "{narrow:?}");
    assert_eq!(bench.search(&bench.queries[0], "row < 40", Strategy::Unspecified).summary.strategy(), Strategy::Scan);
    for (filter, matches, most_read) in [("slot < 20", POINTS * 20 / 97, 0.2), ("", POINTS, 0.15)] {
        let work = bench.work(filter, Strategy::Unspecified);
        assert!(work.recall >= 0.95 && work.codes_scored < most_read * matches as f64, "{work:?} under {filter:?}");
    }
}

#[test]
fn the_default_walks_where_the_fiber_is_dense_and_scans_where_it_is_thin() {
    let bench = Bench::new(&[]);
    for filter in ["", "slot < 90"] {
        let [auto, scan] = [Strategy::Unspecified, Strategy::Scan].map(|strategy| bench.work(filter, strategy));
        assert!(auto.recall >= 0.95 && auto.walked > 0.5 && scan.walked == 0.0, "{auto:?} under {filter:?}");
        // The edges found the hits: restarts did not fall back on reading what the scan reads.
        assert!(auto.seeded < 0.6 && auto.codes_scored < 0.6 * scan.codes_scored, "{auto:?} against {scan:?}");
    }
    let thin = bench.work("slot < 4", Strategy::Unspecified);
    assert!(thin.recall >= 0.95 && thin.walked == 0.0, "{thin:?}");
}

#[test]
fn a_walk_in_a_fiber_that_falls_apart_hands_over_to_a_scan() {
    let bench = Bench::new(&[]);
    let [thin, dense] = ["slot < 3", ""].map(|filter| bench.work(filter, Strategy::Walk));
    assert!(thin.recall >= 0.95 && thin.handed_over > 0.9, "{thin:?}");
    assert!(dense.recall >= 0.95 && dense.handed_over < 0.2, "{dense:?}");
}

/// No edge leads to a quarter of the points, and nothing in a walk shows that they are there.
#[test]
fn on_a_graph_that_hides_true_neighbours_calibration_keeps_the_recall() {
    const EDGES: usize = 40;
    let mut points = Maker::new().smooth(2550, 8, 8);
    let queries = points.split_off(2500);
    let index = Index::unbuilt();
    let header = format!("{{'descr': '<i4', 'fortran_order': False, 'shape': (2500, {EDGES}), }}\n");
    let mut graph = [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes()].concat();
    for point in &points {
        let distance = |other: &Vector| point.iter().zip(other).map(|(a, b)| (a - b) * (a - b)).sum::<f32>().to_bits();
        let mut others = Vec::from_iter((0..2500).filter(|row| row % 4 != 0).map(|row| (distance(&points[row]), row)));
        others.select_nth_unstable(EDGES);
        graph.extend(others[..EDGES].iter().flat_map(|&(_, row)| (row as i32).to_le_bytes()));
    }
    std::fs::write(index.beside("graph.npy"), graph).unwrap();
    build(&index, &points, &["--metric", "l2", "--graph", index.beside("graph.npy").to_str().unwrap()]);
    let bench = Bench { server: index.serve(), queries };
    for strategy in [Strategy::Unspecified, Strategy::Walk] {
        let work = bench.work("", strategy);
        assert!(work.recall >= 0.95, "{strategy:?}: {work:?}");
    }
}

#[test]
fn on_a_graph_that_leads_nowhere_a_walk_keeps_its_recall_by_restarting() {
    let bench = Bench::new(&["--neighbours", "1"]);
    let walk = bench.work("", Strategy::Walk);
    assert!(walk.recall >= 0.95 && walk.handed_over + walk.seeded > 0.8, "{walk:?}");
    assert!(bench.work("", Strategy::Unspecified).recall >= 0.95);
}
