//! `export`, and a build of what it writes.

use std::fs;
use std::process::Command;

use fiber_proto::v1::query_service_client::QueryServiceClient;
use fiber_proto::v1::{DescribeIndexResponse, Point, ScanRequest};
use fiber_tests::{Index, Run, indexer, repository};
use serde_json::json;

use crate::indexed::{Folder, assert_says, lines};

fn export(index: &Index, name: &str) -> Command {
    let mut command = indexer();
    command.arg("export").arg(index.location()).arg("--out").arg(index.beside(name));
    command
}

/// Its settings, and its points with their values both flat and as the objects of some `lists`.
fn contents(index: &Index, lists: &[&str], filter: &str) -> (DescribeIndexResponse, Vec<Point>) {
    let server = index.serve();
    let DescribeIndexResponse { dimensions, metric, mut fields, model, .. } = server.describe();
    fields.sort_by(|a, b| a.name.cmp(&b.name));
    fields.iter_mut().for_each(|field| field.present = 0);
    let mut points = Vec::new();
    for names in [&["*"][..], lists] {
        let fields = names.iter().map(|&name| name.into()).collect();
        let request = ScanRequest { fields, with_vector: true, r#where: filter.into(), ..Default::default() };
        server.block_on(async {
            let mut stream = QueryServiceClient::new(server.channel.clone()).scan(request).await.unwrap().into_inner();
            while let Some(reply) = stream.message().await.unwrap() {
                points.extend(reply.points);
            }
        });
    }
    (DescribeIndexResponse { dimensions, metric, fields, model, ..Default::default() }, points)
}

#[track_caller]
fn assert_same(index: &Index, lists: &[&str], filter: Option<&str>) {
    let wanted = contents(index, lists, filter.unwrap_or_default());
    assert!(!wanted.1.is_empty());
    for name in ["export.parquet", "export.jsonl"] {
        export(index, name).args(filter.iter().flat_map(|filter| ["--where", filter])).succeeds();
        assert_eq!(contents(&Index::of_input(index.beside(name), &[]), lists, ""), wanted, "{name}");
    }
}

#[track_caller]
pub fn assert_round_trip(index: &Index) {
    assert_same(index, &[], None);
}

#[test]
fn every_file_of_cases_comes_back() {
    let folder = repository().join("tests/cases");
    assert_round_trip(&Index::of_input(folder.join("points.jsonl"), &[]));
    for file in fs::read_dir(folder.join("dataframes")).unwrap().map(|entry| entry.unwrap().path()) {
        if file.extension().is_some_and(|extension| extension != "py" && extension != "md") {
            assert_round_trip(&Index::of_input(file, &[]));
        }
    }
}

#[test]
fn values_at_the_edges_of_their_types_come_back() {
    let rows = json!([
        {"key": "11.0", "id": 1, "vector.x": "a", "zip": "007", "day": "2024-03-01", "na": "NA", "empty": "",
         "far": "0001-01-01T00:00:00Z", "fine": "2024-01-01T00:00:00.000000001Z", "both": "9999-12-31T23:59:59.999999999Z",
         "whole": 2.0, "big": i64::MIN, "real": [5e-324, 1.7976931348623157e308, "-inf", 0.1], "a=b;c": "[1, 2]",
         "pos": {"lat": 1, "lon": 2}, "shops": [{"lat": -90, "lon": 179.999999999}], "tags": ["b", "a", "b", ""],
         "body": "Straße \u{0} \"\n", "many": (0..40).map(|n| f64::from(n) + 0.5).collect::<Vec<_>>()},
        {"key": "12.0", "big": i64::MAX, "both": "2024-01-01T00:00:00Z", "tags": ["x|y"]},
    ]);
    let types = "day=text;whole=real;real=real:list;pos.lat=real;body=text:words:german;zip=text:stored;many=real:list;key=text";
    let flags = format!("in.jsonl --id key --vector vector --metric l2 --precision f16 --model m --type {types}");
    let folder = Folder::with("in.jsonl", lines(rows));
    folder.build(&format!("{flags} --field none=timestamp:list --field nowhere=geo")).succeeds();
    assert_round_trip(&folder.0);

    // A flag overrules the export's own.
    let other = Index::of_input(folder.0.beside("export.parquet"), &["--metric", "cosine", "--type", "body=skip"]);
    let about = other.serve().describe();
    assert!(about.metric() == fiber_proto::v1::Metric::Cosine && about.fields.iter().all(|field| field.name != "body"));
    fs::create_dir(folder.0.beside("parts")).unwrap();
    export(&folder.0, "parts/all.parquet").succeeds();
    assert_eq!(contents(&Index::of_input(folder.0.beside("parts"), &[]), &[], ""), contents(&folder.0, &[], ""));
    fs::write(folder.0.beside("_export.jsonl.flags.json"), r#"{"out": "elsewhere"}"#).unwrap();
    folder.refuses("export.jsonl", &["_export.jsonl.flags.json", "\"out\" is none of", "remove it"]);
}

#[test]
fn objects_stay_paired_through_shards_updates_and_a_filter() {
    let row = |n: usize| {
        let stores = json!([{"at": {"lat": n % 90, "lon": 2}, "since": "2024-03-01"}, {"left": n}]);
        let variants = json!([{"colour": "red", "sizes": [n]}, {}, {"size": {"eu": n % 3}, "stores": stores}]);
        let text = json!([{"a": n}, {"b": "x"}]).to_string();
        json!({"id": n, "n": n, "vector": [1, n], "variants": variants.as_array().unwrap()[..n % 4], "meta": {"parts": [{"p": n}]}, "raw": text})
    };
    let index = Index::of_points(&Vec::from_iter((0..200).map(row)), &["--shards", "2", "--type", "raw=json"]);
    let patch = index.write_lines("patch.jsonl", &Vec::from_iter((20..120).map(|n| json!({"id": n, "n": 0.5}))));
    let upsert = index.write_lines("new.jsonl", &Vec::from_iter((190..230).map(row)));
    let mut update = indexer();
    update.arg("update").arg(index.location()).arg("--patch").arg(patch).arg("--upsert").arg(upsert);
    update.args(["--delete-where", "n < 10"]).succeeds();
    assert_same(&index, &["variants", "meta.parts"], None);
    assert_same(&index, &["variants"], Some("ANY raw (a > 100 AND b IS NULL)"));
    let rebuilt = Index::of_input(index.beside("export.parquet"), &[]);
    assert_eq!(contents(&rebuilt, &[], "ANY raw (a > 100 AND b IS NULL)").1.len(), 2 * 129);
}

#[test]
fn a_list_with_loose_values_keeps_them_and_says_what_it_loses() {
    let folder = Folder::with("in.jsonl", lines(json!([{"v": [{"a": 1}, {"a": 2}]}, {"v.a": 3}])));
    folder.build("in.jsonl").succeeds();
    assert_round_trip(&folder.0);
    let said = export(&folder.0, "x.jsonl").output().unwrap().stderr;
    assert_says(&String::from_utf8(said).unwrap(), &["\"v\" holds values outside its objects"]);
}

#[test]
fn a_failed_export_leaves_the_file_as_it_was() {
    let folder = Folder::with("in.jsonl", lines(json!([{"n": 1}]))).and("out/x.parquet", "before");
    folder.build("in.jsonl").succeeds();
    let index = &folder.0;
    assert_says(&export(index, "x.csv").fails(), &["x.csv", ".parquet or .jsonl"]);
    assert_says(&export(index, "no/x.jsonl").fails(), &["cannot write", "no/x.jsonl"]);
    assert_says(&export(index, "out/x.parquet").args(["--where", " "]).fails(), &["--where is empty"]);
    assert_says(&export(index, "out/x.parquet").args(["--where", "m = 1"]).fails(), &["--where", "\"m\""]);
    assert_says(&export(index, "none.parquet").args(["--where", "n = 2"]).succeeds(), &["exported 0 points"]);
    folder.refuses("none.parquet", &["holds no points"]);

    let mut archive = fs::read(index.archive()).unwrap();
    let middle = archive.len() / 2;
    archive[middle..middle + 600].iter_mut().for_each(|byte| *byte ^= 1);
    fs::write(index.archive(), archive).unwrap();
    assert_says(&export(index, "out/x.parquet").fails(), &["index.fiber"]);
    assert_eq!(fs::read_dir(index.beside("out")).unwrap().count(), 1);
    assert_eq!(fs::read(index.beside("out/x.parquet")).unwrap(), b"before");
}
