//! Data of awkward shapes keeps its recall and its k hits, through both programs.

use std::fs;

use fiber_proto::v1::{GetPointsRequest, Method, Query, Strategy};
use fiber_tests::{Found, Index, Run, Server};

use crate::synthetic::{Maker, Vector, build, write_vectors};

const PROMISING: [Strategy; 4] = [Strategy::Unspecified, Strategy::Scan, Strategy::Walk, Strategy::Exact];

struct Shape {
    points: Vec<Vector>,
    metric: &'static str,
    server: Server,
    /// Whether a search of a large fiber must do without the rows of most matches.
    spares_rows: bool,
}

impl Shape {
    fn new(points: Vec<Vector>, metric: &'static str) -> Self {
        Self::built_with(points, metric, &[])
    }

    fn built_with(points: Vec<Vector>, metric: &'static str, arguments: &[&str]) -> Self {
        let index = Index::unbuilt();
        build(&index, &points, &[&["--metric", metric], arguments].concat());
        Self::served(points, metric, index.serve())
    }

    fn served(points: Vec<Vector>, metric: &'static str, server: Server) -> Self {
        Self { points, metric, server, spares_rows: true }
    }

    /// For data on which codes cannot tell the best points from the rest, so that recall is paid for with rows.
    fn reading_every_row(self) -> Self {
        Self { spares_rows: false, ..self }
    }

    /// Larger is nearer.
    fn nearness(&self, query: &[f32], row: usize) -> f64 {
        let (point, mut product, mut squares) = (&self.points[row][..], 0.0, [0.0; 3]);
        // A plain loop is several times faster than an iterator in a test build.
        let mut at = 0;
        while at < query.len() {
            let (a, b) = (query[at] as f64, point[at] as f64);
            (product, at) = (product + a * b, at + 1);
            squares = [squares[0] + a * a, squares[1] + b * b, squares[2] + (a - b) * (a - b)];
        }
        match self.metric {
            "cosine" => product / (squares[0] * squares[1]).sqrt(),
            "dot" => product,
            _ => -squares[2].sqrt(),
        }
    }

