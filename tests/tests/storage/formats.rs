//! An index stored by any release opens whole: each committed sample gives back the input that it was built from.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use fiber_tests::{Index, Run, indexer, repository, searcher};
use serde_json::{Value, json};

use crate::place::{Place, assert_says};

/// Every format version that has been released.
const RELEASED: [&str; 3] = ["1", "2", "3"];
/// The versions of each sample. Between them they have each metric, atlas and precision, and shards.
const METRICS: [&str; 3] = ["cosine", "l2", "dot"];

pub fn samples() -> PathBuf {
    repository().join("tests/formats")
}

fn rows(file: &str) -> Vec<Value> {
    let text = fs::read_to_string(samples().join(file)).unwrap();
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

pub fn points() -> Vec<Value> {
    rows("points.jsonl")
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
fn each_sample_is_of_its_format_and_a_new_build_of_the_last() {
    let format_of = |location: &Path| {
        let described = indexer().arg("inspect").arg(location).succeeds();
        described.lines().find_map(|line| line.strip_prefix("format")).unwrap().trim().to_owned()
    };
    let index = Index::of_input(samples().join("points.jsonl"), &[]);
    assert_eq!(format_of(&index.location()), RELEASED[RELEASED.len() - 1]);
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

/// The samples that an update has made. Format 1 has no updates.
fn updated_samples() -> impl Iterator<Item = PathBuf> {
    RELEASED[1..].iter().map(|format| samples().join(format!("{format}-updated")))
}

fn by_id(rows: impl IntoIterator<Item = Value>) -> BTreeMap<String, Value> {
    rows.into_iter().map(|row| (row["id"].as_str().unwrap().to_owned(), row)).collect()
}

/// What `tests/formats/build` leaves in an updated sample.
fn documents() -> BTreeMap<String, Value> {
    let mut documents = by_id(rows("documents.jsonl").into_iter().chain(rows("upserts.jsonl")));
    documents.retain(|id, _| !["d7", "d8", "d9"].contains(&id.as_str()));
    documents
}

/// The location holds exactly these documents, and its word index and its pairing of objects find them.
fn assert_holds(location: &Path, documents: &BTreeMap<String, Value>) {
    type Passes = fn(&Value) -> bool;
    fn has_word(text: &Value, word: &str) -> bool {
        text.as_str().unwrap().split(' ').any(|held| held == word)
    }
    fn any(list: &Value, passes: Passes) -> bool {
        list.as_array().unwrap().iter().any(passes)
    }
    let filters: [(&str, Passes); 6] = [
        ("", |_| true),
        ("title MATCHES 'GRÖSSE'", |row| has_word(&row["title"], "Größe")),
        ("title MATCHES '山'", |row| has_word(&row["title"], "山")),
        ("body LIKE '%lamp'", |row| row["body"].as_str().unwrap().ends_with("lamp")),
        ("rating >= 1", |row| row["rating"].as_i64() >= Some(1)),
        ("ANY variants (colour = 'red' AND ANY shops (city = 'Oslo'))", |row| {
            any(&row["variants"], |variant| {
                variant["colour"] == "red" && any(&variant["shops"], |shop| shop["city"] == "Oslo")
            })
        }),
    ];
    for (filter, passes) in filters {
        let mut command = searcher();
        command.args(["query", "--json", "--vector", "1,1,1,1,1,1,1,1", "--k", "1000", "--with-vector"]);
        command.args(["--fields", "title,body,rating,variants", "--where", filter, "--index"]).arg(location);
        let answer: Value = serde_json::from_str(&command.succeeds()).unwrap();
        let found = by_id(answer["hits"].as_array().unwrap().iter().map(|hit| {
            let mut row = hit["fields"].clone();
            row["id"] = hit["id"].clone();
            row["vector"] = vector(hit).into_iter().map(|coordinate| coordinate as i64).collect();
            row
        }));
        let expected = by_id(documents.values().filter(|row| passes(row)).cloned());
        assert!(!expected.is_empty(), "{filter}");
        assert_eq!(found, expected, "{filter}");
    }
}

#[test]
fn an_updated_sample_gives_back_its_live_documents() {
    for location in updated_samples() {
        indexer().arg("verify").arg(&location).succeeds();
        assert_holds(&location, &documents());
        let place = Place::copy_of(&location);
        assert!(place.serve("").describe().fields.iter().any(|field| field.name == "title" && field.word_index));
        // Whatever rule cut the stored words, those of today are found.
        let (server, documents) = (place.serve(""), documents());
        let title = documents["d100"]["title"].as_str().unwrap();
        let hits = server.hits(fiber_proto::v1::Query { text: title.into(), ..Default::default() });
        assert_eq!(documents[&hits[0].id]["title"], title);
    }
}

#[test]
fn an_updated_sample_can_be_updated_compacted_and_rolled_back() {
    for location in updated_samples() {
        let place = Place::copy_of(&location);
        let mut documents = documents();
        let mut added = documents["d100"].clone();
        added["id"] = json!("added");
        assert_says(&place.upsert(&[added.clone()]).succeeds(), &["1 added"]);
        place.command("publish --previous").succeeds();
        assert_holds(&place.file(""), &documents);

        place.upsert(&[added.clone()]).succeeds();
        documents.insert("added".to_owned(), added);
        assert_holds(&place.file(""), &documents);
        place.command("compact").succeeds();
        place.command("prune --keep 1").succeeds();
        assert_holds(&place.file(""), &documents);
    }
}
