//! A searcher with more work than it can do, and clients that leave or do not read.

use std::net::TcpStream;
use std::time::Duration;

use fiber_proto::tonic::{Code, Request, Status, Streaming};
use fiber_proto::v1::filtered_search_response::Event;
use fiber_proto::v1::{
    BatchSearchRequest, CountRequest, FilteredSearchRequest, FilteredSearchResponse, Query, Strategy, WalkOptions,
};
use fiber_tests::{Index, Run, Server, searcher, wait_until};
use serde_json::json;
use tokio::task::JoinHandle;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;

use crate::shop::{self, assert_refused, like};

const PAGES: usize = 200;

/// Ten thousand walks over the whole graph.
fn long_batch() -> BatchSearchRequest {
    let walk = Some(WalkOptions { beam_width: Some(10_000), ..Default::default() });
    let query = Query { k: Some(1), offset: 1400, walk, ..like("p0", Strategy::Beam) };
    BatchSearchRequest { queries: vec![query; 10_000], ..Default::default() }
}

/// Waits while the client's connection runs.
#[track_caller]
fn until_metric(server: &Server, name: &str, holds: impl Fn(f64) -> bool) {
    wait_until(name, || {
        server.block_on(async { tokio::time::sleep(Duration::from_millis(5)).await });
        holds(server.metric(name))
    });
}

fn start_long_batch(server: &Server) -> JoinHandle<()> {
    let (mut client, before) = (server.client(), server.metric("fiber_worker_requests"));
    let call = async move { drop(client.batch_search(long_batch()).await) };
    let [task] = server.block_on(async { [tokio::spawn(call)] });
    until_metric(server, "fiber_worker_requests", |now| now > before);
    task
}

/// Points whose fields together are far more than the buffers between the two ends hold.
pub fn pages() -> Index {
    let point = |id: usize| json!({"id": id, "vector": [1, id], "page": format!("{id}{}", "x".repeat(100_000))});
    Index::of_points(&Vec::from_iter((0..=PAGES).map(point)), &["--metric", "l2"])
}

pub fn open_unread_stream(
    server: &Server,
    strategy: Strategy,
    deadline: Option<Duration>,
) -> Streaming<FilteredSearchResponse> {
    let query = Query { k: Some(PAGES as u32), fields: vec!["page".into()], ..like("0", strategy) };
    let mut request = Request::new(FilteredSearchRequest { query: Some(query), ..Default::default() });
    deadline.into_iter().for_each(|deadline| request.set_timeout(deadline));
    server.block_on(server.client().filtered_search(request)).unwrap().into_inner()
}

/// Whether the stream held every hit.
pub fn read_rest(server: &Server, mut stream: Streaming<FilteredSearchResponse>) -> Result<bool, Status> {
    let mut hits = 0;
    while let Some(response) = server.block_on(stream.message())? {
        if let Some(Event::Hits(part)) = response.event {
            hits += part.hits.len();
        }
    }
    Ok(hits == PAGES)
}

