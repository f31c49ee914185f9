//! Inputs given as URLs.

use std::fs;
use std::path::Path;

use fiber_tests::{Mishap, Run, repository};
use serde_json::json;

use crate::place::{Place, assert_says, points};

fn put(place: &Place, key: &str, bytes: impl AsRef<[u8]>) -> String {
    let file = place.s3().file(key);
    fs::create_dir_all(file.parent().unwrap()).unwrap();
    fs::write(file, bytes).unwrap();
    place.s3().url(key)
}

#[test]
fn vectors_metadata_and_queries_give_the_same_archive_as_from_files() {
    let (place, cases) = (Place::bucket(), repository().join("tests/cases/inputs"));
    let temporary = place.scratch.beside("temporary");
    fs::create_dir(&temporary).unwrap();
    let build = |version, at: &dyn Fn(&str) -> String| {
        let mut build = place.build_from(version, at("base.fvecs"));
        build.args(["--metadata", &at("meta.jsonl"), "--queries", &at("f32.npy")]).env("TMPDIR", &temporary).succeeds();
        fs::read(place.archive(version)).unwrap()
    };
    let local = build("local", &|name| cases.join(name).display().to_string());
    assert!(local == build("remote", &|name| put(&place, name, fs::read(cases.join(name)).unwrap())));
    assert_eq!(Path::read_dir(&temporary).unwrap().count(), 0);
}

#[test]
fn a_prefix_is_a_folder_of_parts() {
    let place = Place::bucket();
    let lines: Vec<String> = points(30).iter().map(|point| format!("{point}\n")).collect();
    put(&place, "export/city=Köln/part 1.jsonl", lines[..10].concat());
    put(&place, "export/city=Bonn/part 2.jsonl", lines[10..20].concat());
    put(&place, "export/_SUCCESS", "");
    put(&place, "export/_temporary/part 3.jsonl", lines[20..].concat());
    put(&place, "export-old/part 4.jsonl", lines[20..].concat());
    for (version, prefix) in [("v1", "export"), ("v2", "export/")] {
        assert_says(&place.build_from(version, place.s3().url(prefix)).succeeds(), &["city"]);
        place.assert_serves(version, 20);
    }
    put(&place, "export/_delta_log/0.json", "{}");
    assert_says(&place.build_from("v3", place.s3().url("export")).fails(), &["s3://fiber/export: this is a Delta"]);
}

#[test]
fn messages_name_the_url() {
    let place = Place::bucket();
    let ragged = format!("{}\n{}\n", json!({"vector": [1, 2]}), json!({"vector": [1, 2, 3]}));
    put(&place, "parts/1.jsonl", &ragged);
    for (url, phrase) in [
        (put(&place, "ragged.jsonl", &ragged), "s3://fiber/ragged.jsonl, line "),
        (place.s3().url("parts"), "s3://fiber/parts/1.jsonl, line "),
        (put(&place, "empty.jsonl", ""), "s3://fiber/empty.jsonl: "),
        (place.s3().url("absent.parquet"), "s3://fiber/absent.parquet: there is no such object"),
    ] {
        let said = place.build_from("v1", url).fails();
        assert!(said.contains(phrase) && !said.contains("fiber-input-") && !said.contains("416"), "{said}");
    }
}

#[test]
fn half_an_input_builds_nothing() {
    let place = Place::bucket();
    let url = put(&place, "in.jsonl", points(300).iter().map(|point| format!("{point}\n")).collect::<String>());
    place.s3().stop_after(10_000);
    assert_says(
        &place.build_from("v1", url).arg("--skip-invalid").fails(),
        &["s3://fiber/in.jsonl: it cannot be read"],
    );
    assert!(!place.file("CURRENT").exists());
}

#[test]
fn the_marker_of_an_empty_folder_is_passed_over() {
    let place = Place::bucket();
    let lines: String = points(20).iter().map(|point| format!("{point}\n")).collect();
    put(&place, "export/day=1/part.jsonl", &lines);
    // This server stores no such object, so the listing is given as Amazon's would be.
    let entry = |(key, size)| {
        format!(
            "<Contents><Key>{key}</Key><Size>{size}</Size><LastModified>2024-03-01T00:00:00Z</LastModified></Contents>"
        )
    };
    let objects = [("export/day=1/", 0), ("export/day=1/part.jsonl", lines.len()), ("export/day=2/", 0)];
    let listing = format!("<ListBucketResult>{}</ListBucketResult>", objects.map(entry).concat());
    place.s3().plan("GET", "prefix=export", Mishap::Answered(200, listing));
    place.build_from("v1", place.s3().url("export")).succeeds();
    assert!(place.s3().has_had_mishap());
    place.assert_serves("v1", 20);
}

#[test]
fn a_listing_that_is_refused_is_reported_unless_the_url_is_an_object() {
    let place = Place::bucket();
    let url = put(&place, "export/part.jsonl", format!("{}\n", points(1)[0]));
    let refusal = Mishap::Answered(403, "<Error><Code>AccessDenied</Code></Error>".into());
    place.s3().plan("GET", "prefix=absent", refusal.clone());
    assert_says(&place.build_from("v1", place.s3().url("absent")).fails(), &["cannot be listed", "AccessDenied"]);
    place.s3().plan("GET", "prefix=export", refusal);
    place.build_from("v1", url).succeeds();
    assert!(place.s3().has_had_mishap());
}
