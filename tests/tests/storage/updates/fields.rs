//! What a field costs, when its name goes, and how many there may be.

use std::fs;
use std::ops::Range;
use std::path::Path;

use fiber_proto::v1::CountRequest;
use fiber_tests::{Run, Server};
use serde_json::{Value, json};

use crate::formats::samples;
use crate::place::{Place, assert_says, points};

fn count(server: &Server, filter: &str) -> u64 {
    server.count(CountRequest { r#where: filter.into(), ..Default::default() }).unwrap().count
}

fn names(place: &Place) -> Vec<String> {
    place.serve("").describe().fields.into_iter().map(|field| field.name).collect()
}

/// The bytes of the current version's archives.
fn size(place: &Place) -> u64 {
    let said = place.command("inspect").succeeds();
    said.lines().find_map(|line| line.strip_prefix("size")).unwrap().split_whitespace().next().unwrap().parse().unwrap()
}

fn with_keys(id: &str, keys: Range<usize>) -> Value {
    let mut point = json!({"id": id, "vector": vec![1; 8]});
    keys.for_each(|key| point[format!("key{key}")] = json!(key));
    point
}

fn delete(place: &Place, filter: &str) {
    place.command("update").args(["--delete-where", filter]).succeeds();
}

fn any_file_holds(folder: &Path, text: &str) -> bool {
    fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).any(|path| match path.is_dir() {
        true => any_file_holds(&path, text),
        false => fs::read(path).unwrap().windows(text.len()).any(|bytes| bytes == text.as_bytes()),
    })
}

#[test]
fn a_field_costs_by_its_values() {
    const KEYS: usize = 300;
    let place = Place::directory();
    place.build("v1", 3000).args(["--neighbours", "8"]).succeeds();
    let built = size(&place);
    place.upsert(&[with_keys("wide", 0..KEYS)]).succeeds();
    place.command("compact").succeeds();
    // An ordinal for each point would take 12,000 bytes a field.
    assert!(size(&place) < built + 1500 * KEYS as u64, "{built} bytes became {}", size(&place));
    let server = place.serve("");
    assert_eq!(["key7 = 7", "key7 > 7", "key7 IS NULL"].map(|filter| count(&server, filter)), [1, 0, 3000]);

    delete(&place, "key7 = 7");
    place.command("compact").succeeds();
    assert!(size(&place) < built + built / 50, "{built} bytes became {}", size(&place));
    assert_eq!(names(&place), ["shelf", "size"]);
}

#[test]
fn sparse_fields_are_filtered_counted_and_updated_as_dense_ones_are() {
    // One point in 40 has the fields, which is sparse, and one in 80 each value of `kind`, which has a bitmap.
    let mut rows = points(1600);
    for (at, row) in rows.iter_mut().enumerate().step_by(40) {
        let parts = json!([{"a": at % 3, "b": 0}, {"a": 9, "b": 1}]);
        let fields = json!({"kind": at / 40 % 2, "rank": at, "tags": [format!("t{}", at % 3), "all"], "parts": parts});
        row.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
    }
    let place = Place::directory();
    let input = place.scratch.write_lines("in.jsonl", &rows);
    place.build_from("v1", input).args(["--neighbours", "8", "--type", "tags=text:words"]).succeeds();
    let described = place.command("inspect").succeeds();
    assert_says(
        &described,
        &["values.holders of \"rank\"", "values.holders of \"tags\"", "owners.holders of \"parts.a\""],
    );
    assert!(!described.contains("holders of \"size\""));

    type Passes = fn(usize) -> bool;
    let filters: [(&str, Passes); 8] = [
        ("kind = 1", |at| at % 80 == 40),
        ("rank >= 400 AND size < 3", |at| at % 40 == 0 && at >= 400 && at % 7 < 3),
        ("id IN ('p80', 'p81', 'p800') AND rank < 100", |at| at == 80),
        ("rank IS NULL AND size > 1", |at| at % 40 != 0 && at % 7 > 1),
        ("tags IS NOT NULL OR size = 1", |at| at % 40 == 0 || at % 7 == 1),
        ("tags = 't1'", |at| at % 40 == 0 && at % 3 == 1),
        ("tags MATCHES 'T2'", |at| at % 40 == 0 && at % 3 == 2),
        ("ANY parts (a = 1 AND b = 0) AND NOT ANY parts (a = 1 AND b = 1)", |at| at % 40 == 0 && at % 3 == 1),
    ];
    let assert_holds = |is_live: Passes| {
        let server = place.serve("");
        let expected = |passes: Passes| (0..rows.len()).filter(|&at| is_live(at) && passes(at)).count() as u64;
        for (filter, passes) in filters {
            assert_eq!(count(&server, filter), expected(passes), "{filter}");
        }
        let rank = server.describe().fields.into_iter().find(|field| field.name == "rank").unwrap();
        assert_eq!(rank.present, expected(|at| at % 40 == 0));
    };
    assert_holds(|_| true);
    delete(&place, "rank > 1200 OR ANY parts (a = 0 AND b = 0) OR id = 'p1'");
    let is_live: Passes = |at| at != 1 && !(at % 40 == 0 && (at > 1200 || at % 3 == 0));
    assert_holds(is_live);
    place.command("compact").succeeds();
    assert_holds(is_live);
}

#[test]
fn compact_erases_a_name_with_its_last_value_unless_the_build_had_it() {
    for flags in [&[][..], &["--shards", "2"]] {
        let place = Place::directory();
        let mut rows = points(40);
        rows[0]["rare"] = json!(1);
        place.build_from("v1", place.scratch.write_lines("in.jsonl", &rows)).args(flags).succeeds();
        let mut added = points(50).split_off(40);
        added[0]["secret_list"] = json!([{"secret_key": 1}]);
        added[0]["secret_text"] = json!("some words");
        added[1]["tail"] = json!(5);
        place.upsert(&added).args(["--type", "secret_text=text:words"]).succeeds();
        // Every shard now has the names, and only one of them will lose a point.
        place.command("compact").succeeds();
        assert!(any_file_holds(&place.file("segments"), "secret_"));
        delete(&place, "id = 'p40'");
        place.command("compact").succeeds();
        place.command("prune --keep 1").succeeds();
        assert!(!any_file_holds(&place.file(""), "secret_"));

        delete(&place, "rare = 1");
        place.command("compact").succeeds();
        assert_eq!(names(&place), ["rare", "shelf", "size", "tail"]);
        let server = place.serve("");
        assert_eq!([count(&server, "tail = 5"), count(&server, "rare IS NULL")], [1, 48]);
    }
}

#[test]
fn a_name_is_erased_even_if_no_archive_needs_a_rebuild() {
    let place = Place::directory();
    place.build("v1", 20).succeeds();
    place.upsert(&[with_keys("wide", 0..3)]).succeeds();
    delete(&place, "id = 'wide'");
    assert_eq!(names(&place).len(), 5);
    assert_says(&place.command("compact").succeeds(), &["published"]);
    assert_eq!(names(&place), ["shelf", "size"]);
    assert_says(&place.command("compact").succeeds(), &["compact already"]);
}

#[test]
fn a_field_that_an_update_of_format_2_added_is_erased_too() {
    let place = Place::copy_of(&samples().join("2-updated"));
    let mut expected = names(&place);
    assert_eq!(expected.pop().unwrap(), "rating");
    delete(&place, "rating IS NOT NULL");
    place.command("compact").succeeds();
    assert_eq!(names(&place), expected);
}

#[test]
fn the_limit_on_fields_holds_for_the_whole_schema() {
    let place = Place::directory();
    place.build("v1", 20).succeeds();
    place.upsert(&[with_keys("first", 0..3000)]).succeeds();
    let second = [with_keys("second", 3000..4095)];
    assert_says(&place.upsert(&second).fails(), &["4097 fields", "\"key4094\"", "limit of 4096", "compact"]);
    assert_says(&place.upsert(&[with_keys("third", 3000..4094)]).arg("--dry-run").succeeds(), &["1 added"]);
    delete(&place, "id = 'first'");
    place.command("compact").succeeds();
    assert_says(&place.upsert(&second).succeeds(), &["1 added"]);
}
