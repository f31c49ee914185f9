//! Replicas that die and versions that come, while queries go on.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread;

use fiber_proto::v1::filtered_search_response::Event;
use fiber_proto::v1::{BatchSearchRequest, CountRequest, Query, Strategy};
use fiber_tests::{Index, Run, Server, wait_until};
use serde_json::json;

use super::{Cluster, events, performed, run, search};
use crate::shop::like;

const POINTS: usize = 60;

/// Every point names its version.
fn add(index: &Index, version: &str, shards: usize) {
    let point = |at: usize| json!({"id": format!("p{at}"), "vector": [1, at], "of": version, "tags": [at, at + 100]});
    let points = Vec::from_iter((0..POINTS).map(point));
    match shards {
        1 => {
            let mut build = index.build();
            build
                .arg(index.write_lines("whole.jsonl", &points))
                .args(["--index-version", version, "--no-publish"])
                .succeeds();
        }
        _ => index.add_shards(version, &points, shards, &[]),
    }
}

/// One whole answer from one version, by the kind of call that the number picks. Gives the version.
fn ask(server: &Server, number: usize) -> String {
    let like = like(&format!("p{}", number % POINTS), [Strategy::Unspecified, Strategy::Exact][number % 2]);
    // Groups of a list, so that the fields are fetched in a later step.
    let query = Query { k: Some(100), fields: vec!["of".into()], group_by: "tags".into(), ..like };
    let (version, hits) = match number % 3 {
        0 => match &events(server, query).unwrap()[..] {
            [plans @ .., Event::Hits(part), Event::Summary(summary)] => {
                let shards = plans
                    .iter()
                    .filter_map(|event| if let Event::Plan(plan) = event { Some(plan.shard) } else { None });
                assert_eq!(shards.clone().count(), BTreeSet::from_iter(shards).len(), "a plan came twice");
                (summary.index_version.clone(), part.hits.clone())
            }
            other => panic!("{other:?}"),
        },
        1 => {
            let mut answers = server
                .batch_search(BatchSearchRequest { queries: vec![query; 3], ..Default::default() })
                .unwrap()
                .answers;
            (answers[0].summary.clone().unwrap().index_version, answers.remove(2).hits)
        }
        _ => {
            let counted = server.count(CountRequest { facets: vec!["of".into()], ..Default::default() }).unwrap();
            assert_eq!(counted.facets[0].values[0].count, POINTS as u64);
            return counted.index_version;
        }
    };
    let of = Some(fiber_proto::v1::value::Kind::Text(version.clone()));
    assert!(hits.len() == POINTS - 1 && hits.iter().all(|hit| hit.fields["of"].kind == of), "{version}: {hits:?}");
    version
}

/// Runs `steps` while each searcher is asked without pause. Its argument waits until each has answered some more.
fn under_load(servers: &[&Server], steps: impl FnOnce(&dyn Fn())) {
    struct Stop<'a>(&'a AtomicBool);
    impl Drop for Stop<'_> {
        fn drop(&mut self) {
            self.0.store(true, Relaxed);
        }
    }
    let (is_over, answered) = (&AtomicBool::new(false), Vec::from_iter(servers.iter().map(|_| AtomicUsize::new(0))));
    thread::scope(|scope| {
        let _stop = Stop(is_over);
        for (server, answered) in servers.iter().zip(&answered) {
            scope.spawn(move || {
                let _stop = Stop(is_over);
                while !is_over.load(Relaxed) {
                    ask(server, answered.fetch_add(1, Relaxed));
                }
            });
        }
        steps(&|| {
            for answered in &answered {
                let before = answered.load(Relaxed);
                wait_until("more is answered", || is_over.load(Relaxed) || answered.load(Relaxed) > before + 12);
            }
            assert!(!is_over.load(Relaxed), "a query failed");
        });
    });
}

fn wait_for(version: &str, servers: &[&Server]) {
    wait_until("the version answers", || servers.iter().all(|server| ask(server, 2) == version));
}

