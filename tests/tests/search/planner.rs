//! What the planner chooses, and a bound on the work of each choice.

use fiber_proto::v1::{Query, Strategy};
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
    /// The share of the searches whose walks scored every point that was scored, so that no scan took over.
    walked_alone: f64,
}

impl Bench {
    fn new(arguments: &[&str]) -> Self {
        let mut points = Maker::new().smooth(POINTS + 50, 64, 10);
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
            let walked: u64 = found.walks.iter().map(|walk| u64::from(walk.new_matches)).sum();
            work.recall += share * true_hits as f64 / K as f64;
            work.points_scored += share * found.summary.points_scored as f64;
            work.walked_alone += share * f64::from(walked == found.summary.points_scored);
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
    for (filter, matches, most_read) in [("slot < 20", POINTS * 20 / 97, 0.6), ("", POINTS, 0.25)] {
        let work = bench.work(filter, Strategy::Unspecified);
        assert!(work.recall >= 0.95 && work.points_scored < most_read * matches as f64, "{work:?} under {filter:?}");
    }
}

#[test]
fn a_walk_finds_its_hits_by_itself_and_hands_over_on_a_graph_that_leads_nowhere() {
    let bench = Bench::new(&[]);
    for filter in ["", "slot < 50"] {
        let work = bench.work(filter, Strategy::Walk);
        assert!(work.recall >= 0.95 && work.walked_alone > 0.9, "{work:?} under {filter:?}");
        assert!(work.points_scored < POINTS as f64 / 10.0, "{work:?} under {filter:?}");
    }
    let work = Bench::new(&["--neighbours", "1"]).work("", Strategy::Walk);
    assert!(work.recall >= 0.95 && work.walked_alone < 0.1, "{work:?}");
}
