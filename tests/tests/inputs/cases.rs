//! The files under `tests/cases`.

use std::fs;

use fiber_tests::{Index, Run, repository};
use serde_json::{Value, json};

use crate::indexed::{Indexed, assert_says};
use crate::round_trips::assert_round_trip;

#[test]
fn every_input_case_holds() {
    let folder = repository().join("tests/cases");
    let clean = Indexed::of(&Index::of_input(folder.join("inputs/clean.jsonl"), &[]));
    assert_eq!(clean.ids(), ["11", "12", "13", "14", "15", "16"]);
    let second = json!({"city": "Oslo", "price": 10.0, "zip": "50667", "vector": [0.0, 1.0, 0.25, -0.5]});
    assert_eq!(clean.points["12"], second);
    let clean = clean.with_reals();

    let cases = fs::read_to_string(folder.join("inputs.jsonl")).unwrap();
    assert_eq!(cases.lines().count(), 27);
    for case in cases.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()) {
        let words =
            |key: &str| case[key].as_array().unwrap().iter().map(|word| word.as_str().unwrap()).collect::<Vec<_>>();
        let index = Index::unbuilt();
        let mut build = index.build();
        build.current_dir(folder.join("inputs")).args(words("args"));
        if case["expect"] == "same" {
            build.succeeds();
            assert_eq!(Indexed::of(&index).with_reals(), clean, "{case}");
            assert_round_trip(&index);
        } else {
            assert_says(&build.fails(), &words("error_names"));
        }
    }
}

#[test]
fn pandas_polars_and_duckdb_give_one_index() {
    let folder = repository().join("tests/cases/dataframes");
    let read = |name: &str, arguments: &[&str]| Indexed::of(&Index::of_input(folder.join(name), arguments));
    let table = read("duckdb.parquet", &[]);
    let first = json!({
        "city": "Köln", "stock": 1, "price": 2.5, "zip": "01067", "sale": true, "day": "2024-03-01T00:00:00Z",
        "seen": "2024-03-01T10:30:00.250Z", "tags": ["x", "y z"], "sizes": [1, 9], "maker.city": "Oslo",
        "shop": {"lat": 52.52, "lon": 13.405}, "vector": [1.0, 0.0, 0.5, 0.25]
    });
    assert_eq!((table.ids(), &table.points["11"]), (vec!["11", "12", "13", "14"], &first));

    let exact =
        ["duckdb.csv", "duckdb.json", "polars.parquet", "polars.arrow", "polars.json", "polars.ndjson", "pandas.csv"];
    for name in exact {
        assert_eq!(read(name, &[]), table, "{name}");
    }
    // pandas writes JSON dates as bare milliseconds.
    assert_eq!(read("pandas.json", &["--type", "day=timestamp:ms", "--type", "seen=timestamp:ms"]), table);
    // pandas holds integers with a gap as reals, and declares them so.
    let table = table.with_reals();
    for name in ["pandas.parquet", "pandas.feather", "pandas-id-as-index.parquet", "pandas-id-as-index.feather"] {
        assert_eq!(read(name, &[]).with_reals(), table, "{name}");
    }
}

#[test]
fn a_dry_run_prints_what_it_understood_and_builds_nothing() {
    let index = Index::unbuilt();
    let printed = index.build().arg(repository().join("tests/cases/points.jsonl")).arg("--dry-run").succeeds();
    let printed = printed.split_whitespace().collect::<Vec<_>>().join(" ");
    let fields = ["serial integer 40.0%", "tags text list 60.0%", "added timestamp 80.0%", "shop geo 80.0%"];
    assert_says(&printed, &["5 points of 4 dimensions"]);
    assert_says(&printed, &fields);
    assert!(!index.location().join("CURRENT").exists());
}
