//! What one call does, and how it fails.

use std::thread;

use fiber_proto::tonic::Code;
use fiber_proto::v1::{CountRequest, Query, WriteRequest, WriteResponse};
use fiber_tests::{Mishap, Run, Writes, object, row};
use serde_json::json;

use super::{assert_counts_are_true, count, patch, point, read, upsert, write};
use crate::place::{Place, assert_says};

fn counts(response: &WriteResponse) -> [u64; 5] {
    [response.added, response.replaced, response.deleted, response.patched, response.unknown]
}

#[test]
fn a_new_index_finds_nothing_and_types_its_rows_as_a_build_does() {
    let points = [
        point(
            "a",
            json!({"n": 1, "r": 2.5, "day": "2024-03-01", "tags": ["x", "y"], "at": {"lat": 1.5, "lon": 2}, "m": {"k": true}}),
        ),
        point(
            "b",
            json!({"n": 2, "r": 3, "zip": "007", "v": [{"c": "red", "s": [1, 2]}, {"c": "blue", "w": [{"z": 1}]}]}),
        ),
    ];
    let built = Place::directory();
    built
        .build_from("v1", built.scratch.write_lines("points.jsonl", &points))
        .args(["--field", "rare=boolean"])
        .succeeds();
    let built = built.serve("");
    for (place, shards) in [(Place::directory(), 1), (Place::bucket(), 3)] {
        let writer = place.writer(&format!("--shards {shards} --field rare=boolean"));
        let searcher = place.serve("");
        let query = Query {
            vector: vec![1.0; 7],
            r#where: "n = 1".into(),
            fields: vec!["n".into()],
            group_by: "n".into(),
            ..Default::default()
        };
        assert!(searcher.hits(query).is_empty());
        assert_eq!(searcher.count(CountRequest { facets: vec!["n".into()], ..Default::default() }).unwrap().count, 0);
        assert_eq!(
            counts(&write(&writer, WriteRequest { delete_where: "n = 1".into(), ..patch(&[json!({"id": "a"})]) })),
            [0, 0, 0, 0, 1]
        );

        let version = write(&writer, upsert(&points)).index_version;
        assert_eq!(read(&searcher, &version, "", &["*", "v"]), read(&built, "", "", &["*", "v"]));
        let [mut own, mut its] = [&searcher, &built].map(|server| server.describe().fields);
        [&mut own, &mut its].into_iter().for_each(|fields| fields.sort_by(|a, b| a.name.cmp(&b.name)));
        assert_eq!((own, searcher.describe().shards), (its, shards));
        assert_eq!(
            [count(&searcher, "", "ANY v (c = 'red' AND s = 2)"), count(&searcher, "", "ANY v (c = 'blue' AND s = 2)")],
            [1, 0]
        );
        assert_says(&place.command("serve --metric l2 --listen 127.0.0.1:0 --index").fails(), &["has cosine"]);
    }
}

#[test]
fn the_parts_of_a_call_are_applied_in_order_and_all_or_none() {
    let place = Place::directory();
    let (writer, searcher) = (place.writer("--model small"), place.serve(""));
    write(&writer, upsert(&["a", "b", "c"].map(|id| point(id, json!({"n": 1, "keep": id})))));
    let request = WriteRequest {
        delete: vec!["a".into(), "a".into(), "nobody".into()],
        delete_where: "keep = 'b'".into(),
        patch: [json!({"id": "d", "n": 2.5}), json!({"id": "a", "n": 9}), json!({"id": "c", "keep": null})]
            .map(|it| row(&it))
            .into(),
        patch_where: "n > 2".into(),
        patch_values: Some(object(&json!({"big": true}))),
        ..upsert(&[point("d", json!({"n": 1})), point("b", json!({"n": 3}))])
    };
    let before = place.current();
    let bad_value = Some(object(&json!({"n": "many"})));
    for (bad, words) in [
        (
            WriteRequest { patch_values: bad_value, ..request.clone() },
            "patch_values, row 1: \"many\" in the field \"n\"",
        ),
        (WriteRequest { patch_where: "colour = 1".into(), ..request.clone() }, "\"colour\""),
        (WriteRequest { patch_values: None, ..request.clone() }, "needs both"),
        (WriteRequest { delete_where: " ".into(), ..request.clone() }, "TRUE for every point"),
        (WriteRequest { model: "large".into(), ..request.clone() }, "\"small\""),
        (
            upsert(&[point("e", json!({})), json!({"id": "f", "vector": [1]})]),
            "upsert, row 2: the vector has 1 dimensions",
        ),
        (upsert(&[point("e", json!({})), point("e", json!({}))]), "also that of row 1"),
        (upsert(&[json!({"id": "e", "vector": [0, 0, 0]})]), "all zeros"),
        (patch(&[point("c", json!({}))]), "changes no vector"),
    ] {
        let refusal = Writes::to(&writer.address).write(bad).unwrap_err();
        assert!(refusal.code() == Code::InvalidArgument && refusal.message().contains(words), "{refusal:?}");
    }
    let elsewhere = Writes::to(&writer.address).write(WriteRequest { index: "other".into(), ..request.clone() });
    assert_eq!((elsewhere.unwrap_err().code(), place.current()), (Code::NotFound, before));

    let response = write(&writer, request);
    assert_eq!(counts(&response), [2, 0, 2, 4, 2]);
    let expected = json!({"b": {"n": 3.0, "big": true}, "c": {"n": 1.0}, "d": {"n": 2.5, "big": true}});
    assert_eq!(json!(read(&searcher, &response.index_version, "", &["*"])), expected);
    assert_counts_are_true(&searcher);
}

