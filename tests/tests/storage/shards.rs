//! Building a version shard by shard, and publishing, listing and pruning it.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use fiber_tests::{Index, Run};
use serde_json::json;

use crate::place::{Place, Running, assert_says, points, set_age};

fn build(place: &Place, version: &str, count: usize, shard: &str) -> Command {
    let mut command = place.build(version, count);
    command.args(["--shard", shard]);
    command
}

fn build_both(place: &Place, version: &str, count: usize) {
    ["0/2", "1/2"].iter().for_each(|shard| drop(build(place, version, count, shard).succeeds()));
}

fn archive(place: &Place, version: &str, shard: &str) -> PathBuf {
    place.archive(&format!("{version}/shard-{}", shard.replace('/', "-of-")))
}

fn publish(place: &Place, version: &str) -> Command {
    place.command(&format!("publish --index-version {version}"))
}

#[test]
fn a_version_is_published_when_all_its_shards_are_there_and_can_be_rolled_back() {
    for place in Place::both() {
        place.build("whole", 20).succeeds();
        assert_says(&build(&place, "v1", 40, "1/3").succeeds(), &["built shard 1/3 of version v1", "not published"]);
        assert_says(&publish(&place, "v1").fails(), &["\"v1\" lacks shards 0, 2 of 3", "--shard I/3"]);
        assert_says(&publish(&place, "v1").arg("--if-complete").succeeds(), &["lacks shards 0, 2", "not published"]);
        assert_says(&place.command("verify --index-version v1").fails(), &["lacks shards 0, 2"]);
        assert_says(&place.command("inspect --index-version v1 --shard 1/3").succeeds(), &["shard        1/3"]);
        assert!(place.versions().contains(&"v1 (1 of 3 shards)".into()));
        place.assert_serves("whole", 20);

        build(&place, "v1", 40, "0/3").succeeds();
        place.build("v1", 40).env("FIBER_SHARD", "2/3").succeeds();
        assert_says(&publish(&place, "v1").arg("--if-complete").succeeds(), &["v1 with 40 points, in place of whole"]);
        assert_says(&place.command("verify").succeeds(), &["v1 is sound: 40 points"]);
        place.assert_serves("v1", 40);
        let described = place.command("inspect").succeeds();
        assert_says(&described, &["points       40", "shards       3", "      2/3", "v1 (3 shards) (current)"]);
        publish(&place, "whole").succeeds();
        place.assert_serves("whole", 20);
    }
}

#[test]
fn a_shard_needs_a_version_name_a_number_within_the_count_and_a_point() {
    let place = Place::directory();
    let input = place.scratch.write_lines("in.jsonl", &points(1));
    assert_says(&place.command("build --shard 0/2 --out").arg(input).fails(), &["--index-version"]);
    for shard in ["2/2", "0/0", "1", "a/b", "0/4097", "$(JOB_COMPLETION_INDEX)/3"] {
        assert_says(&build(&place, "v1", 20, shard).fails(), &[shard, "I/N"]);
    }
    // The CRC-32 of "p0" is odd.
    build(&place, "v1", 1, "1/2").succeeds();
    assert_says(&build(&place, "v1", 1, "0/2").fails(), &["no point's id falls to shard 0/2", "fewer shards"]);
}

#[test]
fn shards_that_are_damaged_or_not_of_one_build_are_not_published() {
    for place in Place::both() {
        let mut changed = points(40);
        changed[7]["size"] = 1000.into();
        let changed = place.scratch.write_lines("changed.jsonl", &changed);
        for version in ["input", "settings", "count", "types"] {
            build(&place, version, 40, "0/2").succeeds();
        }
        let warned = place.build_from("input", changed).args(["--shard", "1/2"]).output().unwrap();
        assert_says(str::from_utf8(&warned.stderr).unwrap(), &["shard 0/2", "`publish` will refuse"]);
        assert_says(&publish(&place, "input").fails(), &["shards 0/2 and 1/2", "from other input"]);
        build(&place, "settings", 40, "1/2").args(["--metric", "dot"]).succeeds();
        assert_says(&publish(&place, "settings").arg("--if-complete").fails(), &["with other settings"]);
        build(&place, "count", 40, "1/3").succeeds();
        assert_says(&publish(&place, "count").fails(), &["0/2 and 1/3", "different numbers of shards"]);
        // A version published in between passes its types on to the later shard only.
        place.build("whole", 20).args(["--type", "size=real"]).succeeds();
        build(&place, "types", 40, "1/2").succeeds();
        assert_says(&publish(&place, "types").fails(), &["with other field types"]);

        build_both(&place, "v1", 40);
        let mut bytes = fs::read(archive(&place, "v1", "1/2")).unwrap();
        bytes[2000] ^= 1;
        fs::write(archive(&place, "v1", "1/2"), bytes).unwrap();
        for mut command in [publish(&place, "v1"), build(&place, "v1", 40, "1/2")] {
            assert_says(&command.fails(), &["shard-1-of-2/index.fiber", "its checksum does not match"]);
        }
        fs::copy(archive(&place, "v1", "0/2"), archive(&place, "v1", "1/2")).unwrap();
        assert_says(&publish(&place, "v1").fails(), &["shard-1-of-2/index.fiber", "was built as shard 0/2"]);
        place.assert_serves("whole", 20);
    }
}

