//! Shards hold together what one index would, though each keeps only its own rows.

use std::fs;
use std::path::Path;

use fiber_tests::{Index, Run, repository};
use serde_json::{Value, json};

use crate::indexed::{Folder, Indexed, assert_says, lines, npy_of, table};

const SHARDS: usize = 2;

/// Builds in a folder both ways. A refusal of the whole must be that of some shard. Gives what both hold.
#[track_caller]
fn assert_same(folder: &Path, arguments: &[&str]) -> Option<Indexed> {
    let (whole, sharded) = (Index::unbuilt(), Index::unbuilt());
    let build = |index: &Index, flags: &[&str]| {
        let output =
            index.build().current_dir(folder).args(arguments).args(flags).env("RUST_LOG", "error").output().unwrap();
        assert!(matches!(output.status.code(), Some(0 | 1)), "{output:?}");
        (!output.status.success()).then(|| String::from_utf8(output.stderr).unwrap())
    };
    let shard = |number| build(&sharded, &["--index-version", "v", "--shard", &format!("{number}/{SHARDS}")]);
    let refusals = Vec::from_iter((0..SHARDS).filter_map(shard));
    if let Some(refusal) = build(&whole, &[]) {
        assert!(refusals.contains(&refusal), "{arguments:?}: {refusal} is not among {refusals:?}");
        return None;
    }
    assert!(refusals.is_empty(), "{arguments:?}: {refusals:?}");
    sharded.publish("v");
    let indexed = Indexed::of(&sharded);
    assert_eq!(indexed, Indexed::of(&whole), "{arguments:?}");
    Some(indexed)
}

#[track_caller]
fn same(folder: &Folder, arguments: &str) -> Option<Indexed> {
    assert_same(&folder.0.beside(""), &Vec::from_iter(arguments.split_whitespace()))
}

#[test]
fn every_format_gives_the_same_points_or_the_same_refusal() {
    let folder = repository().join("tests/cases");
    for case in fs::read_to_string(folder.join("inputs.jsonl")).unwrap().lines() {
        let case: Value = serde_json::from_str(case).unwrap();
        let arguments = Vec::from_iter(case["args"].as_array().unwrap().iter().map(|word| word.as_str().unwrap()));
        assert_eq!(assert_same(&folder.join("inputs"), &arguments).is_some(), case["expect"] == "same", "{case}");
    }
    for name in ["duckdb.csv", "polars.arrow", "pandas.json", "pandas-id-as-index.feather"] {
        assert!(assert_same(&folder.join("dataframes"), &[name]).is_some());
    }
}

