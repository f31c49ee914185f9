//! Rollouts that lack memory, or that are overtaken by the next.

use std::collections::BTreeSet;
use std::fs;

use fiber_proto::v1::{CountRequest, Query};
use fiber_tests::{Index, Run, Server, indexer, noise, wait_until};
use serde_json::json;

use super::{Cluster, run, search};

const POINTS: usize = 200;

/// Builds a version of two shards, and gives the length of the larger.
fn add(index: &Index, version: &str, text_bytes: usize) -> u64 {
    let point = |at: usize| json!({"id": at, "vector": [1, at], "of": version, "page": noise(at, text_bytes)});
    index.add_shards(version, &Vec::from_iter((0..POINTS).map(point)), 2, &[]);
    let archive = |shard| index.location().join(format!("versions/{version}/shard-{shard}-of-2/index.fiber"));
    (0..2).map(|shard| fs::metadata(archive(shard)).unwrap().len()).max().unwrap()
}

#[track_caller]
fn answering(server: &Server) -> String {
    let found = search(server, Query { vector: vec![1.0, 1.0], k: Some(1000), ..Default::default() }).unwrap();
    assert_eq!(found.hits.len(), POINTS);
    found.summary.index_version
}

#[test]
fn searchers_with_more_memory_take_over_a_version_that_did_not_fit() {
    let index = Index::unbuilt();
    let limit = (2 * add(&index, "small", 200)).to_string();
    add(&index, "large", 5000);
    index.publish("small");
    let cluster = Cluster::new(&index, 4);
    // As with a Service that lists only ready pods, nobody is given the new searchers' addresses.
    let start = |at, shards, limit: &str| {
        run(cluster
            .alone(at, shards)
            .args(["--peers", &cluster.addresses[..2].join(",")])
            .env("FIBER_MAX_RESIDENT_BYTES", limit))
    };
    let mut old = vec![start(0, "0", &limit), start(1, "1", &limit)];
    index.publish("large");
    old.iter().for_each(|server| drop(server.wait_for_log("bytes of memory")));
    assert_eq!(answering(&old[0]), "small");

    let first = start(2, "0", "1GB");
    assert_eq!((first.get("/readyz").0, answering(&old[1])), (503, "small".into()));
    let second = start(3, "1", "1GB");
    wait_until("the new ones are ready", || [&first, &second].iter().all(|server| server.get("/readyz").0 == 200));
    wait_until("the old ones answer through them", || old.iter().all(|server| answering(server) == "large"));
    assert_eq!(old[1].metric("fiber_index_stale"), 1.0);
    drop(old.remove(0));
    assert_eq!([&old[0], &first, &second].map(answering), ["large"; 3]);
    drop(old);
    assert_eq!([&first, &second].map(answering), ["large"; 2]);
}

#[test]
fn a_version_that_is_superseded_makes_room_for_the_next() {
    // The same versions under two pointers, of which one passes over the second version.
    let indexes = [Index::unbuilt(), Index::unbuilt()];
    let mut bytes = 0;
    for index in &indexes {
        ["v1", "v2", "v3"].iter().for_each(|version| bytes = add(index, version, 2000));
        index.publish("v1");
    }
    let addresses = Cluster::new(&indexes[0], 2).addresses;
    let servers = [0, 1].map(|at| {
        let cluster = Cluster { index: indexes[at].clone(), addresses: addresses.clone() };
        run(cluster.command(at, &at.to_string()).env("FIBER_MAX_RESIDENT_BYTES", (bytes * 13 / 5).to_string()))
    });
    assert_eq!(answering(&servers[0]), "v1");
    indexes[0].publish("v2");
    wait_until("one holds it", || servers[0].metric("fiber_index_versions") == 2.0);
    indexes[0].publish("v3");
    wait_until("it has loaded the next", || {
        servers[0].log().iter().any(|line| line["message"] == "loaded" && line["version"] == "v3")
    });
    assert!(
        servers[0].metric("fiber_index_versions") <= 2.0 && servers[0].metric("fiber_reload_failures_total") == 0.0
    );
    assert!(servers[0].log().iter().any(|line| line["message"] == "superseded before it served"));
    indexes[1].publish("v3");
    wait_until("both serve it", || servers.iter().all(|server| answering(server) == "v3"));
}

#[test]
fn peers_agree_on_versions_while_updates_come_faster_than_they_poll() {
    let index = Index::unbuilt();
    index.add_shards("v1", &Vec::from_iter((0..2000).map(|at| json!({"id": at, "vector": [1, at]}))), 2, &[]);
    index.publish("v1");
    let cluster = Cluster::new(&index, 2);
    let servers = [(0, "700ms"), (1, "1h")]
        .map(|(at, every)| run(cluster.command(at, &at.to_string()).args(["--reload-every", every])));
    let mut served = BTreeSet::new();
    let mut deleted = 0;
    while served.len() < 4 {
        assert!(deleted < 1500, "only {served:?} came to serve");
        indexer().arg("update").arg(index.location()).args(["--delete-where", &format!("id = {deleted}")]).succeeds();
        deleted += 1;
        let [first, _] = servers.each_ref().map(|server| server.count(CountRequest::default()).unwrap());
        served.insert(first.index_version);
        std::thread::sleep(std::time::Duration::from_millis(20));
    }
    wait_until("the last one serves", || servers[1].count(CountRequest::default()).unwrap().count == 2000 - deleted);
}

#[test]
fn peers_agree_on_versions_though_each_is_pruned_at_once() {
    let index = Index::unbuilt();
    index.add_shards("v1", &Vec::from_iter((0..2000).map(|at| json!({"id": at, "vector": [1, at]}))), 2, &[]);
    index.publish("v1");
    let cluster = Cluster::new(&index, 2);
    let servers = [(0, "1s"), (1, "1300ms")]
        .map(|(at, every)| run(cluster.command(at, &at.to_string()).args(["--reload-every", every])));
    let mut served = BTreeSet::new();
    let mut deleted = 0;
    while served.len() < 4 {
        assert!(deleted < 700, "only {served:?} came to serve");
        indexer().arg("update").arg(index.location()).args(["--delete-where", &format!("id = {deleted}")]).succeeds();
        indexer().arg("prune").arg(index.location()).args(["--keep", "1"]).succeeds();
        deleted += 1;
        served.extend(servers[0].count(CountRequest::default()).map(|counted| counted.index_version));
        std::thread::sleep(std::time::Duration::from_millis(20));
    }
}
