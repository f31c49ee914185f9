//! Recall and work on an index that has been updated.

use fiber_proto::v1::{Cause, Method, Query, Step, Strategy};
use fiber_tests::{Index, Run, Server, indexer};
use serde_json::json;

use crate::synthetic::{Maker, Vector, build};

/// The mean recall of the default search, which must not have fallen back on an exact one, and its steps.
fn recall(server: &Server, queries: &[Vector], filter: &str) -> (f64, Vec<Step>) {
    let mut found = 0;
    let mut steps = Vec::new();
    for vector in queries {
        let query = Query { vector: vector.clone(), r#where: filter.into(), ..Default::default() };
        let truth = server.search(Query { strategy: Strategy::Exact.into(), ..query.clone() }).unwrap();
        let answer = server.search(query).unwrap();
        assert_eq!(answer.hits.len(), 10);
        found += answer.ids().iter().filter(|id| truth.ids().contains(id)).count();
        steps.extend(answer.summary.steps);
    }
    assert!(steps.iter().all(|step| step.method() != Method::Exact));
    (found as f64 / (10 * queries.len()) as f64, steps)
}

fn upsert(index: &Index, first: usize, vectors: &[Vector]) {
    let point = |(row, vector): (usize, &Vector)| json!({"id": row, "vector": vector, "row": row, "slot": row % 97});
    let file = index.write_lines("upsert.jsonl", &Vec::from_iter((first..).zip(vectors).map(point)));
    indexer().arg("update").arg(index.location()).arg("--upsert").arg(file).succeeds();
}

#[test]
fn recall_holds_where_most_of_a_cluster_or_a_fiber_is_deleted() {
    let mut points = Maker::new().blobs(8200, 72);
    let queries = points.split_off(8000);
    let index = Index::unbuilt();
    build(&index, &points, &[]);
    // Nineteen in twenty go from the even blobs, and from the low slots.
    let is_deleted = |row: &usize| (row.is_multiple_of(2) || row % 97 < 30) && !(row / 40).is_multiple_of(20);
    std::fs::write(index.beside("ids"), (0..8000).filter(is_deleted).map(|row| format!("{row}\n")).collect::<String>())
        .unwrap();
    indexer().arg("update").arg(index.location()).arg("--delete").arg(index.beside("ids")).succeeds();
    let server = index.serve();
    let in_even_blobs = Vec::from_iter(queries.into_iter().step_by(2));
    for filter in ["", "slot < 30", "slot < 60"] {
        let (recall, _) = recall(&server, &in_even_blobs, filter);
        assert!(recall >= 0.95, "{recall} with {filter:?}");
    }
}

#[test]
fn a_later_segment_is_ranked_shallowly_unless_it_holds_the_hits() {
    let mut maker = Maker::new();
    let mut points = maker.blobs(6700, 72);
    let queries = points.split_off(6600);
    let index = Index::unbuilt();
    build(&index, &points[..6000], &[]);
    upsert(&index, 6000, &points[6000..]);
    let topic = maker.noise(72, 1.0);
    let mut on_topic = Vec::from_iter((0..140).map(|_| maker.near(&topic, 0.7)));
    let topical_queries = on_topic.split_off(100);
    upsert(&index, 7000, &on_topic);

    let server = index.serve();
    let deepened =
        |steps: &[Step]| steps.iter().filter(|step| step.cause() == Cause::Segment && step.depth == 10).count();
    for filter in ["", "slot < 40"] {
        let (usual, steps) = recall(&server, &queries, filter);
        assert!(usual >= 0.95 && steps.iter().any(|step| step.segment == 2), "{usual}");
        assert!(deepened(&steps) < queries.len() / 4, "{}", deepened(&steps));
        let (topical, steps) = recall(&server, &topical_queries, filter);
        assert!(topical >= 0.95 && deepened(&steps) >= topical_queries.len(), "{topical}");
    }
}
