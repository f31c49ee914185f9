//! Shards that are dead, frozen, overloaded or were never there.

use std::time::Duration;

use fiber_proto::tonic::{Code, Request};
use fiber_proto::v1::filtered_search_response::Event;
use fiber_proto::v1::{BatchSearchRequest, CountRequest, Diagnostics, GetPointsRequest, Query, Strategy, WalkOptions};
use fiber_tests::{Index, Run, wait_until};

use super::{Cluster, performed, request, run, search};
use crate::shop::{self, DIMENSIONS, assert_refused, like};

/// Ninety points in three shards.
pub fn small_index() -> Index {
    let index = Index::unbuilt();
    index.add_shards("v1", &shop::points(&shop::items(90)), 3, &[]);
    index.publish("v1");
    index
}

pub fn everything() -> Query {
    Query { vector: vec![1.0; DIMENSIONS], k: Some(100), ..Default::default() }
}

fn partial() -> Query {
    Query { allow_partial: true, ..everything() }
}

#[test]
fn a_dead_shard_is_unavailable_or_named_as_missing_until_it_is_back() {
    let cluster = Cluster::new(&small_index(), 3);
    let mut servers = cluster.start_all(&["0", "1", "2"]);
    let all = search(&servers[0], partial()).unwrap();
    assert_eq!((all.hits.len(), &all.summary.missing_shards[..]), (90, &[][..]));

    drop(servers.pop());
    let server = &servers[0];
    assert_refused(search(server, everything()), Code::Unavailable, "shard 2 of version \"v1\" is unavailable");
    assert_refused(search(server, everything()), Code::Unavailable, "search with allow_partial");
    assert_refused(server.count(CountRequest::default()), Code::Unavailable, "when a searcher holds it");
    let get = |id: &str| server.get_points(GetPointsRequest { ids: vec![id.into()], ..Default::default() });
    let (lost, left): (Vec<&str>, Vec<&str>) = all.ids().into_iter().partition(|id| get(id).is_err());
    assert!(lost.len() > 15 && left.len() > 45, "{lost:?}");
    assert_refused(
        search(server, Query { allow_partial: true, ..like(lost[0], Strategy::Exact) }),
        Code::Unavailable,
        "shard 2",
    );
    let rest = search(server, partial()).unwrap();
    assert_eq!((rest.ids(), &rest.summary.missing_shards[..]), (left, &[2][..]));
    let batch = server.batch_search(BatchSearchRequest { queries: vec![partial(); 2], ..Default::default() }).unwrap();
    assert_eq!(batch.answers[1].summary.as_ref().unwrap().missing_shards, [2]);
    let described = server.describe();
    assert_eq!((described.points, described.shards, described.graph), (90, 3, None));
    assert_eq!((server.metric("fiber_index_missing_shards"), server.get("/readyz").0), (1.0, 200));

    let _back = cluster.start(2, "2");
    assert_eq!(search(server, everything()).unwrap().hits, all.hits);
}

#[test]
fn a_searcher_without_peers_serves_its_shards_to_others() {
    let cluster = Cluster::new(&small_index(), 2);
    let leaf = run(&mut cluster.alone(1, "1,2"));
    assert_eq!((leaf.describe().points, leaf.describe().shards), (90, 3));
    assert_refused(search(&leaf, everything()), Code::Unavailable, "has no --peers");
    assert_eq!(search(&leaf, partial()).unwrap().summary.missing_shards, [0]);
    assert_eq!(search(&cluster.start(0, "0"), everything()).unwrap().hits.len(), 90);

    let said = cluster.alone(0, "1,3").fails();
    assert!(said.contains("--shards names shard 3, and version \"v1\" has 3"), "{said}");
    for peers in ["fiber-peers", "http://127.0.0.1:1", "127.0.0.1:1,:2"] {
        assert!(cluster.alone(0, "0").args(["--peers", peers]).fails().contains("give HOST:PORT"), "{peers}");
    }
}

/// Stops a searcher's every thread, or lets them go on.
#[cfg(target_os = "linux")]
fn set_frozen(server: &fiber_tests::Server, is_frozen: bool) {
    let signal = format!("kill -{} {}", if is_frozen { "STOP" } else { "CONT" }, server.pid());
    std::process::Command::new("sh").arg("-c").arg(signal).succeeds();
    wait_until("the signal has arrived", || {
        std::fs::read_dir(format!("/proc/{}/task", server.pid())).unwrap().all(|thread| {
            let status = std::fs::read_to_string(thread.unwrap().path().join("status"));
            status.is_ok_and(|status| status.contains("State:\tT") == is_frozen)
        })
    });
}

