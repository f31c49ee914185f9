//! `update --patch`, and what a patch stores.

use std::fs;
use std::process::Command;

use fiber_proto::v1::{GetPointsRequest, Query};
use fiber_tests::Run;
use serde_json::{Value, json};

use super::{assert_counts_are_true, count, point, read};
use crate::place::{Place, Running, all_said, assert_says, files_in, wait_for_version};

fn patch_by(place: &Place, name: &str, text: &str) -> Command {
    fs::write(place.scratch.beside(name), text).unwrap();
    let mut command = place.command("update");
    command.arg("--patch").arg(place.scratch.beside(name));
    command
}

fn patch(place: &Place, rows: &[Value]) -> Command {
    patch_by(place, "patch.jsonl", &String::from_iter(rows.iter().map(|row| format!("{row}\n"))))
}

fn build(place: &Place, points: &[Value], flags: &str) {
    place.build_from("v1", place.scratch.write_lines("points.jsonl", points)).args(flags.split_whitespace()).succeeds();
}

#[test]
fn a_patch_changes_what_it_names_and_stores_only_those_columns() {
    let fields = |n| json!({"n": n, "t": "old words", "m": {"a": 1, "b": 2}, "at": {"lat": 1, "lon": 2}, "v": [{"c": "red", "s": 1}]});
    let points = Vec::from_iter((0..12).map(|n| point(&format!("p{n}"), fields(n))));
    for (place, flags) in [(Place::directory(), "--shards 2"), (Place::bucket(), "--precision f16")] {
        build(&place, &points, &format!("--type t=text:words {flags}"));
        place.command("update").args(["--delete-where", "n = 11"]).succeeds();
        let rows = [
            json!({"id": "p0", "n": 0.5, "t": "new text", "m": {"a": 7}, "new": ["x"]}),
            json!({"id": "p1", "n": null, "m": null, "at": {"lat": 3, "lon": 4}, "v": [{"c": "blue"}, {"s": 2}]}),
            json!({"id": "p2", "v": [], "at": null}),
            json!({"id": "p11", "n": 5}),
        ];
        assert_says(&all_said(&mut patch(&place, &rows)), &["0 deleted, 3 patched; 1 unknown", "to patch: \"p11\""]);
        patch_by(&place, "patch.csv", "id,n,t\np3,30,\np0,1.5,newer text\n").succeeds();
        let described = place.command("inspect").succeeds();
        assert_says(&described, &["a patch of \"n\", \"t\"", "deleted      1\n"]);
        assert!(
            described.lines().filter(|line| line.contains("segments/")).all(|line| line.contains("a patch")),
            "{described}"
        );

        let at = json!({"lat": 1.0, "lon": 2.0});
        let v = json!([{"c": "red", "s": 1}]);
        let expected = json!({
            "p0": {"n": 1.5, "t": "newer text", "m.a": 7, "m.b": 2, "at": at, "v": v, "new": ["x"]},
            "p1": {"t": "old words", "at": {"lat": 3.0, "lon": 4.0}, "v": [{"c": "blue"}, {"s": 2}]},
            "p2": {"n": 2.0, "t": "old words", "m.a": 1, "m.b": 2},
            "p3": {"n": 30.0, "m.a": 1, "m.b": 2, "at": at, "v": v},
        });
        for then in ["prune --keep 1", "compact"] {
            place.command(then).succeeds();
            let searcher =
                place.serve(&format!("--storage disk --cache-dir {}", place.scratch.beside("cache").display()));
            let names = ["n", "t", "m.a", "m.b", "at", "v", "new"];
            assert_eq!(json!(read(&searcher, "", "id IN ('p0', 'p1', 'p2', 'p3', 'p11')", &names)), expected);
            let filters =
                ["t MATCHES 'text'", "t MATCHES 'old'", "n > 9", "ANY v (c = 'blue' AND s = 2)", "ANY v (s = 2)"];
            assert_eq!(filters.map(|filter| count(&searcher, "", filter)), [1, 9, 2, 0, 1]);
            assert_counts_are_true(&searcher);
        }
        assert!(!place.command("inspect").succeeds().contains("a patch"));
        assert_says(&patch(&place, &[json!({"id": "p0", "v": {"c": "x"}})]).fails(), &["line 1", "whole list"]);
        assert_says(&patch(&place, &[points[0].clone()]).fails(), &["changes none", "--upsert"]);
        assert_says(&patch(&place, &[json!({"n": 1})]).fails(), &["needs ids"]);
        assert_says(&patch(&place, &[json!({"id": "P0", "n": 1})]).arg("--check").fails(), &["near twin"]);
    }
}

