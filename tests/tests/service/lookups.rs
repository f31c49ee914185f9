//! The unary calls.

use std::collections::{HashMap, HashSet};

use fiber_proto::tonic::Code;
use fiber_proto::v1::{self, BatchSearchRequest, CountRequest, FieldType, GetPointsRequest, Metric, Query, Strategy};
use fiber_tests::Server;

use crate::shop::{self, COMPLETE, LISTS, PAPER, SINGLES, assert_refused, like};

#[test]
fn a_batch_answers_in_order_as_single_searches_do() {
    let server = shop::index(&shop::items(400), "l2").serve();
    let strategies = COMPLETE.into_iter().chain(PAPER).cycle();
    let query = |(number, strategy): (u32, _)| Query {
        k: Some(1 + number),
        fields: vec!["tags".into()],
        ..like(&format!("p{number}"), strategy)
    };
    let mut queries: Vec<_> = (0..40).zip(strategies).map(query).collect();
    let batch =
        |queries: &[Query]| server.batch_search(BatchSearchRequest { queries: queries.into(), ..Default::default() });

    let answers = batch(&queries).unwrap().answers;
    assert_eq!(answers.len(), 40);
    for (answer, query) in answers.into_iter().zip(&queries) {
        let alone = server.search(query.clone()).unwrap();
        assert_eq!(answer.hits, alone.hits);
        assert_eq!(
            v1::Summary { search_micros: alone.summary.search_micros, ..answer.summary.unwrap() },
            alone.summary
        );
    }
    assert_eq!(batch(&[]).unwrap().answers, []);

    queries[20] = like("nobody", Strategy::Exact);
    assert_refused(batch(&queries), Code::NotFound, "query 21 of the batch");
    queries[19] = Query { vector: vec![1.0], ..Default::default() };
    assert_refused(batch(&queries), Code::InvalidArgument, "query 20 of the batch, counting from 1: the vector has 1");
}

