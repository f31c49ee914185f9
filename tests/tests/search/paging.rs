//! Pages of random queries never repeat a hit, and together reach each target recall.

use std::collections::{HashMap, HashSet};

use fiber_proto::v1::{Diagnostics, FilteredSearchRequest, Hit, Query, Strategy};
use fiber_tests::{Index, Run, Server};
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use serde_json::json;

use crate::synthetic::{Maker, Vector, write_vectors};

const POINTS: usize = 5000;
const PAGES: u32 = 7;
const TARGETS: [f32; 3] = [0.6, 0.8, 0.95];

fn groups_of(row: usize, field: &str) -> Vec<usize> {
    match field {
        "slot" => vec![row % 97],
        "tags" => vec![row % 401, 1000 + row % 293],
        _ => Vec::new(),
    }
}

/// Noise, on which an approximate search does miss neighbours.
fn serve(arguments: &[&str]) -> (Server, Vec<Vector>) {
    let mut maker = Maker::new();
    let mut points: Vec<Vector> = (0..POINTS + 60).map(|_| maker.noise(130, 1.0)).collect();
    let queries = points.split_off(POINTS);
    let index = Index::unbuilt();
    let row = |row: usize| json!({"row": row, "slot": row % 97, "tags": groups_of(row, "tags")});
    let metadata = index.write_lines("rows.jsonl", &Vec::from_iter((0..POINTS).map(row)));
    let vectors = write_vectors(&index, "points.fvecs", &points);
    index.build().arg(vectors).arg("--metadata").arg(metadata).args(arguments).succeeds();
    (index.serve(), queries)
}

fn hits(server: &Server, query: Query) -> Vec<Hit> {
    let diagnostics = Diagnostics::None.into();
    let request = FilteredSearchRequest { query: Some(query), diagnostics, ..Default::default() };
    server.filtered_search(request).unwrap().hits
}

fn pages(server: &Server, query: &Query) -> Vec<Vec<Hit>> {
    (0..PAGES).map(|page| hits(server, Query { offset: page * query.k(), ..query.clone() })).collect()
}

fn random_query(rng: &mut SmallRng, vector: &Vector, target: f32) -> Query {
    let slots = *[1, 5, 30, 80].choose(rng).unwrap();
    let filters = [String::new(), format!("slot < {slots}"), format!("slot < {slots} OR row < 300")];
    let strategies = [Strategy::Unspecified, Strategy::Scan, Strategy::Walk, Strategy::Beam, Strategy::Guided];
    let group_by = *["", "", "slot", "tags"].choose(rng).unwrap();
    let is_like = rng.random_bool(0.3);
    Query {
        vector: if is_like { Vec::new() } else { vector.clone() },
        like_id: is_like.then(|| rng.random_range(0..POINTS).to_string()),
        r#where: filters.choose(rng).unwrap().clone(),
        k: [1, 4, 10].choose(rng).copied(),
        strategy: (*strategies.choose(rng).unwrap()).into(),
        target_recall: Some(target),
        score_threshold: rng.random_bool(0.2).then_some(0.2),
        group_size: (!group_by.is_empty()).then(|| rng.random_range(1..=2)),
        group_by: group_by.into(),
        ..Query::default()
    }
}

/// Gives the number of queries that had a neighbour come on a later page.
fn check_target(server: &Server, vectors: &[Vector], target: f32) -> usize {
    let rng = &mut SmallRng::seed_from_u64(3);
    let mut caught_up = 0;
    let mut recalls = Vec::new();
    for vector in vectors {
        let query = random_query(rng, vector, target);
        let case = format!("{:?}", Query { vector: Vec::new(), ..query.clone() });
        let pages = pages(server, &query);
        let all = pages.concat();
        assert_eq!(HashSet::<_>::from_iter(all.iter().map(|hit| &hit.id)).len(), all.len(), "a repeat: {case}");
        assert!(pages.iter().all(|page| page.is_sorted_by(|a, b| a.score >= b.score)), "{case}");
        caught_up += usize::from(!all.is_sorted_by(|a, b| a.score >= b.score));

        let mut members = HashMap::<usize, u32>::new();
        let groups = all.iter().flat_map(|hit| groups_of(hit.id.parse().unwrap(), &query.group_by));
        groups.for_each(|group| *members.entry(group).or_default() += 1);
        assert!(members.values().all(|&count| count <= query.group_size()), "a group over its size: {case}");

        if !matches!(query.strategy(), Strategy::Beam | Strategy::Guided) {
            let exact = Query { k: Some(PAGES * query.k()), strategy: Strategy::Exact.into(), ..query.clone() };
            let truth = hits(server, exact);
            // Under groups on a list, one other hit can change how many the rest leave room for.
            assert!(all.len() == truth.len() || query.group_by == "tags", "{} hits: {case}", all.len());
            let found = truth.iter().filter(|hit| all.iter().any(|other| other.id == hit.id)).count();
            recalls.extend((!truth.is_empty()).then(|| found as f32 / truth.len() as f32));
        }
    }
    let recall = recalls.iter().sum::<f32>() / recalls.len() as f32;
    assert!(recalls.len() >= 25 && recall >= target, "{recall} over {} queries, for {target}", recalls.len());
    caught_up
}

fn check(arguments: &[&str]) {
    let (server, vectors) = serve(arguments);
    let caught_up: usize = TARGETS.into_iter().map(|target| check_target(&server, &vectors, target)).sum();
    assert!(
        caught_up >= 15,
        "only {caught_up} queries had a neighbour come on a later page, which is what repeats hits"
    );
}

#[test]
fn on_one_index() {
    check(&[]);
}

#[test]
fn on_shards() {
    check(&["--shards", "3"]);
}
