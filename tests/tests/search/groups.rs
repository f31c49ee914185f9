//! A grouped search leaves full groups out of its later rankings, and still gives the best hits of each group.

use fiber_proto::v1::{Cause, Diagnostics, FilteredSearchRequest, Method, Query, Strategy};
use fiber_tests::{Found, Index, Run, Server, indexer};
use serde_json::{Value, json};

use crate::synthetic::{Maker, Vector};

const POINTS: usize = 9000;
const GROUP_SIZE: u32 = 3;
/// Each splits the points in the same two groups: as a text, a number, a list, a text without postings, and a place.
const FIELDS: [&str; 5] = ["side", "sign", "sides", "note", "pole"];

/// The side follows the vector, so that a query's nearest points tend to fill one group and lack the other.
fn point((row, vector): (usize, &Vector)) -> Value {
    let (side, sign) = if vector[0] < 0.0 { ("left", -1) } else { ("right", 1) };
    json!({
        "id": row, "vector": vector, "slot": row % 97,
        "side": side, "sign": sign, "sides": [side], "note": side, "pole": {"lat": 80 * sign, "lon": 10},
    })
}

/// The last `upserted` points are in a segment of their own.
fn serve(arguments: &[&str], upserted: usize) -> (Server, Vec<Vector>) {
    let mut vectors = Maker::new().smooth(POINTS + 20, 72, 8);
    let queries = vectors.split_off(POINTS);
    let points = Vec::from_iter(vectors.iter().enumerate().map(point));
    let (built, later) = points.split_at(POINTS - upserted);
    let index = Index::of_points(built, &[&["--type", "note=stored", "--type", "pole=geo"], arguments].concat());
    if upserted > 0 {
        let file = index.write_lines("upsert.jsonl", later);
        indexer().arg("update").arg(index.location()).arg("--upsert").arg(file).succeeds();
    }
    (index.serve(), queries)
}

fn search(server: &Server, query: Query) -> Found {
    let diagnostics = Diagnostics::None.into();
    server.filtered_search(FilteredSearchRequest { query: Some(query), diagnostics, ..Default::default() }).unwrap()
}

/// The scores that a search worked out, at any precision.
fn work(found: &Found) -> u64 {
    found.summary.steps.iter().map(|step| step.codes_scored + step.rows_rescored + step.final_scores).sum()
}

fn check(arguments: &[&str], upserted: usize) {
    let (server, vectors) = serve(arguments, upserted);
    for filter in ["slot >= 0", "slot < 60"] {
        let queries = || {
            vectors.iter().map(|vector| Query { vector: vector.clone(), r#where: filter.into(), ..Query::default() })
        };
        let plain: u64 = queries().map(|query| work(&search(&server, query))).sum();
        let best_of_each = |query: Query| {
            let best = |side| {
                let r#where = format!("{filter} AND side = '{side}'");
                let exact = Query { r#where, k: Some(GROUP_SIZE), strategy: Strategy::Exact.into(), ..query.clone() };
                search(&server, exact).hits.into_iter().map(|hit| hit.id)
            };
            Vec::from_iter(best("left").chain(best("right")))
        };
        let truths = Vec::from_iter(queries().map(best_of_each));
        for field in FIELDS {
            let (mut grouped, mut true_hits, mut second_passes) = (0, 0, 0);
            for (query, truth) in queries().zip(&truths) {
                let query = Query { group_by: field.into(), group_size: Some(GROUP_SIZE), ..query };
                let found = search(&server, query);
                let steps = &found.summary.steps;
                assert_eq!(found.hits.len(), truth.len(), "{field}: {steps:?}");
                // Both groups are full long before, and nothing is left to rank.
                assert!(steps.iter().all(|step| step.depth < 200), "{field}: {steps:?}");
                assert!(steps.iter().all(|step| step.method() != Method::Exact), "{field}: {steps:?}");
                second_passes += usize::from(steps.iter().any(|step| step.cause() == Cause::Groups));
                true_hits += found.hits.iter().filter(|hit| truth.contains(&hit.id)).count();
                grouped += work(&found);
            }
            let case = format!("{field} where {filter}");
            assert!(second_passes >= 5, "{case}: only {second_passes} searches ranked again");
            assert!(true_hits as f64 >= 0.95 * truths.concat().len() as f64, "{case}: {true_hits} true hits");
            assert!(grouped <= 6 * plain, "{case}: {grouped} scores, where plain searches took {plain}");
        }
    }
}

#[test]
fn on_one_segment() {
    check(&[], 0);
}

#[test]
fn on_two_segments() {
    check(&[], 1000);
}

#[test]
fn on_shards_of_two_segments() {
    check(&["--shards", "2"], 1000);
}