#[test]
fn facets_count_each_point_once_per_value_commonest_first() {
    let items = shop::items(400);
    let server = shop::index(&items, "cosine").serve();
    let facets: Vec<_> = SINGLES.into_iter().chain(LISTS).map(String::from).collect();
    for (facet_limit, most) in [(None, 10), (Some(1), 1), (Some(10_000), 10_000)] {
        let request =
            CountRequest { r#where: "sale = true".into(), facets: facets.clone(), facet_limit, ..Default::default() };
        let reply = server.count(request).unwrap();
        assert_eq!(reply.index_version, server.index.version());
        assert_eq!(Vec::from_iter(reply.facets.iter().map(|facet| facet.field.clone())), facets);
        for facet in reply.facets {
            let mut truth = HashMap::<String, u64>::new();
            for item in items.iter().filter(|item| item.is_on_sale()) {
                let held: HashSet<_> = item.values(&facet.field).iter().map(|value| format!("{value:?}")).collect();
                held.into_iter().for_each(|value| *truth.entry(value).or_default() += 1);
            }
            let mut counts = Vec::from_iter(truth.values().copied());
            counts.sort_unstable_by(|a, b| b.cmp(a));
            counts.truncate(most);
            assert_eq!(Vec::from_iter(facet.values.iter().map(|each| each.count)), counts, "{}", facet.field);
            for each in facet.values {
                assert_eq!(truth.remove(&format!("{:?}", each.value.unwrap().kind.unwrap())), Some(each.count));
            }
        }
    }
}

#[test]
fn points_come_in_the_order_asked_without_the_unknown() {
    let items = shop::items(50);
    let server = shop::index(&items, "cosine").serve();
    let request = GetPointsRequest { ids: ["p9", "nobody", "p2", "p9"].map(String::from).into(), ..Default::default() };
    let reply =
        server.get_points(GetPointsRequest { fields: vec!["*".into()], with_vector: true, ..request.clone() }).unwrap();
    let full = |at: usize| v1::Point {
        objects: Default::default(),
        id: items[at].id.clone(),
        fields: items[at].message_fields(),
        vector: items[at].vector.clone(),
    };
    assert_eq!((reply.points, reply.index_version), ([9, 2, 9].map(full).into(), server.index.version()));
    assert_eq!(server.get_points(request).unwrap().points[1], v1::Point { id: "p2".into(), ..Default::default() });
}

#[test]
fn a_sample_is_even_follows_its_seed_and_ignores_the_rest_of_the_index() {
    let items = shop::items(400);
    let (whole, half) = (shop::index(&items, "cosine").serve(), shop::index(&items[..200], "l2").serve());
    let request = |count, seed, filter: &str| GetPointsRequest {
        sample: Some(v1::Sample { count, seed, r#where: filter.into() }),
        ..Default::default()
    };
    let draw = |server: &Server, request| -> Vec<usize> {
        server.get_points(request).unwrap().points.iter().map(|point| point.id[1..].parse().unwrap()).collect()
    };
    let all = draw(&whole, request(1000, 1, ""));
    assert_eq!((all.len(), HashSet::<_>::from_iter(&all).len()), (400, 400));
    assert_eq!(draw(&whole, request(30, 1, "")), all[..30]);
    let those = |keep: &dyn Fn(usize) -> bool| Vec::from_iter(all.iter().copied().filter(|&at| keep(at)).take(30));
    assert_eq!(draw(&half, request(30, 1, "")), those(&|at| at < 200));
    assert_eq!(draw(&whole, request(30, 1, "sale = true")), those(&|at| items[at].is_on_sale()));

    // Each quarter expects 1,000 draws, give or take 26.
    let mut quarters = [0; 4];
    (0..100).flat_map(|seed| draw(&whole, request(40, seed, ""))).for_each(|at| quarters[at / 100] += 1);
    assert!(quarters.iter().all(|count| (900..1100).contains(count)), "{quarters:?}");

    assert_refused(whole.get_points(request(0, 1, "")), Code::InvalidArgument, "sample.count is 0");
    assert_refused(whole.get_points(request(1, 1, "sael = true")), Code::InvalidArgument, "\"sale\"");
    let both = GetPointsRequest { ids: vec!["p1".into()], ..request(1, 1, "") };
    assert_refused(whole.get_points(both), Code::InvalidArgument, "both ids and sample");
}

#[test]
fn the_description_is_that_of_the_input() {
    let items = shop::items(50);
    let server = shop::index(&items, "dot").serve();
    let index = server.describe();
    assert_eq!((index.name.as_str(), &index.version), ("default", &server.index.version()));
    assert_eq!(
        (index.points, index.dimensions, index.metric(), index.shards, index.fields.len()),
        (50, 24, Metric::Dot, 1, 12)
    );
    // So few points are all each other's neighbours.
    let graph = v1::GraphStatistics { edges: 50 * 49, min_degree: 49, max_degree: 49, bytes: 50 * 49 * 4 + 51 * 8 };
    assert_eq!((index.graph, index.clusters), (Some(graph), 8));
    let kinds = [
        FieldType::Text,
        FieldType::Integer,
        FieldType::Real,
        FieldType::Boolean,
        FieldType::Timestamp,
        FieldType::Geo,
    ];
    for (name, kind) in SINGLES.into_iter().chain(LISTS).zip(kinds.into_iter().cycle()) {
        let present = items.iter().filter(|item| item.fields.contains_key(name)).count() as u64;
        let field = v1::Field {
            name: name.into(),
            r#type: kind.into(),
            list: LISTS.contains(&name),
            present,
            ..Default::default()
        };
        assert!(index.fields.contains(&field), "{field:?} is not in {:?}", index.fields);
    }
}

#[test]
fn every_call_checks_the_name_and_the_version() {
    let server = shop::index(&shop::items(20), "cosine").serve_as("shop");
    let call_each = |index: &str, version: &str| {
        let (index, index_version) = (|| index.to_owned(), || version.to_owned());
        let query = Some(like("p0", Strategy::Exact));
        [
            server
                .filtered_search(v1::FilteredSearchRequest {
                    index: index(),
                    index_version: index_version(),
                    query,
                    ..Default::default()
                })
                .map(drop),
            server
                .batch_search(BatchSearchRequest {
                    index: index(),
                    index_version: index_version(),
                    ..Default::default()
                })
                .map(drop),
            server
                .count(CountRequest { index: index(), index_version: index_version(), ..Default::default() })
                .map(drop),
            server
                .get_points(GetPointsRequest { index: index(), index_version: index_version(), ..Default::default() })
                .map(drop),
        ]
    };
    let version = server.index.version();
    call_each("shop", &version).into_iter().chain(call_each("", "")).for_each(Result::unwrap);
    call_each("shoe", "").into_iter().for_each(|outcome| assert_refused(outcome, Code::NotFound, "ask for \"shop\""));
    call_each("", "old").into_iter().for_each(|outcome| assert_refused(outcome, Code::FailedPrecondition, &version));
    let described = server.block_on(
        server.client().describe_index(v1::DescribeIndexRequest { index: "shoe".into(), ..Default::default() }),
    );
    assert_refused(described, Code::NotFound, "\"shoe\"");
}