#[test]
fn a_few_points_of_a_large_column_are_moved_whole() {
    let noise = |at: usize| {
        String::from_iter((0..2000).map(|word| format!("{:08x}", crc32fast::hash(format!("{at} {word}").as_bytes()))))
    };
    let fields = |at: usize| json!({"body": noise(at), "n": at, "rare": (at == 7).then_some(true), "v": [{"c": "red"}, {"c": "blue", "s": [at]}]});
    let points = Vec::from_iter((0..300).map(|at| point(&format!("p{at}"), fields(at))));
    for flags in ["", "--precision f16"] {
        let place = Place::directory();
        build(&place, &points, flags);
        let searcher = place.serve("");
        let get = || {
            let (ids, fields) = (vec!["p7".into()], ["n", "rare", "v", "body"].map(String::from).into());
            searcher
                .get_points(GetPointsRequest { ids, fields, with_vector: true, ..Default::default() })
                .unwrap()
                .points
                .remove(0)
        };
        patch(&place, &[json!({"id": "p7", "n": -7})]).succeeds();
        wait_for_version(&searcher, &place.current());
        let mut expected = get();
        let new = patch(&place, &[json!({"id": "p8", "body": "short"}), json!({"id": "p7", "body": null})]).succeeds();
        assert_says(&new, &["2 patched", "with 300 points"]);
        assert_says(&place.command("inspect").succeeds(), &["segments     2\ndeleted      2"]);
        wait_for_version(&searcher, &place.current());
        expected.fields.remove("body");
        assert_eq!(get(), expected);
        assert_eq!([count(&searcher, "", "body = 'short'"), count(&searcher, "", "n = -7")], [1, 1]);
        assert_counts_are_true(&searcher);
    }
}

#[test]
fn a_patch_works_on_the_released_formats_and_on_runs_of_short_codes() {
    for format in ["1", "2"] {
        let place = Place::copy_of(&fiber_tests::repository().join("tests/formats").join(format));
        patch(&place, &[json!({"id": "p3", "stock": 12345})]).succeeds();
        assert_eq!(Vec::from_iter(read(&place.serve(""), "", "stock = 12345", &[]).into_keys()), ["p3"]);
    }
    let place = Place::directory();
    place.build("v1", 1500).succeeds();
    let rows = Vec::from_iter((0..400).map(|at| json!({"id": format!("p{}", 3 * at), "shelf": "moved"})));
    patch(&place, &rows).succeeds();
    assert_eq!(place.command("inspect").succeeds().matches("values.runs of \"shelf\"").count(), 1);
    let query = |strategy| Query {
        like_id: Some("p1".into()),
        r#where: "shelf = 'moved'".into(),
        k: Some(1),
        strategy,
        ..Default::default()
    };
    let searcher = place.serve("");
    let [found, exact] =
        [0, fiber_proto::v1::Strategy::Exact.into()].map(|strategy| searcher.hits(query(strategy)).remove(0).score);
    assert!((found - exact).abs() < 1e-4);
}

#[test]
fn a_patch_during_a_compaction_is_carried_over() {
    let place = Place::directory();
    place.build("v1", 2500).succeeds();
    place.upsert(&[crate::place::points(2501).remove(2500)]).succeeds();
    let mut compact = Running::start(&mut place.command("compact --threads 1"));
    compact.until(|| files_in(&place.file("versions")).iter().any(|name| name.starts_with(".draft")));
    compact.signal("STOP");
    let rows = [
        json!({"id": "p5", "size": 50, "v": [{"c": "red"}]}),
        json!({"id": "p2500", "size": 60}),
        json!({"id": "p6", "size": null}),
    ];
    patch(&place, &rows).succeeds();
    compact.signal("CONT");
    assert_eq!(compact.finish().0, Some(0));
    assert_says(&place.command("inspect").succeeds(), &["segments     1\n", "a patch of \"size\", \"v\", \"v.c\""]);
    let searcher = place.serve("");
    let expected = json!({"p5": {"size": 50, "v": [{"c": "red"}]}, "p2500": {"size": 60}, "p6": {}});
    assert_eq!(json!(read(&searcher, "", "size > 6 OR size IS NULL", &["size", "v"])), expected);
    assert_counts_are_true(&searcher);
}