#[test]
fn a_retried_shard_is_harmless() {
    for place in Place::both() {
        let attempts = [(); 3].map(|()| build(&place, "v1", 200, "0/2"));
        for running in attempts.map(|mut attempt| Running::start(&mut attempt)) {
            let (code, said) = running.finish();
            assert_eq!(code, Some(0), "{said}");
        }
        let first = fs::read(archive(&place, "v1", "0/2")).unwrap();
        build_both(&place, "v1", 200);
        publish(&place, "v1").succeeds();
        assert_says(&build(&place, "v1", 200, "0/2").succeeds(), &["built already"]);
        assert_says(&build(&place, "v1", 201, "0/2").fails(), &["exists already, built from other input"]);
        assert_says(&build(&place, "v1", 200, "0/3").fails(), &["\"v1\" exists already"]);
        assert_says(&place.build("v1", 200).fails(), &["\"v1\" exists already"]);
        assert!(fs::read(archive(&place, "v1", "0/2")).unwrap() == first);
        assert_says(&place.command("verify").succeeds(), &["200 points"]);

        place.build("whole", 20).succeeds();
        assert_says(&build(&place, "whole", 20, "0/2").fails(), &["\"whole\" exists already"]);
    }
}

#[test]
fn a_shard_killed_between_its_claim_and_its_upload_can_be_retried_at_once() {
    let place = Place::bucket();
    build_both(&place, "v1", 40);
    fs::remove_file(archive(&place, "v1", "1/2")).unwrap();
    assert!(archive(&place, "v1", "1/2").with_file_name("CLAIM").exists());
    build(&place, "v1", 40, "1/2").succeeds();
    publish(&place, "v1").succeeds();
}

#[test]
fn prune_waits_for_shards_and_counts_only_finished_versions() {
    for place in Place::both() {
        for (version, hours) in [("oldest", 90), ("older", 80), ("newest", 70)] {
            build_both(&place, version, 20);
            ["0/2", "1/2"].iter().for_each(|shard| set_age(&archive(&place, version, shard), hours));
        }
        build(&place, "given-up", 20, "0/2").succeeds();
        set_age(&archive(&place, "given-up", "0/2"), 49);
        build(&place, "arriving", 20, "0/3").succeeds();
        set_age(&archive(&place, "arriving", "0/3"), 100);
        build(&place, "arriving", 20, "1/3").succeeds();
        set_age(&archive(&place, "arriving", "1/3"), 2);
        build(&place, "mixed", 20, "0/2").succeeds();
        build(&place, "mixed", 21, "1/2").succeeds();

        let said = place.command("prune --keep 2").succeeds();
        assert_says(&said, &["removed unfinished version given-up", "removed version oldest", "removed 2 of 6"]);
        assert!(!archive(&place, "oldest", "1/2").with_file_name("CLAIM").exists());
        publish(&place, "older").succeeds();
        place.command("prune --keep 1 --unfinished-hours 1").succeeds();
        assert_eq!(place.versions(), ["mixed (2 shards)", "newest (2 shards)", "older (2 shards) (current)"]);
        place.command("verify").succeeds();
    }
}

#[test]
fn one_command_builds_and_publishes_every_shard() {
    let points = Vec::from_iter((0..90).map(|row| json!({"id": format!("p{row}"), "vector": [row, 1, row % 7]})));
    let by_hand = Index::unbuilt();
    by_hand.add_shards("v1", &points, 3, &[]);
    let index = Index::unbuilt();
    let input = index.write_lines("points.jsonl", &points);
    // A shard that an interrupted run has left is kept.
    index.build().arg(&input).args(["--index-version", "v1", "--shard", "1/3"]).succeeds();
    let flags = ["--index-version", "v1", "--shards", "3", "--log-format", "json"];
    let output = index.build().arg(&input).args(flags).output().unwrap();
    let [printed, logged] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert!(output.status.success() && printed.contains("built version v1 in 3 shards"), "{printed}{logged}");

    let archive = |index: &Index, shard: usize| {
        fs::read(index.location().join(format!("versions/v1/shard-{shard}-of-3/index.fiber"))).unwrap()
    };
    assert!((0..3).all(|shard| archive(&index, shard) == archive(&by_hand, shard)));
    assert_eq!(index.serve().describe().points, 90);
    let last: serde_json::Value = logged.lines().last().unwrap().parse().unwrap();
    let bytes: usize = (0..3).map(|shard| archive(&index, shard).len()).sum();
    assert_eq!(json!([last["version"], last["points"], last["bytes"]]), json!(["v1", 90, bytes]));
    assert!(last["seconds"].as_f64().unwrap() > 0.0);

    let mut piped = index.build();
    let said = piped.args(["/dev/stdin", "--shards", "2"]).stdin(std::process::Stdio::piped()).fails();
    assert!(said.contains("once for each shard") && index.version() == "v1", "{said}");
}
