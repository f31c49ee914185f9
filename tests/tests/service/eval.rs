//! `fiber-searcher eval`, on tests whose recall is known beforehand.

use std::fs;

use fiber_tests::{Index, Run, searcher};
use serde_json::{Value, json};

/// Point `n` lies at `n` on a line, so the neighbours of the origin come in order.
fn line() -> Index {
    let point = |n: u32| json!({"id": n, "vector": [n, 1], "n": n, "odd": n % 2 == 1});
    Index::of_points(&Vec::from_iter((0..2000).map(point)), &["--metric", "l2"])
}

pub fn row<'a>(table: &'a str, bin: &str) -> Vec<&'a str> {
    table.lines().find(|line| line.starts_with(bin)).expect(table).split_whitespace().collect()
}

#[test]
fn recall_is_reported_by_bin_and_results_in_order() {
    let server = line().serve();
    let index = &server.index;
    let either = json!({"or": [{"n": {"match": {"value": 5}}}, {"n": {"range": {"gt": 6, "lte": 9}}}]});
    let tests = [
        json!({"query": [0, 1], "where": "n = 7", "closest_ids": ["7"]}),
        json!({"query": [0, 1], "where": "n < 0"}),
        // One of the four is wrong, and the fifth is past k.
        json!({"query": [0, 1], "conditions": either, "closest_ids": [5, 7, 8, 99, 9], "closest_scores": [5, 7, 8, 99, 99]}),
        // Too few neighbours for k, so the exact search gives the truth.
        json!({"query": [0, 1], "conditions": {"and": [{"odd": {"match": {"value": true}}}, {"n": {"range": {"lt": 100}}}]}, "closest_ids": [98]}),
        json!({"like_id": 0, "conditions": null}),
    ];
    let (tests, results, location) =
        (index.write_lines("tests.jsonl", &tests), index.beside("results.jsonl"), index.location());
    for source in [["--index", location.to_str().unwrap()], ["--server", &server.address]] {
        let mut eval = searcher();
        eval.arg("eval").args(source).args(["--k", "4", "--target-recall", "1", "--tests"]).arg(&tests);
        let table = eval.arg("--results").arg(&results).succeeds();
        for expected in [
            ["<0.1%", "2", "1.000"],
            ["0.1-1%", "1", "0.750"],
            ["1-5%", "1", "1.000"],
            [">20%", "1", "1.000"],
            ["all", "5", "0.938"],
        ] {
            assert_eq!(row(&table, expected[0])[..3], expected, "{table}");
        }
        assert!(
            table.contains("recall@4") && table.contains("no point to find: 1") && !table.contains("hops"),
            "{table}"
        );

        let lines: Vec<Value> =
            fs::read_to_string(&results).unwrap().lines().map(|line| line.parse().unwrap()).collect();
        let ids = json!([["7"], [], ["5", "7", "8", "9"], ["1", "3", "5", "7"], ["1", "2", "3", "4"]]);
        assert_eq!(Value::from_iter(lines.iter().map(|line| line["ids"].clone())), ids);
        assert!(lines.iter().all(|line| line["micros"].as_f64().unwrap() > 0.0));
    }

    let broad = index.write_lines("broad.jsonl", &[json!({"like_id": 500})]);
    let mut walked = searcher();
    walked.args("eval --strategy guided --k 1500 --max-hops 3 --jump-budget 1 --index".split(' ')).arg(&location);
    let table = walked.arg("--tests").arg(broad).succeeds();
    assert!(row(&table, "all").ends_with(&["2.00", "6", "guided"]), "{table}");
}

#[test]
fn a_live_searcher_is_measured_under_each_kind_of_load() {
    let server = line().operate("");
    let tests = Vec::from_iter((0..30).map(|n| json!({"query": [10 * n, 1], "closest_ids": [10 * n]})));
    let (tests, results) = (server.index.write_lines("tests.jsonl", &tests), server.index.beside("results.jsonl"));
    let eval = |flags: &str| {
        let mut eval = searcher();
        eval.args(["eval", "--server", &server.address, "--k", "1", "--strategy", "exact", "--tests"]).arg(&tests);
        eval.args(flags.split(' '));
        eval
    };
    for flags in ["--concurrency 4", "--concurrency 2 --batch 7", "--rate 1000 --deadline 5m"] {
        let table = eval(flags).arg("--results").arg(&results).succeeds();
        assert!(row(&table, "all")[..3] == ["all", "30", "1.000"] && table.contains("30 queries answered"), "{table}");
        let lines = fs::read_to_string(&results).unwrap();
        let ids = lines.lines().map(|line| line.parse::<Value>().unwrap()["ids"].take());
        assert!(ids.eq((0..30).map(|n| json!([(10 * n).to_string()]))), "{lines}");
    }
    assert_eq!(server.metric(r#"fiber_requests_total{code="OK",method="BatchSearch"}"#), 5.0);
    let table = eval("--rate 500 --duration 200ms").succeeds();
    assert!(table.contains("100 queries answered"), "{table}");
}

#[test]
fn a_bad_test_is_named_by_its_line() {
    let index = Index::of_points(&[json!({"id": 0, "vector": [1, 1], "n": 1})], &[]);
    let tests = index.beside("tests.jsonl");
    let eval = |more: &[&str]| {
        searcher().arg("eval").arg("--index").arg(index.location()).arg("--tests").arg(&tests).args(more).fails()
    };
    assert!(eval(&[]).contains("cannot read the tests"));
    for (line, words) in [
        (r#"{"query": [0, 1]"#, "not a JSON object"),
        (r#"{"where": "n = 1"}"#, "exactly one of `query`"),
        (r#"{"query": [0, "1"]}"#, "value 2 of `query`"),
        (r#"{"query": [0, 1, 2]}"#, "3 dimensions"),
        (r#"{"query": [0, 1], "filter": "n = 1"}"#, "\"filter\" is no key"),
        (r#"{"query": [0, 1], "side": "left"}"#, "`side` is \"left\""),
        (r#"{"query": [0, 1], "where": "m = 1"}"#, "no field \"m\""),
        (r#"{"query": [0, 1], "conditions": {"not": []}}"#, "`conditions` must be"),
        (r#"{"query": [0, 1], "conditions": {"and": [{"n": {"range": {"ge": 1}}}]}}"#, "the condition on \"n\""),
        (r#"{"query": [0, 1], "closest_ids": [0], "closest_scores": [1, 2]}"#, "1 closest_ids have 2"),
    ] {
        fs::write(&tests, format!("\u{feff}{{\"query\": [1, 0]}}\r\n\r\n{line}\r\n")).unwrap();
        let said = eval(&[]);
        assert!(said.contains("tests.jsonl\", line 3: ") && said.contains(words), "{line}: {said}");
    }
    fs::write(&tests, "{\"like_id\": 0}").unwrap();
    assert!(eval(&["--results", tests.to_str().unwrap()]).contains("would overwrite"));
    assert!(eval(&["--k", "0"]).starts_with("error: k is 0"));
    fs::write(&tests, "").unwrap();
    assert!(eval(&[]).contains("holds no tests"));
}
