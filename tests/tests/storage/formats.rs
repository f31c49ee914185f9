//! An index stored by any release opens whole: each committed sample gives back the input that it was built from.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use fiber_tests::{Index, Run, indexer, repository, searcher};
use serde_json::{Value, json};

/// Every format version that has been released.
const RELEASED: [&str; 1] = ["1"];
/// The versions of each sample. Between them they have each metric, atlas and precision, and shards.
const METRICS: [&str; 3] = ["cosine", "l2", "dot"];

pub fn samples() -> PathBuf {
    repository().join("tests/formats")
}

pub fn points() -> Vec<Value> {
    let text = fs::read_to_string(samples().join("points.jsonl")).unwrap();
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

pub fn vector(point: &Value) -> Vec<f64> {
    point["vector"].as_array().unwrap().iter().map(|value| value.as_f64().unwrap()).collect()
}

pub fn score(metric: &str, a: &[f64], b: &[f64]) -> f64 {
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    match metric {
        "cosine" => dot(a, b) / (dot(a, a) * dot(b, b)).sqrt(),
        "dot" => dot(a, b),
        _ => (dot(a, a) + dot(b, b) - 2.0 * dot(a, b)).sqrt(),
    }
}

fn query(location: &Path, metric: &str, arguments: &[&str]) -> Vec<Value> {
    let mut command = searcher();
    command.args(["query", "--json", "--like", "p0", "--index-version", metric, "--index"]).arg(location);
    let answer: Value = serde_json::from_str(&command.args(arguments).succeeds()).unwrap();
    answer["hits"].as_array().unwrap().clone()
}

fn each_sample(mut check: impl FnMut(&Path, &str)) {
    for format in RELEASED {
        METRICS.into_iter().for_each(|metric| check(&samples().join(format), metric));
    }
}

#[test]
fn a_new_build_is_of_format_2_and_a_sample_of_its_own() {
    let format_of = |location: &Path| {
        let described = indexer().arg("inspect").arg(location).succeeds();
        described.lines().find_map(|line| line.strip_prefix("format")).unwrap().trim().to_owned()
    };
    let index = Index::of_input(samples().join("points.jsonl"), &[]);
    assert_eq!(format_of(&index.location()), "2");
    RELEASED.iter().for_each(|format| assert_eq!(format_of(&samples().join(format)), *format));
}

#[test]
fn every_point_comes_back_with_its_vector_fields_and_score() {
    let points = points();
    each_sample(|location, metric| {
        indexer().arg("verify").arg(location).args(["--index-version", metric]).succeeds();
        let hits = query(location, metric, &["--k", "1000", "--fields", "*", "--with-vector"]);
        assert_eq!(hits.len(), points.len() - 1);
        for hit in hits {
            let given = &points[hit["id"].as_str().unwrap()[1..].parse::<usize>().unwrap()];
            let mut fields = given.clone();
            fields.as_object_mut().unwrap().retain(|name, _| name != "id" && name != "vector");
            assert_eq!((vector(&hit), &hit["fields"]), (vector(given), &fields), "{metric}");
            let true_score = score(metric, &vector(given), &vector(&points[0]));
            assert!((hit["score"].as_f64().unwrap() - true_score).abs() <= 1e-4 * true_score.abs().max(1.0), "{hit}");
        }
    });
}

#[test]
fn every_kind_of_filter_finds_its_points() {
    type Passes = fn(&Value) -> bool;
    let filters: [(&str, Passes); 8] = [
        ("colour = 'blå'", |point| point["colour"] == "blå"),
        ("tags = 'u7' OR id = 'p3'", |point| point["tags"][1] == "u7" || point["id"] == "p3"),
        ("tags STARTS WITH 'u6'", |point| point["tags"][1].as_str().unwrap().starts_with("u6")),
        ("-5 <= stock < 40", |point| point["stock"].as_i64().is_some_and(|stock| (-5..40).contains(&stock))),
        ("price IS NULL", |point| point["price"].is_null()),
        ("price > 3 AND sale = true", |point| point["price"].as_f64() > Some(3.0) && point["sale"] == json!(true)),
        ("day >= '2024-03-20'", |point| point["day"].as_str() >= Some("2024-03-20")),
        ("GEO_BOX(place, 0, 0, 90, 180)", |point| {
            ["lat", "lon"].iter().all(|at| point["place"][at].as_f64() >= Some(0.0))
        }),
    ];
    let points = points();
    each_sample(|location, metric| {
        for (filter, passes) in filters {
            let ids =
                |points: Vec<&Value>| BTreeSet::from_iter(points.into_iter().map(|point| point["id"].to_string()));
            let hits = query(location, metric, &["--k", "1000", "--where", filter]);
            let expected = ids(points[1..].iter().filter(|point| passes(point)).collect());
            assert!(!expected.is_empty() && ids(hits.iter().collect()) == expected, "{metric}: {filter}");
        }
    });
}

#[test]
fn codes_atlas_graph_and_calibration_still_lead_to_the_nearest() {
    each_sample(|location, metric| {
        let truth = query(location, metric, &["--strategy", "exact"]);
        for (strategy, least) in [("scan", 9), ("walk", 9), ("beam", 8), ("guided", 8)] {
            let hits = query(location, metric, &["--strategy", strategy]);
            let found = hits.iter().filter(|hit| truth.iter().any(|true_hit| true_hit["id"] == hit["id"])).count();
            assert!(found >= least, "{metric}, {strategy}: {found} of 10");
        }
    });
}