#[test]
fn a_long_batch_shares_its_worker_a_full_queue_refuses_and_a_gone_client_frees_its_place() {
    let server = shop::index(&shop::items(1500), "cosine").operate("--threads 1 --max-queue 1");
    let first = start_long_batch(&server);
    assert_eq!(server.search(like("p1", Strategy::Exact)).unwrap().hits.len(), 10);

    let second = start_long_batch(&server);
    assert_refused(server.search(like("p1", Strategy::Exact)), Code::ResourceExhausted, "queue of 1 is full");
    assert_refused(server.count(CountRequest::default()), Code::ResourceExhausted, "overloaded");
    assert_refused(
        server.search(Query { k: Some(10_001), ..like("p1", Strategy::Exact) }),
        Code::InvalidArgument,
        "10000",
    );
    wait_until("a quick search is answered without a worker", || {
        server.search(like("p1", Strategy::Unspecified)).is_ok()
    });
    server.block_on(HealthClient::new(server.channel.clone()).check(HealthCheckRequest::default())).unwrap();
    assert_eq!(server.metric("fiber_worker_requests"), 2.0);
    assert_eq!(server.metric(r#"fiber_requests_total{code="RESOURCE_EXHAUSTED",method="Count"}"#), 1.0);

    [first, second].iter().for_each(JoinHandle::abort);
    until_metric(&server, "fiber_worker_requests", |now| now == 0.0);
    until_metric(&server, r#"fiber_requests_total{code="CANCELLED",method="BatchSearch"}"#, |now| now == 2.0);
    assert!(server.metric("fiber_searches_total") < 10_000.0);
    assert_eq!(server.count(CountRequest::default()).unwrap().count, 1500);
}

#[test]
fn a_passed_deadline_stops_the_work_though_the_client_stays() {
    let server = shop::index(&shop::items(1500), "cosine").operate("--threads 1");
    let mut request = Request::new(long_batch());
    request.set_timeout(Duration::from_secs(1));
    let mut client = server.client();
    // The client's own timer runs only inside `block_on`.
    let _call = server.block_on(async { [tokio::spawn(async move { client.batch_search(request).await })] });
    until_metric(&server, "fiber_worker_requests", |now| now + server.metric("fiber_requests_total") > 0.0);
    wait_until("the call has ended", || server.metric("fiber_requests_total") == 1.0);
    wait_until("the worker is free", || server.metric("fiber_worker_requests") == 0.0);
    assert!(server.metric("fiber_searches_total") < 10_000.0);
    assert_eq!(server.metric(r#"fiber_requests_total{code="OK""#), 0.0);
}

#[test]
fn a_client_that_does_not_read_holds_no_worker_and_little_memory_until_its_deadline() {
    let server = pages().operate("--threads 1 --max-queue 0 --stall-timeout 1h");
    let stream = open_unread_stream(&server, Strategy::Exact, None);
    until_metric(&server, "fiber_worker_requests", |now| now == 0.0);
    until_metric(&server, "fiber_buffered_bytes", |now| now > 1.5e6);
    assert_eq!(server.search(like("1", Strategy::Exact)).unwrap().hits.len(), 10);
    assert!(server.metric("fiber_buffered_bytes") < 4.5e6 && server.metric("fiber_requests_in_flight") == 1.0);
    assert!(read_rest(&server, stream).unwrap());
    until_metric(&server, "fiber_buffered_bytes", |now| now == 0.0);

    let stream = open_unread_stream(&server, Strategy::Unspecified, Some(Duration::from_secs(5)));
    wait_until("the deadline passes", || server.metric(r#"fiber_requests_total{code="DEADLINE_EXCEEDED""#) == 1.0);
    assert_refused(read_rest(&server, stream), Code::DeadlineExceeded, "the deadline passed");
}

#[test]
fn a_stalled_stream_is_ended_and_unread_replies_are_bounded() {
    let index = pages();
    let server = index.operate("--stall-timeout 3s");
    let stream = open_unread_stream(&server, Strategy::Exact, None);
    wait_until("the stream is given up", || server.metric("fiber_requests_in_flight") == 0.0);
    assert_refused(read_rest(&server, stream), Code::DeadlineExceeded, "--stall-timeout");

    let server = index.operate("--max-buffer-bytes 100000");
    let stream = open_unread_stream(&server, Strategy::Exact, None);
    wait_until("the stream is refused", || server.metric("fiber_requests_in_flight") == 0.0);
    assert!(server.metric("fiber_buffered_bytes") < 1.5e6);
    assert_refused(read_rest(&server, stream), Code::ResourceExhausted, "--max-buffer-bytes");
    wait_until("there is room again", || server.search(like("1", Strategy::Exact)).is_ok());
}

#[test]
fn metrics_count_what_the_answers_say() {
    let server = shop::index(&shop::items(300), "cosine").operate("");
    let narrow = Query { r#where: "colour STARTS WITH 'rare1'".into(), k: Some(100), ..like("p0", Strategy::Guided) };
    let walks = server.search(narrow).unwrap().walks;
    let queries = vec![like("p0", Strategy::Exact); 3];
    server.batch_search(BatchSearchRequest { queries, ..Default::default() }).unwrap();
    server.search(like("nobody", Strategy::Exact)).unwrap_err();
    wait_until("all are counted", || server.metric("fiber_requests_total") == 3.0);
    let cuts = walks.iter().filter(|walk| walk.stall.as_ref().unwrap().regime().as_str_name().ends_with("CUT")).count();
    for (series, value) in [
        (r#"fiber_requests_total{code="OK",method="FilteredSearch"}"#, 1),
        (r#"fiber_requests_total{code="NOT_FOUND",method="FilteredSearch"}"#, 1),
        (r#"fiber_request_duration_seconds_count{method="BatchSearch"}"#, 1),
        (r#"fiber_searches_total{index="default",strategy="guided"}"#, 1),
        (r#"fiber_searches_total{index="default",strategy="exact"}"#, 3),
        ("fiber_search_duration_seconds_count", 4),
        ("fiber_walks_total", walks.len()),
        ("fiber_stalls_total", walks.len()),
        (r#"fiber_stalls_total{index="default",regime="topological_cut"}"#, cuts),
        ("fiber_index_points", 300),
        ("fiber_ready", 1),
    ] {
        assert_eq!(server.metric(series), value as f64, "{series}");
    }
    let manual = std::fs::read_to_string(fiber_tests::repository().join("docs/operations.md")).unwrap();
    for kind in server.get("/metrics").1.lines().filter_map(|line| line.strip_prefix("# TYPE ")) {
        assert!(manual.contains(&format!("`{}`", kind.split(' ').next().unwrap())), "the manual lacks {kind}");
    }
    let manual = manual + &std::fs::read_to_string(fiber_tests::repository().join("docs/writes.md")).unwrap();
    let alerts = std::fs::read_to_string(fiber_tests::repository().join("deploy/prometheus/alerts.yml")).unwrap();
    for name in alerts.split(|c: char| c != '_' && !c.is_alphabetic()).filter(|word| word.starts_with("fiber_")) {
        let family = name.trim_end_matches("_sum").trim_end_matches("_count");
        assert!(manual.contains(&format!("`{family}`")), "an alert names {name}");
    }
}

#[test]
fn a_connection_past_the_limit_is_closed_and_the_others_go_on() {
    let server = shop::index(&shop::items(30), "cosine").operate("--max-connections 2");
    assert_eq!(server.describe().points, 30);
    let idle = TcpStream::connect(&server.address).unwrap();
    until_metric(&server, "fiber_connections", |open| open == 2.0);

    let mut query = searcher();
    query.args(["query", "--like", "p0", "--server", &server.address]).fails();
    assert!(server.metric("fiber_connections_refused_total") >= 1.0);
    assert!(format!("{:?}", server.log()).contains("raise --max-connections"));
    assert_eq!((server.describe().points, server.get("/readyz").0), (30, 200));

    drop(idle);
    until_metric(&server, "fiber_connections", |open| open == 1.0);
    assert!(query.succeeds().contains("10 hits"));
}
