//! What a user can ask of a search by text, and what is refused.

use fiber_proto::tonic::Code;
use fiber_proto::v1::{BatchSearchRequest, CountRequest, Query, Strategy};
use fiber_tests::{Index, Run, indexer, searcher, wait_until};
use serde_json::{Value, json};

const TEXTS: [&str; 7] = [
    "error E0382: borrow of a moved value",
    "how to fix a leaking tap",
    "no error in mem: err",
    "returns ERR_NO_MEM if the pool is empty",
    "fixed in v1.3.2",
    "broken since v1.2.3, and not fixed",
    "デジタルカメラの選び方",
];

fn manual(flags: &[&str]) -> Index {
    let point = |(at, text)| json!({"id": at, "vector": [1, at], "text": text, "page": at});
    Index::of_points(&Vec::from_iter(TEXTS.iter().enumerate().map(point)), flags)
}

fn by_text(text: &str) -> Query {
    Query { text: text.into(), ..Default::default() }
}

#[test]
fn identifiers_and_any_script_are_found_and_no_text_is_syntax() {
    let server = manual(&["--type", "text=text:words:english"]).serve();
    let cases = [
        ("E0382 borrowing", "0"),
        ("ERR_NO_MEM", "3"),
        ("v1.2.3", "5"),
        ("カメラ", "6"),
        ("\"leaks\" AND -(tap* OR", "1"),
    ];
    let queries = Vec::from_iter(cases.iter().map(|(text, _)| by_text(text)));
    let answers = server.batch_search(BatchSearchRequest { queries, ..Default::default() }).unwrap().answers;
    assert_eq!(Vec::from_iter(answers.iter().map(|answer| &answer.hits[0].id)), cases.map(|(_, id)| id));
    assert_eq!(server.hits(by_text("?! unheard")), []);
    assert_eq!(server.hits(Query { vector: vec![1.0, 2.0], ..by_text("?!") })[0].id, "2");
    assert_eq!(server.describe().fields.iter().find(|field| field.word_index).unwrap().word_analysis, "english");
}

#[test]
fn a_bad_request_names_the_way_out() {
    let named = |name: &str, weight| Query { text_fields: [(name.to_owned(), weight)].into(), ..by_text("a") };
    let many = Vec::from_iter((0..1025).map(|word| word.to_string())).join(" ");
    let cases = [
        (named("page", 1.0), "--type \"page\"=text:words"),
        (named("txt", 1.0), "\"text\""),
        (named("text", f32::NAN), "from 0.001 to 1000"),
        (by_text(&many), "1025 distinct words: give 1024"),
        (by_text(&"a".repeat(20_000)), "16384"),
        (Query { text_weight: Some(0.3), ..by_text("a") }, "give a vector"),
        (Query { text_weight: Some(1.5), vector: vec![1.0; 2], ..by_text("a") }, "from 0 to 1"),
        (Query { fusion: 9, ..by_text("a") }, "fusion is 9"),
        (Query { strategy: Strategy::Guided.into(), vector: vec![1.0; 2], ..by_text("a") }, "by a vector alone"),
        (Query { vector: vec![1.0; 3], ..by_text("a") }, "3 dimensions"),
    ];
    for shards in ["1", "2"] {
        let (server, plain) =
            (manual(&["--type", "text=text:words", "--shards", shards]).serve(), manual(&["--shards", shards]).serve());
        let refusals = cases.iter().map(|(query, words)| (server.search(query.clone()), *words));
        for (outcome, words) in refusals.chain([(plain.search(by_text("a")), "--type FIELD=text:words")]) {
            let status = outcome.unwrap_err();
            assert!(status.code() == Code::InvalidArgument && status.message().contains(words), "{status}");
        }
    }
    let index = manual(&[]);
    for (flag, words) in [
        ("text:words:klingon", "english, esperanto"),
        ("text:french", "text:words:french"),
        ("words:dutch:french", "one language"),
    ] {
        let said = index.build().arg(index.beside("points.jsonl")).args(["--type", &format!("text={flag}")]).fails();
        assert!(said.contains(words), "{said}");
    }
}

#[test]
fn an_update_can_add_or_change_a_word_index_and_a_compaction_stores_it() {
    let index = manual(&["--type", "text=text:words"]);
    let upsert = |text: &str, flags: &[&str]| {
        let rows = index.write_lines("new.jsonl", &[json!({"id": text, "vector": [2, 1], "text": text})]);
        indexer().arg("update").arg(index.location()).arg("--upsert").arg(rows).args(flags).succeeds();
    };
    upsert("it leaks", &["--type", "text=text:words:english"]);
    upsert("leaked", &[]);
    let before = index.serve().hits(by_text("leak"));
    assert_eq!(Vec::from_iter(before.iter().map(|hit| &hit.id)), ["leaked", "it leaks", "1"]);
    indexer().arg("compact").arg(index.location()).succeeds();
    assert!(indexer().arg("inspect").arg(index.location()).succeeds().contains("(word index, english)"));
    assert_eq!(index.serve().hits(by_text("leak")), before);
    indexer().arg("update").arg(index.location()).args(["--delete-where", "text MATCHES 'leak'"]).succeeds();
    assert_eq!(index.serve().count(CountRequest::default()).unwrap().count, 6);
}

#[test]
fn a_hybrid_search_is_audited_and_its_work_is_counted() {
    let server = manual(&["--type", "text=text:words"]).operate("--audit-share 1");
    server.hits(by_text("tap"));
    server.hits(Query { vector: vec![1.0, 0.0], ..by_text("tap") });
    wait_until("the hybrid search is audited", || server.metric("fiber_audit_recall_count") > 0.0);
    assert_eq!(server.metric("fiber_audit_recall_sum"), 1.0);
    assert!(server.metric(r#"fiber_search_work_total{index="default",unit="postings""#) >= 2.0);
}

#[test]
fn the_command_line_searches_and_evaluates_by_text() {
    let index = manual(&["--type", "text=text:words"]);
    let command = |name: &str| {
        let mut command = searcher();
        command.args([name, "--index"]).arg(index.location());
        command
    };
    let said = command("query").args(["--text", "moved value", "--like", "1", "--text-fields", "text=2"]).succeeds();
    assert!(said.contains("by vector") && said.contains("ranked by BM25"), "{said}");
    let plot = index.beside("plot.svg");
    let said = command("query").args(["--text", "tap <b>", "--json", "--plot"]).arg(&plot).succeeds();
    let found: Value = serde_json::from_str(&said).unwrap();
    assert_eq!((&found["hits"][0]["id"], &found["summary"]["steps"][0]["method"]), (&json!("1"), &json!("text")));
    assert!(std::fs::read_to_string(plot).unwrap().contains("tap &lt;b&gt;"));

    let tests = index.write_lines("tests.jsonl", &[json!({"text": "tap"}), json!({"text": "pool", "query": [1, 0]})]);
    let results = index.beside("results.jsonl");
    command("eval")
        .args(["--min-recall", "1", "-k", "1", "--tests"])
        .arg(&tests)
        .arg("--results")
        .arg(&results)
        .succeeds();
    let results = std::fs::read_to_string(results).unwrap();
    assert!(results.lines().zip(["[\"1\"]", "[\"3\"]"]).all(|(line, ids)| line.contains(ids)), "{results}");
    assert!(
        command("eval")
            .arg("--tests")
            .arg(tests)
            .arg("--report")
            .arg(index.beside("r.html"))
            .fails()
            .contains("has a text")
    );
}
