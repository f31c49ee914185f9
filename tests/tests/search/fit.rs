//! Codes that are fitted to a sample of queries.

use fiber_proto::v1::{Query, Strategy};
use fiber_tests::{Index, Run, Server, indexer};
use serde_json::json;

use crate::synthetic::{Maker, Vector, build, write_vectors};

const POINTS: usize = 3000;
const DIMENSIONS: usize = 320;
const K: usize = 10;

/// Points that vary most in their first coordinates, and queries that share one large part and vary in the last.
fn across_a_gap() -> (Vec<Vector>, Vec<Vector>) {
    let mut maker = Maker::new();
    let points = (0..POINTS).map(|_| [maker.noise(DIMENSIONS - 40, 1.0), maker.noise(40, 0.4)].concat()).collect();
    let shared = maker.noise(DIMENSIONS, 0.2);
    let own = |maker: &mut Maker| [maker.noise(DIMENSIONS - 40, 0.02), maker.noise(40, 1.0)].concat();
    (
        points,
        (0..340).map(|_| own(&mut maker).iter().zip(&shared).map(|(own, shared)| own + shared).collect()).collect(),
    )
}

fn built(points: &[Vector], sample: &[Vector], metric: &str) -> Index {
    let index = Index::unbuilt();
    let file = write_vectors(&index, "queries.fvecs", sample);
    build(&index, points, &["--metric", metric, "--queries", file.to_str().unwrap()]);
    index
}

/// How many of its archives have fitted codes.
fn fitted(index: &Index) -> usize {
    let archives =
        ["versions", "segments"].into_iter().filter_map(|folder| index.location().join(folder).read_dir().ok());
    let has_fit =
        |bytes: Vec<u8>| bytes[bytes.len().saturating_sub(1 << 16)..].windows(9).any(|name| name == b"codes.fit");
    let files = archives.flatten().map(|entry| entry.unwrap().path());
    let files = files.flat_map(|path| {
        path.read_dir().map_or(vec![path.clone()], |inner| inner.map(|entry| entry.unwrap().path()).collect())
    });
    files.filter(|path| has_fit(std::fs::read(path).unwrap())).count()
}

/// The mean number of rows that a query reads. The recall must reach the default target.
#[track_caller]
fn rows_read(server: &Server, queries: &[Vector]) -> u64 {
    let (mut true_hits, mut rows, mut steps) = (0, 0, Vec::new());
    for vector in queries {
        let query = Query { vector: vector.clone(), r#where: "slot < 50".into(), ..Query::default() };
        let exact = server.search(Query { strategy: Strategy::Exact.into(), ..query.clone() }).unwrap();
        let found = server.search(query).unwrap();
        true_hits += found.ids().iter().filter(|id| exact.ids().contains(id)).count();
        rows += found.summary.steps.iter().map(|step| step.rows_rescored).sum::<u64>();
        steps = found.summary.steps;
    }
    assert!(
        true_hits * 100 >= 95 * K * queries.len(),
        "{true_hits} true hits of {} queries, the last by {steps:?}",
        queries.len()
    );
    rows / queries.len() as u64
}

#[test]
fn a_fit_spares_most_rows_under_every_metric_and_other_queries_keep_their_recall() {
    let (points, mut sample) = across_a_gap();
    let queries = sample.split_off(300);
    for metric in ["dot", "cosine", "l2"] {
        let plain = Index::unbuilt();
        build(&plain, &points, &["--metric", metric]);
        let server = built(&points, &sample, metric).serve();
        let rows = [&plain.serve(), &server].map(|server| rows_read(server, &queries));
        assert!(rows[1] * 4 < rows[0], "{rows:?} for {metric}");

        let times =
            |factor: f32| Vec::from_iter(queries.iter().map(|query| query.iter().map(|x| factor * x).collect()));
        for unlike in [points[..40].to_vec(), times(-1.0), times(30.0)] {
            rows_read(&server, &unlike);
        }

        let query = Query { vector: queries[0].clone(), k: Some(50), ..Query::default() };
        let exact = server.search(Query { strategy: Strategy::Exact.into(), ..query.clone() }).unwrap();
        let within = server.search(Query { score_threshold: Some(exact.hits[29].score), ..query }).unwrap();
        assert_eq!(within.ids(), exact.ids()[..30]);
    }
}

#[test]
fn updates_and_compactions_keep_the_fit() {
    let (mut points, mut sample) = across_a_gap();
    let (queries, added) = (sample.split_off(300), points.split_off(POINTS - 800));
    let index = built(&points, &sample, "dot");
    let point = |(row, vector): (usize, &Vector)| json!({"id": row, "vector": vector, "row": row, "slot": row % 97});
    let file = index.write_lines("added.jsonl", &Vec::from_iter((points.len()..).zip(&added).map(point)));
    let before = rows_read(&index.serve(), &queries);
    indexer().arg("update").arg(index.location()).arg("--upsert").arg(file).succeeds();
    assert_eq!(fitted(&index), 2);
    indexer().arg("compact").arg(index.location()).succeeds();
    assert_eq!(fitted(&index), 3);
    assert!(rows_read(&index.serve(), &queries) < 2 * before);
}

#[test]
fn queries_that_resemble_the_points_or_each_other_leave_the_codes_as_they_are() {
    let mut points = Maker::new().smooth(2300, 96, 40);
    let alike = points.split_off(2000);
    for sample in [alike.clone(), vec![alike[0].clone(); 100], alike[..5].to_vec()] {
        let index = built(&points, &sample, "cosine");
        assert_eq!(fitted(&index), 0);
        rows_read(&index.serve(), &alike[..40]);
    }
}
