//! What only an object store has: parts, ranges, credentials, and a line that can break.

use std::fs;

use fiber_tests::{Mishap, Run, S3, indexer, noise};
use serde_json::json;

use crate::place::{Place, Running, assert_says, points, set_age};

#[test]
fn an_archive_of_several_parts_is_the_same_as_in_a_directory() {
    let [directory, bucket] = Place::both();
    let mut points = points(300);
    for (at, point) in points.iter_mut().enumerate() {
        point["text"] = json!(noise(at, 40_000));
    }
    let input = directory.scratch.write_lines("long.jsonl", &points);
    fs::copy(&input, bucket.s3().file("long.jsonl")).unwrap();
    directory.build_from("v1", input).succeeds();
    bucket.build_from("v1", bucket.s3().url("long.jsonl")).succeeds();
    let archive = fs::read(bucket.archive("v1")).unwrap();
    assert!(archive.len() > 8 << 20 && archive == fs::read(directory.archive("v1")).unwrap());
    bucket.assert_serves("v1", 300);
}

#[test]
fn a_rebuild_learns_the_types_without_fetching_the_index() {
    let place = Place::bucket();
    place.build("v1", 100).succeeds();
    assert!(fs::metadata(place.archive("v1")).unwrap().len() > 20_000);
    place.s3().stop_after(2000);
    let input = place.scratch.write_lines("new.jsonl", &[json!({"vector": [1, 2], "size": "large"})]);
    assert_says(&place.build_from("v2", input).fails(), &["current version", "--type size=text"]);
}

#[test]
fn a_store_that_goes_away_mid_download_is_not_taken_for_damage() {
    let place = Place::bucket();
    place.build("v1", 100).succeeds();
    place.s3().stop_after(10_000);
    let said = place.command("verify").fails();
    assert_says(&said, &["cannot use", &format!("{}/versions/v1/index.fiber", place.location())]);
    place.s3().restore();
    place.assert_serves("v1", 100);
}

#[test]
fn a_store_that_goes_away_mid_upload_keeps_its_current_version() {
    let place = Place::bucket();
    place.build("v1", 20).succeeds();
    place.s3().stop_after(10_000);
    assert_says(&place.build("v2", 100).fails(), &["cannot use", "versions/v2/index.fiber"]);
    place.s3().restore();
    assert_eq!(place.versions(), ["v1 (current)"]);
    place.build("v2", 100).succeeds();
    place.assert_serves("v2", 100);
}

#[test]
fn a_build_killed_mid_upload_leaves_its_name_free() {
    let place = Place::bucket();
    place.build("v1", 20).succeeds();
    place.s3().stall_after(10_000);
    let killed = Running::start(&mut place.build("v2", 100));
    place.s3().wait_for_interruption();
    drop(killed);
    assert_eq!(place.versions(), ["v1 (current)"]);
    place.build("v2", 30).succeeds();
    place.assert_serves("v2", 30);
}

#[test]
fn of_two_uploads_under_one_name_the_first_to_finish_stays() {
    let place = Place::bucket();
    place.s3().stall_after(10_000);
    let slow = Running::start(&mut place.build("v1", 100));
    place.s3().wait_for_interruption();
    place.build("v1", 30).succeeds();
    place.s3().restore();
    assert_says(&slow.finish().1, &["\"v1\" exists already"]);
    place.assert_serves("v1", 30);
}

#[test]
fn a_claim_holds_its_name_until_it_is_old_and_pruned() {
    let place = Place::bucket();
    place.build("v1", 20).succeeds();
    fs::create_dir(place.file("versions/v2")).unwrap();
    fs::write(place.file("versions/v2/CLAIM"), "another build's\n").unwrap();
    place.command("prune").succeeds();
    assert_says(&place.build("v2", 30).fails(), &["exists already"]);

    ["v1", "v2"].iter().for_each(|version| set_age(&place.file(&format!("versions/{version}/CLAIM")), 2));
    assert_says(&place.command("prune").succeeds(), &["removed versions/v2/CLAIM"]);
    assert!(place.file("versions/v1/CLAIM").exists());
    place.build("v2", 30).succeeds();
    place.assert_serves("v2", 30);
}

