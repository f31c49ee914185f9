//! Short codes and their runs: which filters read them, how little is left for the codes, and the recall.

use std::process::Command;

use fiber_proto::v1::{Query, Step, Strategy};
use fiber_tests::{Found, Index, Run, Server, indexer, repository};
use serde_json::{Value, json};

use crate::synthetic::{Maker, Vector};

const POINTS: usize = 12_000;
const K: usize = 10;
/// Each with the postings that are read for it, or with its matches if those are listed.
const FILTERS: [(&str, usize); 7] = [
    ("colour = 'c3'", 1500),
    ("100 <= row < 2100", 2000),
    ("colour = 'c3' AND row >= 3000", 1500),
    ("colour = 'c3' OR row < 1000", 2500),
    ("tags IN ('a1', 'b1')", 2200),
    ("NOT row >= 2000", 2000),
    ("title MATCHES 'w2'", 2000),
];

fn point(row: usize, vector: &Vector) -> Value {
    let tags = [format!("a{}", row % 10), format!("b{}", row % 12)];
    let (colour, title) = (format!("c{}", row % 8), format!("thing w{}", row % 6));
    json!({"id": row, "vector": vector, "row": row, "colour": colour, "tags": tags, "title": title})
}

fn built(arguments: &[&str]) -> (Index, Vec<Vector>) {
    let mut vectors = Maker::new().smooth(POINTS + 40, 72, 30);
    let queries = vectors.split_off(POINTS);
    let points = Vec::from_iter(vectors.iter().enumerate().map(|(row, vector)| point(row, vector)));
    (Index::of_points(&points, &[&["--type", "title=text:words"], arguments].concat()), queries)
}

fn ask(server: &Server, vector: &Vector, filter: &str, query: &Query) -> Found {
    server.search(Query { vector: vector.clone(), r#where: filter.into(), ..query.clone() }).unwrap()
}

/// The first step of each query. Their recall must reach the target, and each hit must be a match and come once.
#[track_caller]
fn keeps_recall(server: &Server, queries: &[Vector], filter: &str, k: usize, target: f32) -> Vec<Step> {
    let query = Query { k: Some(k as u32), target_recall: Some(target), ..Query::default() };
    let every_match = Query { k: Some(4000), strategy: Strategy::Exact.into(), ..Query::default() };
    let (mut true_hits, mut steps) = (0, Vec::new());
    for vector in queries {
        let (found, exact) = (ask(server, vector, filter, &query), ask(server, vector, filter, &every_match));
        let exact = exact.ids();
        let places = Vec::from_iter(found.ids().iter().map(|id| exact.iter().position(|other| other == id).unwrap()));
        assert!(places.len() == k && (1..k).all(|at| !places[..at].contains(&places[at])), "{filter}: {places:?}");
        true_hits += places.iter().filter(|&&place| place < k).count();
        steps.push(found.summary.steps[0].clone());
    }
    assert!(true_hits as f32 >= target * (k * queries.len()) as f32, "{true_hits} under {filter} at k = {k}");
    steps
}

#[test]
fn every_kind_of_filter_reads_short_codes_and_few_codes() {
    let (index, queries) = built(&[]);
    let server = index.serve();
    for (filter, postings) in FILTERS {
        let steps = keeps_recall(&server, &queries, filter, K, 0.95);
        assert!(steps.iter().all(|step| step.short_codes_scored == postings as u64), "{filter}: {:?}", steps[0]);
        let codes = steps.iter().map(|step| step.codes_scored as usize).sum::<usize>() / steps.len();
        assert!(codes < postings / 4, "{codes} codes under {filter}");
    }
    for (k, target) in [(1, 0.95), (100, 0.8), (10, 0.99)] {
        let steps = keeps_recall(&server, &queries, FILTERS[3].0, k, target);
        assert!(steps.iter().all(|step| step.short_codes_scored > 0), "k = {k}, target {target}");
    }
}

#[test]
fn a_filter_whose_tests_agree_on_next_to_nothing_still_gives_every_match() {
    let (index, queries) = built(&[]);
    // Both tests of each are broad. No even row has an odd tag.
    for (rest, hits) in [("tags = 'a1'", 0), ("(tags = 'a1' OR row < 40)", 5)] {
        let filter = format!("colour = 'c2' AND (NOT tags IN ('a0', 'a2', 'a4', 'a6', 'a8') OR {rest})");
        let found = ask(&index.serve(), &queries[0], &filter, &Query::default());
        assert!(found.summary.steps[0].short_codes_scored > 0, "{:?}", found.summary);
        assert_eq!(found.hits.len(), hits);
    }
}

#[test]
fn runs_keep_to_their_budget_and_are_read_from_disk_in_one_piece() {
    let bytes = |index: &Index| index.archive().metadata().unwrap().len() as usize;
    let [(without, queries), (some, _), (by_default, _)] =
        [&["--run-bytes", "0"][..], &["--run-bytes", "40"], &[]].map(built);
    let added = [&some, &by_default].map(|index| bytes(index) - bytes(&without));
    assert!((30 * POINTS..41 * POINTS).contains(&added[0]) && added[1] <= bytes(&without) / 8 + 4096, "{added:?}");

    let from_disk =
        |index: &Index| index.operate(&format!("--storage disk --cache-dir {}", index.beside("cache").display()));
    let servers = [from_disk(&without), from_disk(&by_default), by_default.serve()];
    for vector in &queries {
        let [by_id, in_run, in_memory] =
            servers.each_ref().map(|server| ask(server, vector, FILTERS[1].0, &Query::default()));
        assert_eq!([&by_id.hits, &in_run.hits], [&in_memory.hits; 2]);
        assert_eq!(in_run.summary.steps, in_memory.summary.steps);
        let more_bytes = in_run.summary.disk_bytes - by_id.summary.disk_bytes;
        assert!(in_run.summary.disk_reads == by_id.summary.disk_reads + 1 && more_bytes >= 16 * 2000, "{more_bytes}");
    }
}

#[test]
fn deleted_points_are_no_hits_and_an_added_segment_has_short_codes_too() {
    let (index, queries) = built(&[]);
    let vectors = Maker::new().smooth(2400, 72, 30);
    let added = Vec::from_iter(vectors.iter().enumerate().map(|(at, vector)| point(POINTS + 8 * at + 3, vector)));
    let mut update = indexer();
    update.arg("update").arg(index.location()).arg("--upsert").arg(index.write_lines("added.jsonl", &added));
    update.args(["--delete-where", "tags = 'a3'"]).succeeds();
    let server = index.serve();
    keeps_recall(&server, &queries, FILTERS[0].0, K, 0.95);
    let steps = ask(&server, &queries[0], FILTERS[0].0, &Query::default()).summary.steps;
    assert_eq!(
        Vec::from_iter(steps.iter().map(|step| (step.segment, step.short_codes_scored))),
        [(0, 1500), (1, 2400)]
    );
}

#[test]
fn compact_gives_short_codes_to_an_index_of_a_released_format() {
    for format in ["1", "2"] {
        let index = Index::unbuilt();
        Command::new("cp")
            .arg("-R")
            .arg(repository().join("tests/formats").join(format))
            .arg(index.location())
            .succeeds();
        index.publish("cosine");
        let run = |command: &str| indexer().arg(command).arg(index.location()).succeeds();
        assert!(!run("inspect").contains("short-codes"));
        assert!(run("compact").contains("published version") && run("inspect").contains("short-codes"));
        assert!(run("compact").contains("compact already"));
    }
}
