//! Building, publishing, listing and pruning versions.

use std::fs;

use fiber_tests::Run;
use serde_json::{Value, json};

use crate::place::{Place, Running, assert_says, set_age};

#[test]
fn a_build_is_published_and_can_be_rolled_back() {
    for place in Place::both() {
        for command in ["verify", "inspect", "inspect --versions", "prune"] {
            assert_says(&place.command(command).fails(), &[&place.location(), "holds no index"]);
        }
        place.build("monday", 20).succeeds();
        set_age(&place.archive("monday"), 24);
        place.build("a-day-later", 30).succeeds();
        place.assert_serves("a-day-later", 30);

        let said = place.command("publish --index-version monday").succeeds();
        assert_eq!(said, "published version monday with 20 points, in place of a-day-later\n");
        place.assert_serves("monday", 20);
        assert_eq!(place.versions(), ["a-day-later", "monday (current)"]);
        let bytes = fs::metadata(place.archive("monday")).unwrap().len();
        assert_says(&place.command("inspect").succeeds(), &["points       20", &format!("{bytes}  monday (current)")]);

        place.build("trial", 40).arg("--no-publish").succeeds();
        place.assert_serves("monday", 20);
        assert_says(&place.command("verify --index-version trial").succeeds(), &["40 points"]);
    }
}

#[test]
fn only_a_sound_version_is_published() {
    for place in Place::both() {
        place.build("v1", 20).succeeds();
        place.build("v2", 30).succeeds();
        let mut bytes = fs::read(place.archive("v1")).unwrap();
        bytes[2000] ^= 1;
        fs::write(place.archive("v1"), bytes).unwrap();
        for (version, phrase) in [("v1", "is damaged"), ("v3", "has no version \"v3\""), ("../v2", "cannot name")] {
            assert_says(&place.command(&format!("publish --index-version {version}")).fails(), &[phrase]);
        }
        place.assert_serves("v2", 30);
    }
}

#[test]
fn a_damaged_pointer_stops_pruning_and_can_be_mended() {
    for place in Place::both() {
        place.build("v1", 20).succeeds();
        place.build("v2", 30).succeeds();
        for held in ["", "../v1\n", "v\u{1b}[2J"] {
            fs::write(place.file("CURRENT"), held).unwrap();
            assert_says(&place.command("prune --keep 1").fails(), &["CURRENT", "is damaged", "publish"]);
        }
        assert_eq!(place.versions(), ["v2", "v1"]);
        place.command("publish --index-version v1").succeeds();
        place.assert_serves("v1", 20);
    }
}

#[test]
fn prune_keeps_the_newest_and_the_current() {
    for place in Place::both() {
        for (version, hours) in [("e", 5), ("d", 4), ("c", 3), ("b", 2), ("a", 1)] {
            place.build(version, 20).succeeds();
            set_age(&place.archive(version), hours);
        }
        fs::write(place.file("versions/notes.txt"), "an operator's own file").unwrap();
        place.command("publish --index-version d").succeeds();
        assert_says(&place.command("prune --keep 0").fails(), &["1 or more"]);
        assert_says(&place.command("prune --keep 1 --dry-run").succeeds(), &["would remove 3 of 5"]);
        assert_says(&place.command("prune").succeeds(), &["removed version e", "removed 1 of 5"]);
        place.command("prune --keep 1").succeeds();
        assert_eq!(place.versions(), ["a", "d (current)"]);
        place.assert_serves("d", 20);
        assert!(place.file("versions/notes.txt").exists());
        place.build("e", 30).succeeds();
        place.assert_serves("e", 30);
    }
}

#[test]
fn a_version_never_changes() {
    for place in Place::both() {
        place.build("v1", 20).succeeds();
        assert_says(&place.build("v1", 30).fails(), &["\"v1\" exists already"]);
        place.assert_serves("v1", 20);
    }
}

#[test]
fn racing_builds_all_end_sound() {
    for place in Place::both() {
        let builds = [("a", 200), ("b", 201), ("c", 202)];
        for running in builds.map(|(version, count)| Running::start(&mut place.build(version, count))) {
            let (code, said) = running.finish();
            assert_eq!(code, Some(0), "{said}");
        }
        place.command("verify").succeeds();
        for (version, count) in builds {
            place.command(&format!("publish --index-version {version}")).succeeds();
            place.assert_serves(version, count);
        }
    }
}

#[test]
fn json_logs_are_one_object_a_line_and_end_with_the_error() {
    let place = Place::directory();
    let lines = |said: &str| said.lines().map(|line| serde_json::from_str(line).unwrap()).collect::<Vec<Value>>();
    let built = place.build("v1", 20).args(["--log-format", "json"]).env("RUST_LOG", "info").output().unwrap();
    let logged = lines(str::from_utf8(&built.stderr).unwrap());
    assert!(logged.len() > 2 && logged.iter().all(|line| line["message"].is_string()), "{logged:?}");

    let logged = lines(&place.build("v1", 20).env("FIBER_LOG_FORMAT", "json").env("RUST_LOG", "off").fails());
    assert_eq!(logged.iter().map(|line| &line["level"]).collect::<Vec<_>>(), [&json!("ERROR")]);
    assert_says(logged[0]["message"].as_str().unwrap(), &["exists already"]);
}
