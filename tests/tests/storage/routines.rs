//! What scheduled and repeated jobs must not undo or hide.

use std::fs;
use std::process::Command;

use fiber_tests::{Mishap, Run, searcher};

use crate::place::{Place, Running, assert_says, points, set_age};

fn shard_job(place: &Place, version: &str, shard: usize) -> String {
    place.build(version, 30).args(["--shard", &format!("{shard}/2")]).succeeds();
    place.command(&format!("publish --if-complete --check --index-version {version}")).succeeds()
}

#[test]
fn a_late_or_repeated_shard_job_gives_way() {
    for place in Place::both() {
        shard_job(&place, "sunday", 0);
        for version in ["monday", "tuesday"] {
            (0..2).for_each(|shard| drop(shard_job(&place, version, shard)));
        }
        assert_says(&shard_job(&place, "monday", 1), &["published already"]);
        assert_says(&shard_job(&place, "sunday", 1), &["tuesday comes from a later build"]);
        assert_eq!(place.current(), "tuesday");
        place.command("publish --previous").succeeds();
        assert_says(&shard_job(&place, "tuesday", 0), &["published already"]);
        assert_eq!(place.current(), "monday");
    }
}

#[test]
fn prune_keeps_builds_recent_versions_and_the_way_back() {
    let place = Place::directory();
    for (version, hours) in [("a", 90), ("b", 80), ("c", 70), ("d", 60)] {
        place.build(version, 20).succeeds();
        set_age(&place.archive(version), hours);
    }
    place.build("failed-its-gate", 20).arg("--no-publish").succeeds();
    set_age(&place.archive("failed-its-gate"), 55);
    (1..4).for_each(|count| drop(place.upsert(&points(count)).succeeds()));
    let stays = |flags: &str| {
        let said = place.command(&format!("prune --dry-run {flags}")).succeeds();
        ["a", "b", "c"].map(|version| !said.contains(&format!("remove version {version}:")))
    };
    assert_eq!(stays("--keep 3"), [false; 3]);
    assert_eq!(stays("--keep-builds 2"), [false, false, true]);
    assert_eq!(stays("--keep-for 75h"), [false, true, true]);

    for version in ["a", "b"] {
        place.command(&format!("publish --index-version {version}")).succeeds();
    }
    place.command("prune --keep 3").succeeds();
    assert_says(&place.command("publish --previous").succeeds(), &["published version a"]);
}

#[test]
fn a_failed_read_does_not_cost_a_staged_build() {
    let place = Place::bucket();
    place.build("v1", 20).succeeds();
    place.build("staged", 30).arg("--no-publish").succeeds();
    set_age(&place.archive("v1"), 2);
    set_age(&place.archive("staged"), 1);
    place.upsert(&points(1)).succeeds();
    place.s3().plan("GET", "staged/index.fiber", Mishap::Answered(403, String::new()));
    assert_says(&place.command("prune --keep 1 --dry-run").fails(), &["staged/index.fiber"]);
}

#[test]
#[ignore = "mounts a small disk in a namespace of its own, which not every system allows"]
fn prune_frees_a_full_disk() {
    let place = Place::directory();
    fs::create_dir(place.location()).unwrap();
    let build = place.build("v1", 50);
    let script = r#"set -e; disk=$1 indexer=$2 input=$3
        mount -t tmpfs -o size=4m tmpfs "$disk"
        for version in v1 v2 v3; do "$indexer" build "$input" --out "$disk" --index-version $version >/dev/null; done
        if cat /dev/zero >"$disk/filler"; then exit 1; fi
        "$indexer" prune "$disk" --keep 1"#;
    let mut shell = Command::new("unshare");
    shell.args(["--map-root-user", "--mount", "sh", "-c", script, "sh", &place.location()]);
    assert_says(&shell.arg(build.get_program()).args(build.get_args().last()).succeeds(), &["removed 2 of 3"]);
}

#[test]
fn updates_do_not_hide_the_age_of_a_build() {
    let place = Place::directory();
    place.build("v1", 20).succeeds();
    fs::write(place.file("versions/v1/BUILT"), "1000000000\n\n").unwrap();
    place.upsert(&points(1)).succeeds();
    place.command("compact").succeeds();
    place.command("prune --keep 1").succeeds();
    assert_eq!(place.serve("").metric("fiber_index_rebuilt_timestamp_seconds"), 1e9);
    place.build("v2", 20).succeeds();
    assert!(place.serve("").metric("fiber_index_rebuilt_timestamp_seconds") > 1.5e9);
}

#[test]
fn a_rollback_of_added_points_stops_a_compaction() {
    let place = Place::bucket();
    place.build("v1", 600).succeeds();
    place.upsert(&points(605)[600..]).succeeds();
    place.s3().stall_after(250_000);
    let compaction = Running::start(&mut place.command("compact"));
    place.s3().wait_for_interruption();
    place.command("publish --previous").succeeds();
    place.s3().restore();
    assert_says(&compaction.finish().1, &["nothing was compacted"]);
    place.assert_serves("v1", 600);
}

#[test]
fn eval_says_that_an_index_is_empty() {
    let place = Place::directory();
    place.build("v1", 20).succeeds();
    place.command("update").args(["--delete-where", "size >= 0"]).succeeds();
    assert_says(&searcher().args(["eval", "--index", &place.location()]).fails(), &["has no points"]);
}
