//! Large requests and replies: answered up to each stated limit, and refused past it.

use fiber_proto::tonic::Code;
use fiber_proto::v1::filter::Kind as Test;
use fiber_proto::v1::{self, BatchSearchRequest, CountRequest, Filters, GetPointsRequest, Query, Strategy};
use fiber_tests::Index;
use serde_json::json;

use crate::shop::{self, assert_refused, filter, like};

#[test]
fn a_hundred_thousand_ids_and_five_thousand_ors_are_answered() {
    let items = shop::items(500);
    let server = shop::index(&items, "cosine").serve();
    let hits = |query| server.search(Query { k: Some(500), ..query }).unwrap().hits.len();
    let near = || Query { vector: items[0].vector.clone(), ..Default::default() };

    let ids: Vec<_> = (0..100_000).map(|number| format!("p{}", 2 * number)).collect();
    assert_eq!(hits(Query { r#where: format!("id IN {ids:?}"), ..near() }), 250);
    assert_eq!(hits(Query { filter: Some(filter(Test::Ids(v1::Ids { ids }))), ..near() }), 250);

    let stocked = |item: &&shop::Item| matches!(item.values("stock"), [v1::value::Kind::Integer(0..)]);
    let chain = |term: fn(i32) -> String| (0..5000).map(term).collect::<Vec<_>>().join(" OR ");
    let plain = chain(|stock| format!("stock = {stock}"));
    assert_eq!(hits(Query { r#where: plain, ..near() }), items.iter().filter(stocked).count());
    let pairs = chain(|stock| format!("stock = {stock} AND sale = true"));
    assert_eq!(
        hits(Query { r#where: pairs, ..near() }),
        items.iter().filter(stocked).filter(|item| item.is_on_sale()).count()
    );
}

#[test]
fn requests_past_a_limit_are_told_the_limit() {
    let server = shop::index(&shop::items(20), "cosine").serve();
    let count = |filter| server.count(CountRequest { filter: Some(filter), ..Default::default() });
    let ids = |ids| filter(Test::Ids(v1::Ids { ids }));
    let any = |filters| filter(Test::Any(Filters { filters }));
    let nested = |depth| (0..depth).fold(ids(vec!["p1".into()]), |inner, _| any(vec![inner, ids(vec!["p2".into()])]));
    assert_eq!(count(nested(32)).unwrap().count, 2);
    // The last is too deep for the decoder itself.
    for depth in [33, 40, 60] {
        assert_refused(count(nested(depth)), Code::InvalidArgument, "more than 32 levels");
    }
    let brackets = CountRequest { r#where: "(".repeat(1_000_000), ..Default::default() };
    assert_refused(server.count(brackets), Code::InvalidArgument, "column 33: the filter nests more than 32 levels");

    assert_refused(count(any(vec![any(Vec::new()); 20_001])), Code::InvalidArgument, "20000 tests");
    assert_refused(count(ids(vec![String::new(); 500_001])), Code::InvalidArgument, "500000 values");
    assert_refused(count(ids(vec!["x".repeat(16 << 20)])), Code::InvalidArgument, "16777216 bytes");
    // Each of these is two bytes on the wire, and many times that once decoded.
    assert_refused(count(any(vec![v1::Filter::default(); 100_001])), Code::InvalidArgument, "from 0 to 100000");
    let fields = Query { fields: vec![String::new(); 100_001], ..like("p0", Strategy::Exact) };
    assert_refused(server.search(fields), Code::InvalidArgument, "field names is 100001");
    let facets = CountRequest { facets: vec!["sale".into(); 101], ..Default::default() };
    assert_refused(server.count(facets), Code::InvalidArgument, "from 0 to 100");
    let batch = BatchSearchRequest { queries: vec![Query::default(); 10_001], ..Default::default() };
    assert_refused(server.batch_search(batch), Code::InvalidArgument, "from 0 to 10000");
    let points = GetPointsRequest { ids: vec![String::new(); 100_001], ..Default::default() };
    assert_refused(server.get_points(points), Code::InvalidArgument, "from 0 to 100000");
}

#[test]
fn a_default_client_reads_any_stream_and_unary_replies_are_bounded() {
    let point = |id: usize| json!({"id": id, "vector": [1, id], "page": format!("page {id} {}", "x".repeat(100_000))});
    let server = Index::of_points(&Vec::from_iter((0..61).map(point)), &["--metric", "l2"]).serve();
    let query = |k| Query { k: Some(k), fields: vec!["page".into()], ..like("0", Strategy::Exact) };
    let ids: Vec<_> = (1..61).map(|id| id.to_string()).collect();
    let found = server.search(query(60)).unwrap();
    assert!(found.ids() == ids && found.hits.iter().all(|hit| hit.fields.len() == 1));

    let batch = |queries| server.batch_search(BatchSearchRequest { queries, ..Default::default() });
    assert_eq!(batch(vec![query(41)]).unwrap().answers[0].hits.len(), 41);
    assert_refused(batch(vec![query(21); 2]), Code::ResourceExhausted, "4194304 bytes");
    let points = GetPointsRequest { ids, fields: vec!["page".into()], ..Default::default() };
    assert_refused(server.get_points(points), Code::ResourceExhausted, "--max-reply-bytes");
    let facets = CountRequest { facets: vec!["page".into()], facet_limit: Some(61), ..Default::default() };
    assert_refused(server.count(facets), Code::ResourceExhausted, "4194304 bytes");
}
