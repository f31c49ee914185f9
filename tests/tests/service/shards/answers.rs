//! Shards answer as one index does.

use std::collections::BTreeSet;

use fiber_proto::tonic::Code;
use fiber_proto::v1::filtered_search_response::Event;
use fiber_proto::v1::{self, BatchSearchRequest, CountRequest, GetPointsRequest, Query, Strategy};
use fiber_tests::{Index, Run, Server, searcher};
use rand::SeedableRng;
use rand::rngs::SmallRng;
use serde_json::{Value, json};

use super::{Cluster, events, search};
use crate::shop::{self, LISTS, PAPER, SINGLES, assert_refused, like};

const FILTERS: [&str; 5] = ["", "sale = true", "price < 20 AND tags = 'red'", "colour = 'rare7'", "stock > 9999"];

/// One index of the points, and a searcher for each of three shards of them.
fn both(points: &[Value], metric: &str) -> (Server, Vec<Server>, Index) {
    let sharded = Index::unbuilt();
    sharded.add_shards("v1", points, 3, &["--metric", metric]);
    sharded.publish("v1");
    let whole = Index::of_points(points, &["--metric", metric, "--index-version", "v1"]).serve();
    (whole, Cluster::new(&sharded, 3).start_all(&["0", "1", "2"]), sharded)
}

/// Every third vector is one of a few, so that scores tie across shards and at the edges of pages.
fn points_with_ties(count: usize) -> Vec<Value> {
    let mut points = shop::points(&shop::items(count));
    (0..count).step_by(3).for_each(|at| points[at]["vector"] = points[at % 21]["vector"].clone());
    points
}