#[cfg(target_os = "linux")]
#[test]
fn a_frozen_shard_holds_up_neither_the_plans_of_others_nor_a_deadline_and_its_replica_takes_over() {
    let cluster = Cluster::new(&small_index(), 4);
    let servers = cluster.start_all(&["0", "1", "2"]);
    let (server, frozen) = (&servers[0], &servers[2]);
    search(server, everything()).unwrap();
    set_frozen(frozen, true);

    let call = server.block_on(server.client().filtered_search(request(everything(), Diagnostics::Unspecified)));
    let mut stream = call.unwrap().into_inner();
    let mut next = || server.block_on(stream.message()).map(|response| response.unwrap().event.unwrap());
    let mut planned = [next(), next()].map(|event| match event {
        Ok(Event::Plan(plan)) => plan.shard,
        other => panic!("{other:?}"),
    });
    planned.sort_unstable();
    assert_eq!(planned, [0, 1]);
    let within = |query, millis| {
        let mut batch = Request::new(BatchSearchRequest { queries: vec![query], ..Default::default() });
        batch.set_timeout(Duration::from_millis(millis));
        server.block_on(server.client().batch_search(batch)).map(|reply| reply.into_inner().answers.remove(0))
    };
    assert!(within(everything(), 50).is_err());
    wait_until("an answer comes by its deadline", || {
        within(partial(), 500).is_ok_and(|answer| answer.summary.unwrap().missing_shards == [2])
    });
    assert_refused(next(), Code::Unavailable, "it said nothing for 5s");

    set_frozen(frozen, false);
    let (replica, before) = (cluster.start(3, "2"), performed(frozen));
    wait_until("both replicas have work", || {
        search(server, everything()).unwrap();
        performed(&replica) > 0.0 && performed(frozen) > before + 3.0
    });
    set_frozen(frozen, true);
    (0..20).for_each(|_| assert_eq!(search(server, everything()).unwrap().hits.len(), 90));
}

#[test]
fn a_client_that_leaves_and_a_deadline_that_passes_end_the_work_on_a_peer() {
    let index = Index::unbuilt();
    index.add_shards("v1", &shop::points(&shop::items(2000)), 2, &[]);
    index.publish("v1");
    let servers = Cluster::new(&index, 2).start_all(&["0", "1"]);
    let most = Some(10_000);
    let walk = WalkOptions { beam_width: most, stall_budget: most, jump_budget: Some(100), ..Default::default() };
    let slow = Query { walk: Some(walk), k: most, ..like("p0", Strategy::Beam) };
    let batch =
        BatchSearchRequest { queries: vec![Query { k: Some(1), offset: 9999, ..slow }; 10_000], ..Default::default() };
    let ended = |code: &str| servers[1].metric(&format!(r#"fiber_requests_total{{code="{code}",method="Perform"}}"#));
    let call = |deadline: Option<u64>, patience| {
        let mut request = Request::new(batch.clone());
        deadline.into_iter().for_each(|millis| request.set_timeout(Duration::from_millis(millis)));
        let mut client = servers[0].client();
        let outcome = servers[0].block_on(async { tokio::time::timeout(patience, client.batch_search(request)).await });
        assert!(!outcome.is_ok_and(|outcome| outcome.is_ok()), "the batch was not slow");
        // The client's connection runs only during a call.
        servers[0].describe();
    };
    for (deadline, patience) in [(None, Duration::from_millis(300)), (Some(300), Duration::MAX)] {
        let before = ended("CANCELLED") + ended("DEADLINE_EXCEEDED");
        wait_until("the peer gives up a task", || {
            call(deadline, patience);
            ended("CANCELLED") + ended("DEADLINE_EXCEEDED") > before
        });
        wait_until("both are idle", || servers.iter().all(|server| server.metric("fiber_worker_requests") == 0.0));
    }
}

#[test]
fn a_peer_keeps_its_own_limits() {
    let cluster = Cluster::new(&small_index(), 2);
    let (server, _peer) = (cluster.start(0, "0"), run(cluster.command(1, "1,2").args(["--max-reply-bytes", "2000"])));
    let ids = (0..900).map(|at| format!("p{}", at % 90)).collect();
    let request = GetPointsRequest { ids, with_vector: true, ..Default::default() };
    let status = server.get_points(request).unwrap_err();
    assert!(status.code() == Code::ResourceExhausted, "{status}");
    assert!(status.message().starts_with("the reply is over the limit of 2000 bytes"), "{status}");
    assert_eq!(search(&server, Query { with_vector: true, ..everything() }).unwrap().hits.len(), 90);
}

#[test]
fn a_stream_that_is_not_read_keeps_no_place_in_the_queue() {
    let point = |id: usize| serde_json::json!({"id": id, "vector": [1, id], "page": "x".repeat(30_000)});
    let index = Index::of_points(&Vec::from_iter((0..600).map(point)), &["--shards", "2"]);
    let server = index.operate("--threads 1 --max-queue 0 --stall-timeout 1h");
    let query = Query { vector: vec![1.0, 1.0], k: Some(600), fields: vec!["page".into()], ..Default::default() };
    let call = server.block_on(server.client().filtered_search(request(query, Diagnostics::None)));
    let mut stream = call.unwrap().into_inner();
    assert_eq!(server.count(CountRequest::default()).unwrap().count, 600);
    let mut hits = 0;
    while let Some(response) = server.block_on(stream.message()).unwrap() {
        hits += if let Some(Event::Hits(part)) = response.event { part.hits.len() } else { 0 };
    }
    assert_eq!(hits, 600);
}
