//! Bad requests: each gets its code, and a message that names the fault.

use fiber_proto::prost_types::Timestamp;
use fiber_proto::tonic::Code;
use fiber_proto::v1::filter::Kind as Test;
use fiber_proto::v1::value::Kind;
use fiber_proto::v1::{self, CountRequest, FilteredSearchRequest, GetPointsRequest, Query, Strategy, WalkOptions};

use crate::shop::{self, DIMENSIONS, assert_refused, filter, like, value};

#[test]
fn a_bad_query_is_an_invalid_argument() {
    let server = shop::index(&shop::items(50), "cosine").serve();
    let good = || like("p0", Strategy::Guided);
    let vector = |vector: Vec<f32>| Query { vector, ..Default::default() };
    let ending_in = |last| vector([vec![1.0; DIMENSIONS - 1], vec![last]].concat());
    let walk = |walk| Query { walk: Some(walk), ..good() };
    let test = |test| Query { filter: Some(filter(test)), ..good() };
    let matching =
        |field: &str, kind| test(Test::Match(v1::Match { field: field.into(), values: vec![v1::Value { kind }] }));
    let time = |seconds, nanos| Some(Kind::Timestamp(Timestamp { seconds, nanos }));
    let paper = WalkOptions::default();
    for (query, words) in [
        (Query::default(), "neither vector nor like_id"),
        (Query { vector: vec![1.0; DIMENSIONS], ..good() }, "both vector and like_id"),
        (vector(vec![1.0; 3]), "has 3 dimensions and the index has 24"),
        (vector(vec![0.0; DIMENSIONS]), "all zeros"),
        (ending_in(f32::NAN), "value 24 of the vector is NaN"),
        (ending_in(f32::INFINITY), "value 24 of the vector is inf"),
        (Query { k: Some(0), ..good() }, "k is 0: it must be from 1 to 10000"),
        (Query { k: Some(10_001), ..good() }, "k is 10001"),
        (Query { offset: 9_991, ..good() }, "k plus offset is 10001"),
        (Query { offset: u32::MAX, ..good() }, "k plus offset is 4294967305"),
        (Query { strategy: 99, ..good() }, "strategy is 99"),
        (Query { target_recall: Some(0.0), ..good() }, "target_recall is 0"),
        (Query { target_recall: Some(95.0), ..good() }, "target_recall is 95"),
        (Query { target_recall: Some(f32::NAN), ..good() }, "target_recall is NaN"),
        (Query { score_threshold: Some(f32::NAN), ..good() }, "score_threshold is NaN"),
        (
            Query { fields: vec!["*".into(), "prize".into()], ..good() },
            "fields: the index has no field \"prize\": the nearest is \"price\"",
        ),
        (Query { group_by: "color".into(), ..good() }, "group_by: the index has no field \"color\""),
        (Query { group_size: Some(2), ..good() }, "group_size needs group_by"),
        (Query { group_by: "colour".into(), group_size: Some(0), ..good() }, "group_size is 0"),
        (Query { r#where: "price <".into(), ..good() }, "column 8"),
        (walk(WalkOptions { beam_width: Some(0), ..paper }), "beam_width is 0"),
        (walk(WalkOptions { frontier_width: Some(0), ..paper }), "frontier_width is 0"),
        (walk(WalkOptions { stall_budget: Some(0), ..paper }), "stall_budget is 0"),
        (walk(WalkOptions { max_hops: Some(10_001), ..paper }), "max_hops is 10001"),
        (walk(WalkOptions { jump_budget: Some(101), ..paper }), "jump_budget is 101: it must be from 0 to 100"),
        (walk(WalkOptions { seed_budget: Some(u32::MAX), ..paper }), "seed_budget is 4294967295"),
        (walk(WalkOptions { cluster_budget: Some(0), ..paper }), "cluster_budget is 0"),
        (Query { strategy: 0, ..walk(WalkOptions { max_hops: Some(5), ..paper }) }, "ask for beam or guided"),
        (Query { filter: Some(v1::Filter::default()), ..good() }, "no kind"),
        (test(Test::Negate(Box::default())), "no kind"),
        (test(Test::Exists("Colour".into())), "the nearest is \"colour\""),
        (test(Test::GeoRadius(v1::GeoRadius { field: "shop".into(), ..Default::default() })), "no center"),
        (test(Test::GeoBox(v1::GeoBox { field: "shop".into(), ..Default::default() })), "no south_west"),
        (
            test(Test::Range(v1::Range {
                field: "price".into(),
                lt: Some(value(Kind::Real(f64::NAN))),
                ..Default::default()
            })),
            "NaN",
        ),
        (matching("stock", None), "no kind"),
        (matching("tags", Some(Kind::List(Default::default()))), "a list as a value"),
        (matching("shop", Some(Kind::Geo(Default::default()))), "geo_radius"),
        (matching("added", time(1_709_251_200_000, 0)), "years 1 to 9999"),
        (matching("added", time(0, -1)), "-1 nanos"),
    ] {
        assert_refused(server.search(query), Code::InvalidArgument, words);
    }
    let level = FilteredSearchRequest { query: Some(good()), diagnostics: 9, ..Default::default() };
    assert_refused(server.filtered_search(level), Code::InvalidArgument, "diagnostics is 9");
    assert_refused(server.filtered_search(FilteredSearchRequest::default()), Code::InvalidArgument, "neither");
    assert_refused(server.search(like("nobody", Strategy::Exact)), Code::NotFound, "\"nobody\"");

    let facet = CountRequest { facets: vec!["tag".into()], ..Default::default() };
    assert_refused(server.count(facet), Code::InvalidArgument, "facets: the index has no field \"tag\"");
    let no_values = CountRequest { facet_limit: Some(0), ..Default::default() };
    assert_refused(server.count(no_values), Code::InvalidArgument, "facet_limit is 0");
    let field = GetPointsRequest { fields: vec!["tag".into()], ..Default::default() };
    assert_refused(server.get_points(field), Code::InvalidArgument, "the nearest is \"tags\"");
}

#[test]
fn any_text_comes_back_short_and_escaped() {
    let server = shop::index(&shop::items(20), "cosine").serve();
    let long = "\u{1b}[2J\r\n語".repeat(50_000);
    let good = || like("p0", Strategy::Exact);
    let named = |index: &str, version: &str| {
        server
            .count(CountRequest { index: index.into(), index_version: version.into(), ..Default::default() })
            .unwrap_err()
    };
    let searches = [
        like(&long, Strategy::Exact),
        Query { group_by: long.clone(), ..good() },
        Query { r#where: format!("stock = '{long}'"), ..good() },
        Query { r#where: format!("stock '{long}'"), ..good() },
    ];
    for status in
        searches.map(|query| server.search(query).unwrap_err()).into_iter().chain([named(&long, ""), named("", &long)])
    {
        let message = status.message();
        assert!(
            message.contains(r"\u{1b}[2J\r\n語") && message.len() < 600 && !message.contains(char::is_control),
            "{status}"
        );
    }
}