    #[track_caller]
    fn keeps(&self, queries: &[Vector], k: usize, target: f32, filter: &str, passes: impl Fn(usize) -> bool) {
        let mut recalls = [0.0; PROMISING.len()];
        let mut rows_read = [0; PROMISING.len()];
        for vector in queries {
            let rows = (0..self.points.len()).filter(|&row| passes(row));
            let mut truth: Vec<f64> = rows.map(|row| self.nearness(vector, row)).collect();
            truth.sort_unstable_by(|a, b| b.total_cmp(a));
            truth.truncate(k);
            let scale = if self.metric == "cosine" { 1.0 } else { truth[0].abs().max(1.0) };
            for ((recall, rows_read), strategy) in recalls.iter_mut().zip(&mut rows_read).zip(PROMISING) {
                let may_be_exact = strategy == Strategy::Exact || target == 1.0;
                let (k, target_recall, strategy) = (Some(k as u32), Some(target), strategy.into());
                let query = Query { vector: vector.clone(), r#where: filter.into(), ..Query::default() };
                let Found { hits, summary, .. } =
                    self.server.search(Query { k, target_recall, strategy, ..query }).unwrap();
                let is_exact = summary.steps.iter().any(|step| step.method() == Method::Exact);
                assert_eq!(is_exact, may_be_exact, "strategy {strategy} at k = {k:?} under {filter:?}");
                *rows_read += summary.steps.iter().map(|step| step.rows_rescored as usize).sum::<usize>();
                let mut rows: Vec<usize> = hits.iter().map(|hit| hit.id.parse().unwrap()).collect();
                for (hit, &row) in hits.iter().zip(&rows) {
                    let nearness = self.nearness(vector, row);
                    let score = if self.metric == "l2" { -nearness } else { nearness };
                    assert!(passes(row) && (f64::from(hit.score) - score).abs() < 1e-4 * scale, "{hit:?} {score}");
                    let is_true = nearness >= truth[truth.len() - 1] - 1e-5 * scale;
                    *recall += f64::from(is_true) / (truth.len() * queries.len()) as f64;
                }
                rows.sort_unstable();
                rows.dedup();
                assert_eq!(rows.len(), truth.len(), "strategy {strategy} under {filter:?}");
            }
        }
        let is_met = |&recall: &f64| recall >= f64::from(target) - 1e-6;
        assert!(recalls.iter().all(is_met), "{recalls:?} for {} at k = {k} under {filter:?}", self.metric);
        let matches = (0..self.points.len()).filter(|&row| passes(row)).count();
        if self.spares_rows && matches >= 1000.max(20 * k) {
            let rows_read = rows_read.map(|rows| rows / queries.len());
            assert!(rows_read.iter().all(|&rows| rows < matches / 2), "{rows_read:?} of {matches} under {filter:?}");
        }
    }

    #[track_caller]
    fn keeps_at_every_selectivity(&self, queries: &[Vector]) {
        self.keeps(queries, 25, 0.95, "", |_| true);
        for slots in [1, 8, 40] {
            self.keeps(queries, 25, 0.95, &format!("slot < {slots}"), |row| row % 97 < slots);
        }
    }
}

#[test]
fn thousands_of_copies_of_one_vector() {
    let (mut maker, copies) = (Maker::new(), 3000);
    let mut points = maker.blobs(3040, 96);
    let mut queries = points.split_off(3000);
    let copied = points[0].clone();
    points.extend(vec![copied.clone(); copies]);
    queries.extend([copied.clone(), maker.near(&copied, 0.3)]);
    Shape::new(points, "cosine").keeps_at_every_selectivity(&queries);
    Shape::new(vec![copied; copies], "cosine").reading_every_row().keeps_at_every_selectivity(&queries[38..]);
}

#[test]
fn a_fiber_that_lies_wholly_far_from_the_query() {
    let mut points = Maker::new().blobs(8040, 80);
    points.iter_mut().enumerate().for_each(|(row, point)| point[0] += if row < 3000 { -12.0 } else { 12.0 });
    let queries = points.split_off(8000);
    Shape::new(points, "cosine").keeps(&queries, 25, 0.95, "row < 3000", |row| row < 3000);
}

#[test]
fn a_lone_outlier_that_is_the_true_answer() {
    let mut maker = Maker::new();
    // The others span only the first dimensions, so the outlier lies where the codes have next to no bits.
    let others = maker.blobs(4000, 100).into_iter();
    let mut points: Vec<Vector> = others.map(|point| [point, vec![0.0; 156]].concat()).collect();
    let outlier = [vec![0.0; 100], maker.noise(156, 1.0)].concat();
    let queries: Vec<Vector> = (0..10).map(|at| maker.near(&outlier, 0.05 * at as f32)).collect();
    points[97] = outlier;
    for (metric, atlas) in [("cosine", "flat"), ("dot", "flat"), ("l2", "flat"), ("cosine", "two-level")] {
        let shape = Shape::built_with(points.clone(), metric, &["--atlas", atlas]).reading_every_row();
        shape.keeps(&queries, 1, 0.95, "", |_| true);
        shape.keeps(&queries, 1, 0.95, "slot < 20", |row| row % 97 < 20);
    }
}

#[test]
fn pure_noise() {
    let mut maker = Maker::new();
    let mut points: Vec<Vector> = (0..6040).map(|_| maker.noise(200, 1.0)).collect();
    let queries = points.split_off(6000);
    Shape::new(points, "cosine").keeps_at_every_selectivity(&queries);
}

#[test]
fn three_dimensions_and_4096() {
    for (count, dimensions) in [(8000, 3), (800, 4096)] {
        let mut points = Maker::new().blobs(count + 20, dimensions);
        let queries = points.split_off(count);
        Shape::new(points, "cosine").keeps_at_every_selectivity(&queries);
    }
}

#[test]
fn an_index_of_1_2_and_70_points_and_k_above_the_matches() {
    for count in [1, 2, 70] {
        for (metric, atlas) in [("cosine", "flat"), ("dot", "two-level"), ("l2", "flat")] {
            let mut points = Maker::new().blobs(count + 5, 70);
            let queries = points.split_off(count);
            let shape = Shape::built_with(points, metric, &["--atlas", atlas]);
            shape.keeps_at_every_selectivity(&queries);
            shape.keeps(&queries, 100, 0.95, "", |_| true);
        }
    }
}

#[test]
fn dot_on_norms_that_span_a_factor_of_100() {
    let mut points = Maker::new().blobs(8040, 128);
    for (row, point) in points.iter_mut().enumerate() {
        let norm = 100f32.powf((row % 8000) as f32 / 8000.0);
        point.iter_mut().for_each(|value| *value *= norm);
    }
    let queries = points.split_off(8000);
    let shape = Shape::new(points, "dot");
    shape.keeps_at_every_selectivity(&queries);
    shape.keeps(&queries, 25, 0.95, "row < 2500", |row| row < 2500);
}

#[test]
fn l2_far_from_the_origin() {
    let mut points = Maker::new().blobs(8040, 128);
    points.iter_mut().flatten().for_each(|value| *value += 10_000.0);
    let queries = points.split_off(8000);
    Shape::new(points, "l2").keeps_at_every_selectivity(&queries);
}

#[test]
fn each_target_is_met_at_each_k_and_a_target_of_1_is_exact() {
    let mut points = Maker::new().blobs(6100, 72);
    let queries = points.split_off(6000);
    let shape = Shape::new(points, "cosine");
    for (k, target) in [(1, 0.8), (10, 0.9), (100, 0.99), (300, 0.95), (10, 1.0)] {
        shape.keeps(&queries, k, target, "slot < 50", |row| row % 97 < 50);
    }
    let query = Query { vector: queries[0].clone(), target_recall: Some(1.0), ..Query::default() };
    assert_eq!(shape.server.search(query).unwrap().summary.strategy(), Strategy::Exact);
}

#[test]
fn queries_unlike_the_points_keep_their_recall_with_or_without_a_sample() {
    let mut maker = Maker::new();
    let points = maker.blobs(6000, 200);
    let mut sample: Vec<Vector> = (0..340).map(|_| maker.noise(200, 1.0)).collect();
    let (queries, index) = (sample.split_off(300), Index::unbuilt());
    build(&index, &points, &["--queries", write_vectors(&index, "queries.fvecs", &sample).to_str().unwrap()]);
    assert!(fiber_tests::indexer().arg("inspect").arg(index.location()).succeeds().contains("300 given queries"));
    Shape::new(points.clone(), "cosine").keeps_at_every_selectivity(&queries);
    Shape::served(points, "cosine", index.serve()).keeps_at_every_selectivity(&queries);
}

#[test]
fn queries_between_tight_groups_that_no_edge_joins() {
    let mut maker = Maker::new();
    let centers: Vec<Vector> = (0..120).map(|_| maker.noise(48, 1.0)).collect();
    let points = (0..12_000).map(|row| maker.near(&centers[row / 100], 0.3)).collect();
    let between = |three: &[Vector]| (0..48).map(|at| three.iter().map(|center| center[at]).sum()).collect();
    let queries: Vec<Vector> = centers.chunks(3).map(between).collect();
    Shape::new(points, "cosine").keeps_at_every_selectivity(&queries);
}

#[test]
fn queries_outside_every_group_where_the_points_come_in_groups() {
    let mut maker = Maker::new();
    let mut centers = maker.smooth(900, 96, 96);
    let queries = centers.split_off(800);
    let points = (0..24_000).map(|row| maker.near(&centers[row / 30], 5.0)).collect();
    // With k under the size of a group, a stored point's hits all lie in its own cluster, and a new query's do not.
    Shape::new(points, "cosine").keeps(&queries, 25, 0.95, "", |_| true);
}

#[test]
fn groups_so_tight_that_a_few_pass_for_the_whole_neighbourhood() {
    let mut maker = Maker::new();
    let mut centers = maker.smooth(1100, 64, 24);
    let queries = centers.split_off(1000);
    let points = (0..24_000).map(|row| maker.near(&centers[row / 24], 1.5)).collect();
    Shape::new(points, "cosine").keeps(&queries, 10, 0.95, "", |_| true);
}

#[test]
fn a_group_far_from_the_other_points() {
    let mut maker = Maker::new();
    let mut points: Vec<Vector> = (0..5000).map(|_| maker.noise(128, 1.0)).collect();
    // A step of their rows is several times their spread.
    points.extend((0..1030).map(|_| maker.near(&[1000.0; 128], 1.0)));
    let queries = points.split_off(6000);
    // Under a narrow filter, no scan is seen to reach the target here, and the search is exact.
    let shape = Shape::new(points, "l2").reading_every_row();
    for k in [10, 25] {
        shape.keeps(&queries, k, 0.95, "", |_| true);
    }
    let halfway = Vec::from_iter((0..30).map(|_| maker.near(&[500.0; 128], 1.0)));
    shape.keeps(&halfway, 10, 0.95, "", |_| true);
}

#[test]
fn one_vector_a_million_times_too_long_costs_the_others_neither_recall_nor_rows() {
    let mut points = Maker::new().blobs(6040, 96);
    let queries = points.split_off(6000);
    points[1234].iter_mut().for_each(|value| *value *= 1e6);
    for metric in ["l2", "dot"] {
        Shape::new(points.clone(), metric).keeps_at_every_selectivity(&queries);
    }
}

#[test]
fn queries_along_the_axes_that_only_the_short_codes_leave_out() {
    let mut maker = Maker::new();
    let mut draw = |count, sizes: [f32; 2]| -> Vec<Vector> {
        (0..count).map(|_| sizes.map(|size| maker.noise(112, size)).concat()).collect()
    };
    Shape::new(draw(6000, [1.0, 0.7]), "cosine")
        .keeps(&draw(40, [1.0, 1.5]), 10, 0.95, "slot < 60", |row| row % 97 < 60);
}

#[test]
fn near_duplicates_whose_edges_confirm_each_other() {
    let mut maker = Maker::new();
    let mut centers: Vec<Vector> = (0..6100).map(|_| maker.noise(64, 1.0)).collect();
    let queries = centers.split_off(6000);
    let points = (0..24_000).map(|row| maker.near(&centers[row / 4], 0.2)).collect();
    Shape::new(points, "cosine").keeps(&queries, 10, 0.95, "", |_| true);
}

#[test]
fn queries_along_the_axes_that_the_codes_leave_out() {
    let mut maker = Maker::new();
    let points: Vec<Vector> =
        maker.blobs(3000, 120).into_iter().map(|wide| [wide, maker.noise(200, 0.05)].concat()).collect();
    let queries: Vec<Vector> = (0..30).map(|_| [maker.noise(120, 0.05), maker.noise(200, 1.0)].concat()).collect();
    for metric in ["cosine", "dot"] {
        Shape::new(points.clone(), metric).reading_every_row().keeps_at_every_selectivity(&queries);
    }
}

#[test]
fn a_two_level_atlas_keeps_the_recall_and_remembers_no_query() {
    let mut points = Maker::new().blobs(9030, 72);
    points.iter_mut().enumerate().for_each(|(row, point)| point[0] += if row < 2000 { -6.0 } else { 6.0 });
    let queries = points.split_off(9000);
    for metric in ["cosine", "dot", "l2"] {
        let shape = Shape::built_with(points.clone(), metric, &["--atlas", "two-level", "--clusters", "300"]);
        let answer = |vector: &Vector, strategy: Strategy| {
            let (vector, strategy) = (vector.clone(), strategy.into());
            shape
                .server
                .search(Query { vector, strategy, r#where: "row < 2000".into(), ..Query::default() })
                .unwrap()
                .hits
        };
        let first = [Strategy::Scan, Strategy::Walk, Strategy::Guided].map(|strategy| answer(&queries[0], strategy));
        shape.keeps_at_every_selectivity(&queries);
        shape.keeps(&queries, 25, 0.95, "row < 2000", |row| row < 2000);
        assert_eq!([Strategy::Scan, Strategy::Walk, Strategy::Guided].map(|each| answer(&queries[0], each)), first);
        assert_eq!(first[2].len(), 10, "the paper's seeds come from the far regions that hold the fiber");
    }
}

#[test]
fn half_precision_halves_the_vectors_and_scores_what_it_stores() {
    for (metric, size) in [("cosine", 1e-12), ("dot", 1.0), ("l2", 1e7)] {
        let mut given = Maker::new().blobs(3020, 200);
        given.iter_mut().flatten().for_each(|value| *value *= size);
        let (queries, index) = (given.split_off(3000), Index::unbuilt());
        let archive_bytes = |precision| {
            build(&index, &given, &["--metric", metric, "--precision", precision]);
            fs::metadata(index.archive()).unwrap().len()
        };
        assert!(archive_bytes("f32") - archive_bytes("f16") > 3000 * 190 * 2);

        let (server, ids) = (index.serve(), (0..3000).map(|row| row.to_string()).collect());
        let stored = server.get_points(GetPointsRequest { ids, with_vector: true, ..Default::default() }).unwrap();
        let points: Vec<Vector> = stored.points.into_iter().map(|point| point.vector).collect();
        let mut pairs = given.iter().flatten().zip(points.iter().flatten());
        assert!(
            points.len() == 3000
                && pairs.all(|(given, stored)| (given - stored).abs() <= given.abs() / 2000.0 + 1e-9 * size)
        );
        let like = server.search(Query { like_id: Some("7".into()), ..Query::default() }).unwrap().hits;
        assert!(like.len() == 10 && like.iter().all(|hit| hit.id != "7"));
        Shape::served(points, metric, server).keeps_at_every_selectivity(&queries);
    }
}

#[test]
fn the_same_input_and_seed_give_the_same_archive_on_any_threads_and_kernels() {
    let points = Maker::new().blobs(1500, 70);
    let archive = |arguments: &[&str]| {
        let index = Index::unbuilt();
        build(&index, &points, arguments);
        (fs::read(index.archive()).unwrap(), index)
    };
    let (first, index) = archive(&["--threads", "1"]);
    assert!(first == archive(&["--threads", "5"]).0);
    assert!(first != archive(&["--threads", "1", "--seed", "1"]).0);
    let mut portable = index.build();
    portable.env("FIBER_KERNELS", "portable").arg(index.beside("points.fvecs"));
    portable.arg("--metadata").arg(index.beside("rows.jsonl")).succeeds();
    assert!(first == fs::read(index.archive()).unwrap());
}