#[test]
fn bad_settings_are_named_and_no_credential_is_shown() {
    let place = Place::bucket();
    place.build("v1", 20).succeeds();
    let address = place.s3().address.to_string();
    let assert_discreet = |said: String, phrase: &str| {
        assert_says(&said, &[phrase]);
        assert!(!["hunter2", S3::KEY_ID, S3::SECRET].iter().any(|secret| said.contains(secret)), "{said}");
    };
    for (name, value, phrase) in [
        ("AWS_SECRET_ACCESS_KEY", "hunter2", "SignatureDoesNotMatch"),
        ("AWS_ACCESS_KEY_ID", "hunter2", "Check the credentials"),
        ("AWS_ACCESS_KEY_ID", "hunter2\n", "AWS_ACCESS_KEY_ID holds a space, a line break"),
        ("AWS_SESSION_TOKEN", "hunter2\n", "AWS_SESSION_TOKEN holds"),
        ("AWS_REGION", "\"here\"", "without quotes"),
        ("AWS_ENDPOINT_URL", &address, "AWS_ENDPOINT_URL must be a URL"),
        ("AWS_ENDPOINT_URL", &format!("http://me:hunter2@{address}"), "with no user"),
    ] {
        assert_discreet(place.command("verify").env(name, value).env("RUST_LOG", "debug").fails(), phrase);
    }
    assert_discreet(place.command("verify").env_remove("AWS_ALLOW_HTTP").fails(), "AWS_ALLOW_HTTP=true");
    for (location, phrase) in [
        ("s3://me:hunter2@fiber/index", "s3://BUCKET/PATH"),
        ("s3://fiber/index?token=hunter2", "AWS_* variables"),
        ("s3://", "s3://BUCKET/PATH"),
        ("s3://fiber/a/../b", "`..`"),
        (&format!("https://me:hunter2@{address}/index"), "https:// URLs are not supported"),
        ("s3://another-bucket/index", "another-bucket"),
    ] {
        assert_discreet(place.s3().indexer().args(["verify", location]).fails(), phrase);
        assert_discreet(place.build_from("v2", location).fails(), phrase);
    }
    let variables = ["INDEX", "OUT", "INPUT", "METADATA", "QUERIES"].map(|name| format!("FIBER_{name}"));
    for command in ["build", "prune"] {
        let urls = variables.iter().map(|name| (name, "s3://me:hunter2@fiber/index"));
        assert_discreet(indexer().envs(urls).args([command, "--help"]).succeeds(), "s3://");
    }
}

/// The server speaks neither protocol, so this shows only that each client is built, asks it, and keeps its secret.
#[test]
fn the_google_and_azure_clients_report_a_refusal() {
    let s3 = S3::start();
    let endpoint = format!("http://{}", s3.address);
    let google = json!({"gcs_base_url": endpoint, "disable_oauth": true, "client_email": "", "private_key": "hunter2",
        "private_key_id": ""});
    let variables = [
        ("GOOGLE_SERVICE_ACCOUNT_KEY", &*google.to_string()),
        ("GOOGLE_ALLOW_HTTP", "true"),
        ("AZURE_STORAGE_ENDPOINT", &endpoint),
        ("AZURE_STORAGE_ACCOUNT_NAME", "shop"),
        ("AZURE_STORAGE_SAS_TOKEN", "sv=1&sig=hunter2"),
        ("AZURE_CREDENTIAL_TYPE", "sas_token"),
        ("AZURE_ALLOW_HTTP", "true"),
    ];
    for location in ["gs://fiber/index", "az://fiber/index"] {
        let said = indexer().env_clear().envs(variables).args(["verify", location]).fails();
        assert_says(&said, &[&format!("{location}/CURRENT"), "403", "Check the credentials"]);
        assert!(!said.contains("hunter2"), "{said}");
    }
}

#[test]
fn a_reset_connection_costs_no_build_whether_or_not_its_write_landed() {
    for (method, in_url) in [("PUT", "/CLAIM"), ("POST", "uploadId"), ("PUT", "/CURRENT")] {
        for mishap in [Mishap::Lost, Mishap::AnswerLost] {
            let place = Place::bucket();
            place.s3().plan(method, in_url, mishap);
            place.build("v1", 20).succeeds();
            assert!(place.s3().has_had_mishap());
            place.assert_serves("v1", 20);
        }
    }
}

#[test]
fn a_reset_connection_applies_an_update_once() {
    let place = Place::bucket();
    place.build("v1", 20).succeeds();
    for (count, mishap) in [(21, Mishap::Lost), (22, Mishap::AnswerLost)] {
        place.s3().plan("PUT", "/CURRENT", mishap);
        assert_says(&place.upsert(&points(count)[count - 1..]).succeeds(), &["1 added"]);
        assert!(place.s3().has_had_mishap());
        place.assert_serves(&place.current(), count);
    }
    assert_eq!(place.versions().len(), 3);
}

#[test]
fn a_build_that_failed_after_its_claim_can_be_run_again() {
    let place = Place::bucket();
    place.s3().plan("POST", "uploadId", Mishap::Answered(403, String::new()));
    place.build("v1", 20).fails();
    assert!(place.file("versions/v1/CLAIM").exists());
    place.build("v1", 20).succeeds();
    place.assert_serves("v1", 20);
}

#[test]
fn variables_that_name_no_endpoint_of_the_store_are_not_taken_for_one() {
    let place = Place::bucket();
    let mut build = place.build("v1", 20);
    build.env("AWS_USE_FIPS_ENDPOINT", "false").env("AWS_USE_DUALSTACK_ENDPOINT", "true");
    build.env("AWS_SOME_OTHER_SERVICE_ENDPOINT", "no URL").succeeds();
    place.assert_serves("v1", 20);
}
