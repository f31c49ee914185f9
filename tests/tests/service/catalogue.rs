//! Word indexes and lists of objects: what is returned, what is hidden, and what is refused.

use fiber_proto::tonic::Code;
use fiber_proto::v1::{CountRequest, GetPointsRequest};
use fiber_tests::{Index, Run, Server, indexer, repository, searcher};
use serde_json::{Value, json};

use crate::shop::assert_refused;

fn catalogue(flags: &[&str]) -> Index {
    Index::of_input(repository().join("tests/cases/catalogue.jsonl"), flags)
}

fn count(server: &Server, text: &str) -> Result<u64, fiber_proto::tonic::Status> {
    Ok(server.count(CountRequest { r#where: text.into(), ..Default::default() })?.count)
}

/// The fields of one point, as `query --json` prints them.
fn shown(index: &Index, id: &str, fields: &str) -> Value {
    let mut query = searcher();
    query.args(["query", "--json", "--vector", "1,0,0,0", "--fields", fields, "--where", &format!("id = '{id}'")]);
    serde_json::from_str::<Value>(&query.arg("--index").arg(index.location()).succeeds()).unwrap()["hits"][0]["fields"]
        .take()
}

fn update(index: &Index, flags: &[&str], rows: &[Value]) -> String {
    let upsert = index.write_lines("upsert.jsonl", rows);
    indexer().arg("update").arg(index.location()).arg("--upsert").arg(upsert).args(flags).succeeds()
}

#[test]
fn a_list_gives_whole_objects_and_a_star_its_flat_members() {
    for flags in [&[][..], &["--shards", "2"]] {
        let index = catalogue(flags);
        let variants = json!([{"colour": "green"}, {"colour": "red", "stock": 2}]);
        assert_eq!(shown(&index, "c", "variants"), json!({"variants": variants}));
        assert_eq!(shown(&index, "d", "variants"), json!({}));
        let flat = json!({"title": "Re\u{301}sume\u{301} and report (annual)", "in_stock": true, "variants.colour": ["green", "red"], "variants.stock": [2]});
        assert_eq!(shown(&index, "c", "*"), flat);
    }
}

#[test]
fn objects_keep_their_shape_through_gaps_updates_and_compaction() {
    let shops = json!([
        {"id": 7, "stock": "n/a", "place": {"lat": 1.0, "lon": 2.0}, "sizes": [3], "box": {"w": 1}},
        {},
        {"id": 8, "stock": 5, "staff": [{"name": "x"}, {"age": 30}], "sizes": []}
    ]);
    let index = Index::of_points(&[json!({"id": "a", "vector": [1, 0, 0, 0], "shops": shops})], &[]);
    update(&index, &[], &[json!({"id": "b", "vector": [1, 1, 0, 0], "shops": {"id": 9, "new": true}})]);
    update(
        &index,
        &[],
        &[
            json!({"id": "c", "vector": [1, 2, 0, 0], "shops": []}),
            json!({"id": "d", "vector": [1, 3, 0, 0], "shops": [{"id": 7}, {"stock": 5}]}),
        ],
    );
    update(&index, &[], &[json!({"id": "e", "vector": [1, 4, 0, 0], "shops": [{"id": 7, "stock": 5}]})]);
    indexer()
        .arg("update")
        .arg(index.location())
        .args(["--delete-where", "ANY shops (id = 7 AND stock = 5)"])
        .succeeds();
    for _ in 0..2 {
        let expected = json!([
            {"id": 7, "place": {"lat": 1.0, "lon": 2.0}, "sizes": [3], "box.w": 1},
            {},
            {"id": 8, "stock": 5, "staff": [{"name": "x"}, {"age": 30}]}
        ]);
        assert_eq!(shown(&index, "a", "shops")["shops"], expected);
        assert_eq!(shown(&index, "b", "shops")["shops"], json!([{"id": 9, "new": true}]));
        let server = index.serve();
        assert_eq!(count(&server, "TRUE").unwrap(), 4);
        assert_eq!(count(&server, "ANY shops (ANY staff (name = 'x' AND age = 30))").unwrap(), 0);
        assert_eq!(count(&server, "ANY shops.staff (age = 30) AND ANY shops (shops.id = 8)").unwrap(), 1);
        indexer().arg("compact").arg(index.location()).succeeds();
    }
}

#[test]
fn an_index_without_the_pairing_says_to_rebuild_even_after_an_update() {
    let index = Index::of_points(&[json!({"id": "a", "vector": [1, 0], "shops.city": ["x", "y"]})], &[]);
    update(&index, &[], &[json!({"id": "b", "vector": [1, 1], "shops": [{"city": "x"}]})]);
    let server = index.serve();
    assert_eq!(count(&server, "shops.city = 'x'").unwrap(), 2);
    assert_refused(count(&server, "ANY shops (city = 'x')"), Code::InvalidArgument, "rebuild");
    let request = GetPointsRequest { ids: vec!["a".into()], fields: vec!["shops".into()], ..Default::default() };
    assert_refused(server.get_points(request), Code::InvalidArgument, "rebuild");
}

#[test]
fn a_word_index_is_used_hidden_and_kept_by_a_rebuild() {
    let index = catalogue(&["--type", "title=text:words"]);
    let rebuild =
        |flags: &[&str]| index.build().arg(repository().join("tests/cases/catalogue.jsonl")).args(flags).succeeds();
    assert!(rebuild(&["--check"]).contains("word index"));
    let fields = index.serve().describe().fields;
    let names = Vec::from_iter(fields.iter().map(|field| (field.name.as_str(), field.word_index)));
    let others = ["in_stock", "like", "tags", "variants.colour", "variants.stock"].map(|name| (name, false));
    assert_eq!(names, [&[("title", true)], &others[..]].concat());
    let stores_words = || indexer().arg("inspect").arg(index.location()).succeeds().contains("words of \"title\"");
    assert!(stores_words());
    assert_refused(count(&index.serve(), "`\0words\0title` = 'x'"), Code::InvalidArgument, "no field");
    rebuild(&["--type", "title=text"]);
    assert!(!stores_words());
}

#[test]
fn limits_and_near_misses_name_the_way_out() {
    let server = catalogue(&[]).serve();
    let words =
        |count: usize| format!("title MATCHES '{}'", String::from_iter((0..count).map(|word| format!("w{word} "))));
    let pattern = |chars: usize| format!("title LIKE '{}'", "é".repeat(chars));
    let tests = |count: usize| vec!["title LIKE 'x'"; count].join(" OR ");
    for within in [words(64), pattern(256), tests(1000)] {
        assert_eq!(count(&server, &within).unwrap(), 0);
    }
    for (text, said) in [
        (words(65), "64 at most"),
        (pattern(257), "256 characters"),
        (tests(1001), "more than 1000"),
        (["ANY variants (TRUE)"; 65].join(" AND "), "more than 64"),
        ("title LIKE 'x!' ESCAPE '!'".into(), "ends in its escape"),
        ("title LIKE 'x' ESCAPE '!!'".into(), "one character"),
        (format!("{}stock = 1{}", "ANY variants (".repeat(33), ")".repeat(33)), "32 levels"),
    ] {
        assert_refused(count(&server, &text), Code::InvalidArgument, said);
    }
    for name in ["id", "vector"] {
        let request = GetPointsRequest { ids: vec!["a".into()], fields: vec![name.into()], ..Default::default() };
        assert_refused(server.get_points(request), Code::InvalidArgument, "The id always comes, and with_vector");
    }
}

#[test]
fn no_new_keyword_takes_a_name_away() {
    let point = json!({"vector": [1], "any": true, "matches": [{"ilike": "x"}], "escape": 1, "contains": "y"});
    let server = Index::of_points(&[point], &[]).serve();
    let text =
        "any IN (true) AND any AND (escape = 1) AND ANY matches (ilike ILIKE 'X') AND contains CONTAINS ANY ('y')";
    assert_eq!(count(&server, text).unwrap(), 1);
}