#[test]
fn one_value_in_another_shard_decides_a_type() {
    // A name, the value of nearly every row, that of one late row, and the type that this one brings about.
    let columns = [
        ("fraction", "3", "2.5", "real"),
        ("word", "3", "three", "text"),
        ("zero", "1234", "01234", "text"),
        ("huge", "2.5", "9007199254740993", "text"),
        ("gap", "3.0", "", "integer"),
        ("spelled_gap", "3.0", "NA", "integer"),
        ("pair", "y", "n", "boolean"),
        ("sex", "y", "m", "text"),
        ("day_first", "01/02/2024", "13/02/2024", "timestamp"),
        ("month_first", "01/02/2024", "02/13/2024", "timestamp"),
        ("no_date", "2024-02-03", "2024-02-30", "text"),
        ("comma", "1,234", "1,5", "real"),
        ("late", "", "7", "integer"),
        ("evident", "[a]", "[a, b]", "text list"),
        ("broken_list", "[1, 2]", "one", "text"),
        ("element", "[1, 2]", "[1.5]", "real list"),
        ("parted", "1,2", "3|4", "real list"),
    ];
    let objects = [
        ("member", r#"{"a": 1.0, "b": 1, "c": 1}"#, r#"{"b": [1], "c": "x", "d": true}"#),
        ("place", r#"{"lat": 1, "lon": 2}"#, r#"{"lat": 1, "lon": 2, "height": 3}"#),
        ("shape", r#"{"type": "Point", "coordinates": [1, 2]}"#, r#"{"type": "Line", "coordinates": [1, 2]}"#),
    ];
    let all = columns.iter().map(|&(name, usual, odd, _)| (name, usual, odd)).chain(objects);
    let cells = Vec::from_iter(all.enumerate().map(|(at, (name, usual, odd))| {
        (name, Vec::from_iter((0..60).map(|row| if row == 30 + at { odd } else { usual })))
    }));
    let folder = Folder::with("in.csv", table(&Vec::from_iter(cells.iter().map(|(name, cells)| (*name, &cells[..])))));
    let indexed = same(&folder, "in.csv --type parted=list").unwrap();
    for (name, .., kind) in columns {
        assert_eq!(indexed.types[name], kind, "{name}");
    }
    let members = ["member.a", "member.b", "member.c", "member.d", "place.lat", "shape.type"];
    let kinds = ["integer", "integer list", "text", "boolean", "integer", "text"];
    assert_eq!(members.map(|name| &indexed.types[name]), kinds);
    assert!(same(&folder, "in.csv --type word=integer").is_none());
}

#[test]
fn a_row_that_is_left_out_has_no_say_and_keeps_its_number() {
    let row = |at: usize| json!({"key": format!("{at}.0"), "size": at});
    let mut rows = Vec::from_iter((0..40).map(row));
    // The same ids again, in both shards, and a row with none.
    rows.extend(
        (0..6).map(|at| json!({"key": at.to_string(), "size": "large", "extra": 0.5})).chain([json!({"size": 0.5})]),
    );
    let text = lines(rows.into()).replace("\"key\":\"", "\"key\":").replace("\",\"size", ",\"size");
    let text = format!("{{\"vector\": [0, 0], \"key\": 99, \"size\": true}}\nbroken\n{text}");
    let folder = Folder::with("in.jsonl", &text).and("sound.jsonl", text.split_once("broken\n").unwrap().1);
    let indexed = same(&folder, "in.jsonl --id key --skip-invalid").unwrap();
    assert_eq!((indexed.points.len(), &indexed.points["7"]["size"]), (40, &json!(7)));
    assert_eq!(same(&folder, "in.jsonl --skip-invalid").unwrap().points["9"]["size"], "7");
    assert!(same(&folder, "sound.jsonl --id key").is_none());
}

#[test]
fn vectors_keep_their_rows_past_broken_vectors_and_empty_rows() {
    let vectors = Vec::from_iter((0..30).map(|row| if row == 20 { [0.0; 2] } else { [1.0, row as f32] }));
    let cells = |empty: usize| {
        (0..30).map(move |row| match row {
            20 => "large,x\n".to_owned(),
            _ if row == empty => ",\n".to_owned(),
            _ => format!("{row},x\n"),
        })
    };
    let csv = |rows: Vec<String>| format!("size,mark\n{}", rows.concat());
    let mut padded = Vec::from_iter(cells(99));
    padded.insert(3, ",\n".into());
    let folder = Folder::with("in.npy", npy_of(&vectors))
        .and("point.csv", csv(cells(3).collect()))
        .and("padded.csv", csv(padded));
    for metadata in ["point.csv", "padded.csv"] {
        let indexed = same(&folder, &format!("in.npy --metadata {metadata} --skip-invalid")).unwrap();
        assert_eq!(indexed.points["25"], json!({"size": 25, "mark": "x", "vector": [1.0, 25.0]}));
    }
    assert_eq!(same(&folder, "in.npy --skip-invalid").unwrap().points.len(), 29);
    assert!(same(&folder, "in.npy").is_none());
}

#[test]
fn ids_that_the_first_rows_lack_must_be_named() {
    let named = Vec::from_iter((0..20).map(|at| json!({"id": format!("p{at}")})));
    let folder = Folder::with("parts/0.jsonl", lines(json!([{"size": 1}]))).and("parts/1.jsonl", lines(named.into()));
    let said = folder.build("parts --skip-invalid --index-version v --shard 0/2").fails();
    assert_says(&said, &["the ids are in \"id\", which the first rows lack", "--id"]);
    assert_eq!(same(&folder, "parts --skip-invalid --id id").unwrap().points.len(), 20);
}
