//! The cases that fix what filter text means.

use std::fs;

use fiber_proto::tonic::Code;
use fiber_proto::v1::{CountRequest, Query};
use fiber_tests::{Index, repository};
use serde_json::{Value, json};

use crate::shop::{COMPLETE, assert_refused};

#[test]
fn every_filter_case_holds_over_grpc() {
    check("points.jsonl", &[], "filters.jsonl", 57);
}

#[test]
fn every_catalogue_case_holds_with_and_without_a_word_index() {
    check("catalogue.jsonl", &[], "catalogue-filters.jsonl", 35);
    check("catalogue.jsonl", &["--type", "title=text:words;tags=text:list:words"], "catalogue-filters.jsonl", 35);
}

#[test]
fn every_word_case_holds() {
    let cases = fs::read_to_string(repository().join("tests/cases/words.jsonl")).unwrap();
    let cases = Vec::from_iter(cases.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()));
    assert_eq!(cases.len(), 13);
    // Each case has a field of its own, and another without a word index.
    let (mut points, mut types) = (Vec::new(), Vec::new());
    for (at, case) in cases.iter().enumerate() {
        types.push(format!("t{at}={};plain{at}=text", case["type"].as_str().unwrap()));
        for (side, text) in ["match", "miss"]
            .iter()
            .flat_map(|side| case[side].as_array().unwrap().iter().map(move |text| (side, text)))
        {
            points.push(
                json!({"vector": [1, points.len()], "side": side, format!("t{at}"): text, format!("plain{at}"): text}),
            );
        }
    }
    let server = Index::of_points(&points, &["--type", &types.join(";")]).serve();
    for (at, case) in cases.iter().enumerate() {
        let test = &case["where"].as_str().unwrap()[1..];
        for field in ["t", "plain"].into_iter().filter(|&field| field == "t" || case["type"] == "text:words") {
            let count = |side| {
                let r#where = format!("side = '{side}' AND {field}{at}{test}");
                server.count(CountRequest { r#where, ..Default::default() }).unwrap().count as usize
            };
            assert_eq!(
                [count("match"), count("miss")],
                [case["match"].as_array().unwrap().len(), 0],
                "{field}: {case}"
            );
        }
    }
}

fn check(points: &str, flags: &[&str], cases: &str, count: usize) {
    let folder = repository().join("tests/cases");
    let server = Index::of_input(folder.join(points), flags).serve();
    let cases = fs::read_to_string(folder.join(cases)).unwrap();
    assert_eq!(cases.lines().count(), count);
    for line in cases.lines() {
        let case: Value = serde_json::from_str(line).unwrap();
        let texts = |key: &str| case[key].as_array().map(|all| Vec::from_iter(all.iter().filter_map(Value::as_str)));
        let text = case["where"].as_str().unwrap();
        let query = Query { vector: vec![1.0; 4], r#where: text.into(), ..Default::default() };
        let count = server.count(CountRequest { r#where: text.into(), ..Default::default() });
        let Some(expected) = texts("ids") else {
            for name in texts("error_names").unwrap() {
                assert_refused(server.search(query.clone()), Code::InvalidArgument, name);
                assert_refused(count.clone(), Code::InvalidArgument, name);
            }
            continue;
        };
        assert_eq!(count.expect(text).count, expected.len() as u64, "{text}");
        for strategy in COMPLETE {
            let found = server.search(Query { strategy: strategy.into(), ..query.clone() }).expect(text);
            let mut ids = found.ids();
            ids.sort_unstable();
            assert_eq!(ids, expected, "{text} with {strategy:?}");
        }
    }
}
