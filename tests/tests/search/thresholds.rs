//! A threshold loses no hit, and the proof of that reads few rows.

use fiber_proto::v1::{Method, Query, Strategy};
use fiber_tests::Index;

use crate::synthetic::{Maker, Vector, build};

#[test]
fn a_vector_passes_the_strictest_threshold_against_its_own_copy() {
    for dimensions in [3, 200] {
        let points = Maker::new().blobs(600, dimensions);
        for (metric, precision, threshold) in [("cosine", "f32", 1.0), ("cosine", "f16", 1.0), ("l2", "f32", 0.0)] {
            let index = Index::unbuilt();
            build(&index, &points, &["--metric", metric, "--precision", precision]);
            let server = index.serve();
            for (row, vector) in points.iter().enumerate().take(60) {
                let strategy = [Strategy::Unspecified, Strategy::Exact][row % 2].into();
                let query = Query { vector: vector.clone(), score_threshold: Some(threshold), ..Query::default() };
                let found = server.search(Query { strategy, ..query }).unwrap();
                assert!(found.ids().contains(&&*row.to_string()), "{metric} at {precision}: {row}, {:?}", found.hits);
            }
        }
    }
}

/// The means of the codes and of the rows that the proofs read, as shares of the points.
fn proofs(points: &[Vector], queries: &[Vector], arguments: &[&str]) -> [f64; 2] {
    let index = Index::unbuilt();
    build(&index, points, arguments);
    let server = index.serve();
    let mut shares = [0.0; 2];
    let mut proved = 0;
    for (at, vector) in queries.iter().enumerate() {
        // So low a target leaves most of the work to the proof.
        let filter = ["", "slot < 60"][at % 2].into();
        let query = Query { vector: vector.clone(), r#where: filter, target_recall: Some(0.3), ..Query::default() };
        let truth = server.search(Query { strategy: Strategy::Exact.into(), ..query.clone() }).unwrap().hits;
        let threshold = truth[at % 8].score;
        let passing = truth.iter().rposition(|hit| hit.score == threshold).unwrap() + 1;
        let found = server.search(Query { score_threshold: Some(threshold), ..query }).unwrap();
        let scores = |hits: &[fiber_proto::v1::Hit]| Vec::from_iter(hits.iter().map(|hit| hit.score));
        assert_eq!(scores(&found.hits), scores(&truth[..passing]), "{arguments:?}, query {at}");
        for proof in found.summary.steps.iter().filter(|step| step.method() == Method::Bounds) {
            proved += 1;
            shares[0] += proof.codes_scored as f64 / points.len() as f64;
            shares[1] += proof.rows_rescored as f64 / points.len() as f64;
        }
    }
    assert!(proved > queries.len() / 2, "{arguments:?}: only {proved} proofs ran");
    shares.map(|sum| sum / proved as f64)
}

#[test]
fn every_point_that_passes_is_found_on_data_of_any_shape() {
    let mut maker = Maker::new();
    for dimensions in [2, 30, 160, 300] {
        let mut points = maker.blobs(3030, dimensions);
        // Lengths that differ, a few outliers, and queries that resemble nothing.
        for (row, point) in points.iter_mut().enumerate() {
            let length = if row % 500 == 0 { 30.0 } else { 1.0 + (row % 7) as f32 / 4.0 };
            point.iter_mut().for_each(|value| *value *= length);
        }
        let mut queries = points.split_off(3000);
        queries.extend((0..10).map(|_| maker.noise(dimensions, 1.0)));
        for (metric, atlas) in [("cosine", "flat"), ("dot", "flat"), ("l2", "two-level")] {
            proofs(&points, &queries, &["--metric", metric, "--atlas", atlas]);
        }
    }
}

#[test]
fn clusters_and_codes_rule_out_most_points() {
    let mut maker = Maker::new();
    let centers: Vec<Vector> = (0..20).map(|_| maker.noise(100, 1.0)).collect();
    let mut points: Vec<Vector> = (0..4030).map(|row| maker.near(&centers[row % 20], 0.3)).collect();
    let queries = points.split_off(4000);
    for metric in ["cosine", "dot", "l2"] {
        let [codes, rows] = proofs(&points, &queries, &["--metric", metric]);
        assert!(codes < 0.3 && rows < 0.1, "{metric}: {codes} of the codes and {rows} of the rows");
    }
}

/// All of the query's coordinates but the first round to zero in a byte, and together they are most of the score.
#[test]
fn a_query_with_one_large_coordinate_loses_no_point_to_its_rounding() {
    let mut maker = Maker::new();
    let flat = vec![1.0 / 32.0; 1024];
    let mut decoy = vec![0.0; 1024];
    decoy[0] = 0.1;
    let points = Vec::from_iter((0..1500).map(|row| maker.near(if row < 5 { &flat } else { &decoy }, 0.001)));
    let index = Index::unbuilt();
    build(&index, &points, &["--metric", "dot"]);
    let mut vector = vec![0.0039; 1024];
    vector[0] = 1.0;
    let found = index.serve().search(Query { vector, score_threshold: Some(0.14), ..Query::default() }).unwrap();
    assert!(found.hits.len() == 5 && found.summary.steps.last().unwrap().method() == Method::Bounds, "{found:?}");
}