#[test]
fn calls_that_arrive_together_share_an_update_and_a_bad_one_fails_alone() {
    let place = Place::directory();
    let writer = place.writer("");
    write(&writer, upsert(&[point("first", json!({"n": 0}))]));
    // An update that waits for the pointer's lock keeps the other calls in the queue.
    let lock = std::fs::File::open(place.file(".lock")).unwrap();
    lock.lock().unwrap();
    let call = |at: u64| {
        let n = if at == 5 { json!("bad") } else { json!(at) };
        let request_id = format!("call-{}", at.min(10));
        Writes::to(&writer.address)
            .write(WriteRequest { request_id, ..upsert(&[point(&format!("p{}", at.min(10)), json!({"n": n}))]) })
    };
    let answers: Vec<_> = thread::scope(|scope| {
        let calls = Vec::from_iter((0..12).map(|at| scope.spawn(move || call(at))));
        fiber_tests::wait_until("all wait", || writer.metric("fiber_requests_in_flight") >= 11.0);
        lock.unlock().unwrap();
        calls.into_iter().map(|call| call.join().unwrap()).collect()
    });
    assert_eq!(Vec::from_iter((0..12).filter(|&at| answers[at].is_err())), [5]);
    assert_eq!(answers[10].as_ref().unwrap(), answers[11].as_ref().unwrap());
    assert!(writer.metric("fiber_writer_updates_total") <= 4.0);
    assert_eq!(writer.metric("fiber_writer_points_total"), 11.0);
    assert_eq!(count(&place.serve(""), "", "n >= 0"), 11);
}

#[test]
fn a_repeat_is_answered_and_not_applied_even_by_a_new_replica_after_a_prune() {
    let place = Place::bucket();
    let writer = place.writer("");
    let first = WriteRequest { request_id: "first".into(), ..upsert(&[point("a", json!({"n": 1}))]) };
    let answer = write(&writer, first.clone());
    place.s3().plan("PUT", "/BUILT", Mishap::Answered(403, String::new()));
    let second = WriteRequest { request_id: "second".into(), ..patch(&[json!({"id": "a", "n": 2})]) };
    let refusal = Writes::to(&writer.address).write(second.clone()).unwrap_err();
    assert!(refusal.code() == Code::Unavailable && !refusal.message().contains("s3://"), "{refusal:?}");
    assert_eq!(write(&writer, second).patched, 1);
    drop(writer);
    place.command("prune --keep 1").succeeds();
    assert_eq!(place.versions().len(), 1);
    assert_eq!(write(&place.writer(""), first), answer);
    assert_eq!(count(&place.serve(""), "", "n = 2"), 1);
}

#[test]
fn a_writer_drains_and_leaves_nothing_behind() {
    let place = Place::directory();
    let mut writer = place.writer("");
    assert_eq!(writer.get("/readyz").0, 200);
    let lock = std::fs::File::open(place.file(".lock")).unwrap();
    lock.lock().unwrap();
    thread::scope(|scope| {
        let call = scope.spawn(|| write(&writer, upsert(&[point("a", json!({}))])));
        fiber_tests::wait_until("the call waits", || writer.metric("fiber_requests_in_flight") == 1.0);
        writer.terminate();
        fiber_tests::wait_until("it drains", || writer.get("/readyz").0 == 503);
        lock.unlock().unwrap();
        assert_eq!(call.join().unwrap().added, 1);
    });
    assert_eq!(writer.exit_code(), Some(0));
    assert!(crate::place::files_in(&place.file("holds")).is_empty());
}