#[test]
fn with_two_replicas_a_kill_a_drain_a_publish_and_a_rollback_fail_no_query() {
    let index = Index::unbuilt();
    ["v1", "v2"].iter().for_each(|version| add(&index, version, 3));
    index.publish("v1");
    let cluster = Cluster::new(&index, 6);
    let mut others = cluster.start_all(&["0", "1", "2", "0", "1", "2"]);
    let kept = Vec::from_iter(others.drain(..2));
    let asked = [&kept[0], &kept[1]];
    under_load(&asked, |go_on| {
        wait_until("every replica has work", || others.iter().all(|server| performed(server) > 0.0));
        drop(others.remove(0));
        go_on();
        others[0].terminate();
        assert_eq!(others.remove(0).exit_code(), Some(0));
        go_on();
        others.extend([cluster.start(2, "2"), cluster.start(3, "0")]);
        wait_until("the new replicas have work", || others.iter().all(|server| performed(server) > 0.0));

        index.publish("v2");
        drop(others.remove(1));
        wait_for("v2", &asked);
        go_on();
        index.publish("v1");
        wait_for("v1", &asked);
        go_on();
    });
    wait_until("the other version is freed", || {
        kept.iter().chain(&others).all(|server| server.metric("fiber_index_versions") == 1.0)
    });
}

#[test]
fn the_old_version_answers_until_the_last_shard_has_the_new_one_and_is_then_freed() {
    let index = Index::unbuilt();
    ["v1", "v2"].iter().for_each(|version| add(&index, version, 3));
    index.publish("v1");
    // The same versions under a pointer of its own, which moves later.
    let lagging = Index::unbuilt();
    ["v1", "v2"].iter().for_each(|version| add(&lagging, version, 3));
    lagging.publish("v1");
    let cluster = Cluster::new(&index, 4);
    let leaf = run(&mut cluster.alone(1, "1"));
    let slow = Cluster { index: lagging.clone(), addresses: cluster.addresses.clone() }.start(2, "2");
    let server = cluster.start(0, "0");
    under_load(&[&server, &slow], |go_on| {
        go_on();
        index.publish("v2");
        wait_until("both have loaded it", || {
            [&server, &leaf].iter().all(|its| its.metric("fiber_index_versions") == 2.0)
        });
        let newcomer = cluster.start(3, "0");
        go_on();
        assert_eq!([ask(&server, 0), ask(&slow, 0)], ["v1", "v1"]);
        assert_eq!(newcomer.get("/readyz").0, 503, "ready though it could answer nothing");

        lagging.publish("v2");
        wait_until("the newcomer is ready", || newcomer.get("/readyz").0 == 200);
        wait_for("v2", &[&newcomer, &server, &slow]);
        go_on();
    });
    for server in [&server, &leaf, &slow] {
        wait_until("the old version is freed", || server.metric("fiber_index_versions") == 1.0);
    }
    #[cfg(target_os = "linux")]
    {
        let one = std::fs::metadata(index.location().join("versions/v2/shard-1-of-3/index.fiber")).unwrap().len();
        wait_until("its memory is given back", || crate::reload::archive_bytes(&leaf) < 3 * one / 2);
    }
}

#[test]
fn a_version_may_have_fewer_shards_than_the_one_before_or_none() {
    let index = Index::unbuilt();
    [("three", 3), ("two", 2), ("whole", 1)].iter().for_each(|(version, shards)| add(&index, version, *shards));
    index.publish("three");
    let servers = Cluster::new(&index, 3).start_all(&["0", "1", "2"]);
    let asked = [&servers[0], &servers[2]];
    under_load(&asked, |go_on| {
        for version in ["two", "whole", "three"] {
            go_on();
            index.publish(version);
            wait_for(version, &asked);
        }
    });
    assert_eq!(search(&servers[1], like("p1", Strategy::Exact)).unwrap().hits.len(), 10);
}

#[test]
fn a_version_with_more_shards_than_are_held_is_reported_and_waits_for_its_searcher() {
    let index = Index::unbuilt();
    [("two", 2), ("three", 3)].iter().for_each(|(version, shards)| add(&index, version, *shards));
    index.publish("two");
    let cluster = Cluster::new(&index, 3);
    let (leaf, server) = (run(&mut cluster.alone(1, "1")), cluster.start(0, "0"));
    index.publish("three");
    wait_until("the version is stale", || server.metric("fiber_index_stale") == 1.0);
    let log = format!("{:?}", server.log());
    assert!(log.contains("no searcher in sight holds shard 2 of version"), "{log}");
    wait_until("a searcher without peers follows at once", || leaf.describe().version == "three");
    assert_eq!(ask(&server, 0), "two");

    let _third = cluster.start(2, "2");
    wait_for("three", &[&server]);
    wait_until("it is stale no more", || server.metric("fiber_index_stale") == 0.0);
}
