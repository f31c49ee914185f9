//! A rebuild compares itself with the current version, and `--check` keeps a bad export from going live.

use std::fs;
use std::time::SystemTime;

use fiber_tests::Run;
use serde_json::{Value, json};

use crate::place::{Place, Running, all_said, assert_says, files_in, points, set_age};

const POINTS: usize = 400;

fn changed(change: impl Fn(usize, &mut serde_json::Map<String, Value>)) -> Vec<Value> {
    let mut points = points(POINTS);
    points.iter_mut().enumerate().for_each(|(at, point)| change(at, point.as_object_mut().unwrap()));
    points
}

/// Each bad export, with a flag and what must be said of it.
fn bad_exports() -> Vec<(Vec<Value>, &'static str, &'static str)> {
    let rename = |point: &mut serde_json::Map<_, _>| point.remove("id").and_then(|id| point.insert("sku".into(), id));
    vec![
        (points(30), "dot", "the count of points has fallen from 400 to"),
        (changed(|at, point| point["vector"] = json!([1, at])), "dot", "have 2 dimensions, and had 8"),
        (changed(|_, point| drop(point.remove("shelf"))), "dot", "the field \"shelf\" is gone"),
        (changed(|at, point| drop((at % 9 > 0).then(|| point.remove("shelf")))), "dot", "\"shelf\" is mostly empty"),
        (changed(|_, point| drop(rename(point))), "dot", "the ids are lost"),
        (changed(|at, point| point["id"] = json!(format!("q{at}"))), "dot", "the ids are mostly new"),
        (points(POINTS), "cosine", "the metric is cosine, and was dot"),
    ]
}

#[test]
fn each_bad_export_is_warned_of_and_under_check_is_not_built() {
    for shards in ["", "--shards 2", "--shard 1/2"] {
        let place = Place::directory();
        place.build("good", POINTS).args(["--metric", "dot", "--check"]).succeeds();
        for (points, metric, words) in bad_exports() {
            let build = || {
                let mut build = place.build_from("bad", place.scratch.write_lines("bad.jsonl", &points));
                build.args(["--metric", metric]).args(shards.split_whitespace());
                build
            };
            assert_says(&all_said(build().arg("--dry-run")), &["WARN", words]);
            assert_says(&build().env("FIBER_CHECK", "1").fails(), &[words, "Nothing was published", "without --check"]);
            assert_eq!(files_in(&place.file("versions")), ["good"]);
        }
        let mut grown = place.build("grown", POINTS * 3 / 2);
        let said = all_said(grown.args(["--metric", "dot", "--check"]).args(shards.split_whitespace()));
        assert!(!said.contains("WARN"), "{said}");
    }
}

#[test]
fn without_check_a_suspect_export_is_published_as_ever() {
    let place = Place::bucket();
    place.build("v1", POINTS).succeeds();
    assert_says(&all_said(&mut place.build("v2", 3)), &["fallen from 400 to 3"]);
    place.assert_serves("v2", 3);
}

#[test]
fn renamed_ids_are_found_against_format_1_too() {
    let place = Place::directory();
    place.copy_format_1("cosine");
    let mut points = crate::formats::points();
    points.iter_mut().for_each(|point| drop(point.as_object_mut().unwrap().remove("id")));
    let mut build = place.build_from("v2", place.scratch.write_lines("new.jsonl", &points));
    assert_says(&build.arg("--check").fails(), &["mostly new", "row numbers"]);
}

#[test]
fn an_update_that_halves_the_index_or_lacks_a_column_is_suspect() {
    let place = Place::directory();
    place.build("v1", POINTS).succeeds();
    let said = place.command("update --check").args(["--delete-where", "size > 1"]).fails();
    assert_says(&said, &["falls from 400 to 115"]);
    let bare = [json!({"id": "p1", "vector": [1, 2, 3, 4, 5, 6, 7, 8], "size": 1})];
    assert_says(&place.upsert(&bare).arg("--check").fails(), &["no column \"shelf\""]);
    assert_eq!(place.current(), "v1");
    assert_says(&all_said(&mut place.upsert(&bare)), &["WARN", "no column \"shelf\"", "1 replaced"]);
}

#[test]
fn a_build_that_would_overwrite_an_update_warns_or_stops() {
    for place in Place::both() {
        place.build("v1", 50).succeeds();
        place.upsert(&points(51)[50..]).succeeds();
        // An update that came before the build began is in its input, for all that can be known.
        assert!(!all_said(place.build("v2", 50).arg("--check")).contains("WARN"));

        let pipe = place.scratch.beside("pipe.jsonl");
        std::process::Command::new("mkfifo").arg(&pipe).succeeds();
        let slow = Running::start(place.build_from("slow", &pipe).arg("--check"));
        // The pipe opens once the build has read the current version.
        let mut writer = fs::File::create(&pipe).unwrap();
        place.build("gated", 50).args(["--no-publish", "--shards", "2"]).succeeds();
        place.upsert(&points(51)[50..]).succeeds();
        let updated = place.current();
        std::io::copy(&mut fs::File::open(place.scratch.beside("50.jsonl")).unwrap(), &mut writer).unwrap();
        drop(writer);
        assert_says(
            &slow.finish().1,
            &["version slow lacks the updates made since its build began", "Nothing was published"],
        );
        assert_says(&place.command("publish --check --index-version gated").fails(), &["lacks the updates"]);
        assert_eq!(place.current(), updated);
        assert_says(&all_said(&mut place.command("publish --index-version gated")), &["WARN", "lacks the updates"]);

        // Each shard's job publishes, and one may do so late.
        place.upsert(&points(51)[50..]).succeeds();
        assert_says(&place.command("publish --if-complete --index-version gated").succeeds(), &["updated since"]);
        assert_says(&place.command("publish --check --index-version gated").fails(), &["lacks the updates"]);
        place.command("publish --check --previous").succeeds();
        place.assert_serves("gated", 50);
    }
}

#[test]
fn the_time_of_the_build_is_described_and_survives_a_copy() {
    let now = || SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs() as i64;
    let place = Place::directory();
    let before = now();
    place.build("v1", 20).succeeds();
    set_age(&place.archive("v1"), 5);
    let server = place.serve("");
    let built = server.describe().built_at.unwrap().seconds;
    assert!((before..=now()).contains(&built));
    assert_eq!(server.metric("fiber_index_built_timestamp_seconds"), built as f64);

    let released = Place::directory();
    released.copy_format_1("cosine");
    set_age(&released.archive("cosine"), 5);
    assert!((now() - 5 * 3600 - released.serve("").describe().built_at.unwrap().seconds).abs() < 600);
}