fn exact_queries() -> Vec<Query> {
    let (rng, mut queries) = (&mut SmallRng::seed_from_u64(1), Vec::new());
    for (at, filter) in FILTERS.into_iter().enumerate() {
        let near = Query { r#where: filter.into(), ..like(&format!("p{}", 3 * at), Strategy::Exact) };
        let far = Query { like_id: None, vector: shop::vector(rng), ..near.clone() };
        queries.extend([
            Query { k: Some(7), offset: 11, fields: vec!["*".into()], with_vector: true, ..near.clone() },
            Query { k: Some(300), offset: 250, fields: vec!["tags".into()], with_vector: true, ..far.clone() },
            Query { k: Some(10_000), ..far.clone() },
        ]);
        for (number, field) in (0..).zip(SINGLES.into_iter().chain(LISTS)) {
            let (k, offset) = (Some([5, 40, 900][(number as usize + at) % 3]), 4 * (number % 2));
            let query = if number % 4 < 2 { near.clone() } else { far.clone() };
            let (group_by, group_size) = (field.into(), Some(1 + at as u32 % 3));
            queries.push(Query { k, offset, group_by, group_size, fields: vec!["price".into()], ..query });
        }
    }
    queries
}

fn assert_same_hits(whole: &Server, servers: &[&Server]) {
    let (queries, mut hits) = (exact_queries(), 0);
    for (query, server) in queries.iter().zip(servers.iter().cycle()) {
        let expected = whole.search(query.clone()).unwrap().hits;
        assert!(search(server, query.clone()).unwrap().hits == expected, "{query:?}");
        hits += expected.len();
        if let Some(middle) = expected.get(expected.len() / 2).filter(|_| expected.len() < 100) {
            let query = Query { score_threshold: Some(middle.score), ..query.clone() };
            assert!(
                search(server, query.clone()).unwrap().hits == whole.search(query.clone()).unwrap().hits,
                "{query:?}"
            );
        }
    }
    assert!(hits > 2000, "{hits}");
    let batch = BatchSearchRequest { queries: queries[..20].to_vec(), ..Default::default() };
    let hits = |server: &Server| {
        Vec::from_iter(server.batch_search(batch.clone()).unwrap().answers.into_iter().map(|its| its.hits))
    };
    assert!(hits(servers[0]) == hits(whole));
}

fn assert_same_lookups(whole: &Server, server: &Server) {
    for (filter, limit) in FILTERS.into_iter().zip([3, 10, 1, 10_000, 10]) {
        let facets = SINGLES.into_iter().chain(LISTS).map(str::to_owned).collect();
        let count = CountRequest { r#where: filter.into(), facets, facet_limit: Some(limit), ..Default::default() };
        assert_eq!(server.count(count.clone()).unwrap(), whole.count(count).unwrap(), "{filter}");
        let sample = Some(v1::Sample { count: 20, seed: limit.into(), r#where: filter.into() });
        let drawn = GetPointsRequest { sample, fields: vec!["stock".into()], ..Default::default() };
        assert_eq!(server.get_points(drawn.clone()).unwrap(), whole.get_points(drawn).unwrap());
    }
    for count in [0, 9, 400] {
        let ids = (0..count).map(|at| format!("p{}", at * at % 7 * 170 + at / 9)).collect();
        let request = GetPointsRequest { ids, fields: vec!["*".into()], with_vector: true, ..Default::default() };
        assert!(server.get_points(request.clone()).unwrap() == whole.get_points(request).unwrap());
    }
    let (described, expected) = (server.describe(), whole.describe());
    assert!(
        described.clusters > expected.clusters && described.graph.unwrap().edges > described.points,
        "{described:?}"
    );
    let v1::DescribeIndexResponse { graph, clusters, built_at, .. } = described;
    assert_eq!(described, v1::DescribeIndexResponse { shards: 3, graph, clusters, built_at, ..expected });
}

#[test]
fn three_searchers_or_one_with_all_shards_give_the_exact_answers_of_one_index() {
    let (whole, servers, sharded) = both(&points_with_ties(900), "cosine");
    let with_all = sharded.serve();
    assert_same_hits(&whole, &[&servers[0], &servers[1], &servers[2], &with_all]);
    assert_same_lookups(&whole, &servers[1]);
    assert_same_lookups(&whole, &with_all);

    let page =
        |offset, k| search(&servers[offset as usize % 3], Query { offset, k: Some(k), ..like("p0", Strategy::Exact) });
    let all = page(0, 70).unwrap().hits;
    assert!(all[0].score == all[30].score && all.is_sorted_by(|a, b| a.score > b.score || a.id < b.id));
    assert_eq!(Vec::from_iter((0..70).step_by(7).flat_map(|offset| page(offset, 7).unwrap().hits)), all);

    for query in [
        like("nobody", Strategy::Exact),
        Query { vector: vec![1.0], ..Default::default() },
        Query { k: Some(0), ..like("p1", Strategy::Exact) },
        Query { r#where: "colur = 'red'".into(), ..like("p1", Strategy::Exact) },
        Query { fields: vec!["colur".into()], k: Some(999), r#where: FILTERS[4].into(), ..like("p1", Strategy::Exact) },
        Query { group_by: "colur".into(), ..like("p1", Strategy::Exact) },
    ] {
        let expected = whole.search(query.clone()).unwrap_err();
        assert_refused(events(&servers[0], query.clone()), expected.code(), expected.message());
        let batch = BatchSearchRequest { queries: vec![like("p1", Strategy::Exact), query], ..Default::default() };
        assert_refused(servers[1].batch_search(batch), expected.code(), "query 2 of the batch");
    }
    let other_version = CountRequest { index_version: "v0".into(), ..Default::default() };
    assert_refused(servers[2].count(other_version), Code::FailedPrecondition, "\"v0\" is not served");

    let printed = |index: &Index| {
        let mut query = searcher();
        query.args(["query", "--like", "p3", "--strategy", "exact", "--json", "--index"]).arg(index.location());
        serde_json::from_str::<Value>(&query.succeeds()).unwrap()["hits"].clone()
    };
    assert!(printed(&sharded) == printed(&whole.index) && printed(&sharded)[9].is_object());
}

#[test]
fn distances_merge_from_the_smallest() {
    let (whole, servers, _) = both(&points_with_ties(600), "l2");
    assert_same_hits(&whole, &[&servers[0], &servers[2]]);
}

#[test]
fn a_facet_is_exact_though_it_takes_many_pages_and_its_winner_leads_on_no_shard() {
    // The CRC-32 of the id, as zlib has it.
    let shard = |id: &str| {
        let mut sum = flate2::Crc::new();
        sum.update(id.as_bytes());
        sum.sum() % 3
    };
    let point = |at: u32| {
        let id = at.to_string();
        let common = if at.is_multiple_of(3) { "everywhere".to_owned() } else { format!("only on {}", shard(&id)) };
        json!({"id": id, "vector": [1, at], "common": common, "long": format!("{:<2000}.", at * 7 % 113)})
    };
    let (whole, servers, _) = both(&Vec::from_iter((0..300).map(point)), "cosine");
    // So many facets leave each a page of twenty long values.
    let facets = ["common"].into_iter().chain(["long"; 99]).map(str::to_owned).collect();
    let request = CountRequest { facets, facet_limit: Some(12), ..Default::default() };
    let counted = servers[0].count(request.clone()).unwrap();
    assert!(counted == whole.count(request).unwrap());
    assert_eq!((counted.facets[0].values.len(), counted.facets[0].values[0].count), (4, 100));
    assert!(super::performed(&servers[1]) > 2.0);
}

#[test]
fn every_strategy_keeps_its_promises_and_reports_by_shard() {
    let items = shop::items(6000);
    let sharded = Index::unbuilt();
    sharded.add_shards("v1", &shop::points(&items), 3, &["--neighbours", "16", "--max-degree", "32"]);
    sharded.publish("v1");
    let servers = Cluster::new(&sharded, 2).start_all(&["0,2", "1"]);

    for (strategy, filter) in
        [(Strategy::Unspecified, ""), (Strategy::Unspecified, "sale = true"), (Strategy::Walk, "")]
    {
        let mut found = 0;
        for item in &items[..60] {
            let others = items.iter().filter(|other| other.id != item.id && (filter.is_empty() || other.is_on_sale()));
            let truth = shop::ids(&shop::ranked(others, "cosine", &item.vector)[..10]);
            let answer = search(&servers[0], Query { r#where: filter.into(), ..like(&item.id, strategy) }).unwrap();
            assert_eq!(answer.hits.len(), 10);
            found += answer.ids().iter().filter(|id| truth.contains(id)).count();
        }
        assert!(found >= 570, "{strategy:?} found {found} of 600 under {filter:?}");
    }

    for strategy in PAPER {
        let query = Query { r#where: "sale = true".into(), ..like("p5", strategy) };
        let (mut planned, mut walks, mut hits) = (BTreeSet::new(), [0; 3], Vec::new());
        let mut events = events(&servers[1], query.clone()).unwrap();
        let Some(Event::Summary(summary)) = events.pop() else { panic!("no summary") };
        for event in events {
            match event {
                Event::Plan(plan) => assert!(planned.insert(plan.shard) && hits.is_empty()),
                Event::Walk(walk) => {
                    walks[walk.shard as usize] += 1;
                    assert!(planned.contains(&walk.shard) && walk.number == walks[walk.shard as usize]);
                    assert!(hits.is_empty() && !walk.hops.is_empty());
                }
                Event::Hits(part) => hits.extend(part.hits),
                Event::Summary(_) => panic!("a second summary"),
            }
        }
        assert!(!walks.contains(&0) && summary.walks == walks.iter().sum::<u32>(), "{walks:?}");
        assert_eq!((summary.strategy(), &*summary.index_version), (strategy, "v1"));
        assert_eq!(hits, search(&servers[0], query).unwrap().hits);
    }

    let test = |item: &shop::Item| json!({"query": item.vector, "conditions": {}});
    let tests = sharded.write_lines("tests.jsonl", &Vec::from_iter(items[..5].iter().map(test)));
    let mut eval = searcher();
    eval.args(["eval", "--k", "3", "--index"]).arg(sharded.location()).arg("--tests").arg(tests);
    eval.arg("--results").arg(sharded.beside("results.jsonl")).succeeds();
    let results = std::fs::read_to_string(sharded.beside("results.jsonl")).unwrap();
    let nearest = results.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()["ids"][0].clone());
    assert_eq!(Vec::from_iter(nearest), ["p0", "p1", "p2", "p3", "p4"]);
}
