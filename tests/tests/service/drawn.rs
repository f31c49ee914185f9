//! `fiber-searcher eval` on tests that it draws itself.

use std::collections::HashSet;
use std::fs;

use fiber_proto::v1::{CountRequest, Query, Strategy};
use fiber_tests::{Index, Run, Server, searcher};
use serde_json::{Value, json};

use crate::eval::row;
use crate::shop::{self, LISTS, SINGLES};

/// The table, and the tests.
fn draw(index: &Index, source: [&str; 2], flags: &[&str]) -> (String, Vec<Value>) {
    let saved = index.beside("drawn.jsonl");
    let table = searcher().arg("eval").args(source).args(flags).arg("--save-tests").arg(&saved).succeeds();
    (table, fs::read_to_string(saved).unwrap().lines().map(|line| line.parse().unwrap()).collect())
}

fn draw_here(index: &Index, flags: &[&str]) -> (String, Vec<Value>) {
    draw(index, ["--index", index.location().to_str().unwrap()], flags)
}

fn holds_at_its_query(server: &Server, test: &Value) -> bool {
    let r#where = format!("id = '{}' AND ({})", test["like_id"].as_str().unwrap(), test["where"].as_str().unwrap());
    server.count(CountRequest { r#where, ..Default::default() }).unwrap().count == 1
}

#[test]
fn tests_cover_every_bin_field_and_side_and_follow_their_seed() {
    let items = shop::items(3000);
    // Too little room for the values of a whole call's points.
    let server = shop::index(&items, "cosine").operate("--max-reply-bytes 40000");
    let index = &server.index;
    let (table, tests) = draw_here(index, &["--queries", "150"]);
    for bin in ["<0.1%", "0.1-1%", "1-5%", "5-20%", ">20%"] {
        assert_eq!(row(&table, bin)[1], "30", "{table}");
    }
    assert!(row(&table, "all")[2].parse::<f64>().unwrap() > 0.9 && !table.contains("no point to find"), "{table}");
    let filters = String::from_iter(tests.iter().map(|test| format!(" {} ", test["where"].as_str().unwrap())));
    let forms = [" AND ", " IN (", " BETWEEN ", "TIMESTAMP", "GEO_RADIUS", "GEO_BOX"];
    for word in SINGLES.into_iter().chain(LISTS).chain(forms) {
        assert!(filters.contains(word), "no filter has {word}");
    }
    assert!(!filters.contains(" id IN") && tests.iter().any(|test| test["where"] == ""), "{filters}");

    // A far query's best hit is far: the items of one theme have a cosine of about a half.
    let best_score = |side: &str| {
        let scores = tests.iter().filter(|test| test["side"] == side).map(|test| {
            assert_eq!(holds_at_its_query(&server, test), side == "near", "{test}");
            let like = shop::like(test["like_id"].as_str().unwrap(), Strategy::Exact);
            let query = Query { r#where: test["where"].as_str().unwrap().into(), ..like };
            server.search(query).unwrap().hits[0].score
        });
        let scores = Vec::from_iter(scores);
        assert!(scores.len() > 60, "{} are {side}", scores.len());
        scores.iter().sum::<f32>() / scores.len() as f32
    };
    assert!(best_score("near") > best_score("far") + 0.1);

    assert_eq!(draw(index, ["--server", &server.address], &["--queries", "150"]).1, tests);
    let mut again = searcher();
    again.arg("eval").arg("--index").arg(index.location()).arg("--tests").arg(index.beside("drawn.jsonl"));
    assert_eq!(row(&again.succeeds(), "all")[..3], row(&table, "all")[..3]);
    assert_ne!(draw_here(index, &["--queries", "5", "--seed", "1"]).1, tests[..5]);
}

#[test]
fn where_examines_one_filter_from_inside_and_outside() {
    let server = shop::index(&shop::items(300), "l2").serve();
    let flags =
        ["--where", "sale=true", "--queries", "40", "--strategy", "guided", "--max-hops", "2", "--jump-budget", "0"];
    let (table, tests) = draw(&server.index, ["--server", &server.address], &flags);
    assert!(tests.iter().all(|test| test["where"] == "sale = true"));
    assert_eq!(HashSet::<_>::from_iter(tests.iter().map(|test| &test["like_id"])).len(), 40);
    let inside = tests.iter().filter(|test| holds_at_its_query(&server, test)).count();
    assert!((15..=25).contains(&inside), "{inside}");
    assert!(row(&table, "all").ends_with(&["1.00", "2", "guided"]), "{table}");
    let stalls = row(&table, "  all");
    let shares: f64 = stalls[2..].iter().map(|share| share.trim_end_matches('%').parse::<f64>().unwrap()).sum();
    assert!(stalls[1] == "40" && (shares - 100.0).abs() < 0.2, "{table}");

    for (flags, words) in [
        ("--where stock>9999", "no point satisfies --where \"stock>9999\""),
        ("--where stok>1", "the nearest is \"stock\""),
        ("--where stock>", "--where: "),
        ("--where stock>1 --tests tests.jsonl", "cannot be used with"),
        ("--queries 0", "1..=100000"),
        ("--max-hops 5", "walk options do nothing"),
    ] {
        let said = searcher().args(["eval", "--server", &server.address]).args(flags.split(' ')).fails();
        assert!(said.contains(words), "{flags}: {said}");
    }
}

#[test]
fn an_index_with_no_fields_or_few_points_still_has_tests() {
    let bare = |count: u32| {
        Index::of_points(&Vec::from_iter((0..count).map(|n| json!({"vector": [n, 1]}))), &["--metric", "l2"])
    };
    let (table, tests) = draw_here(&bare(500), &["--queries", "40"]);
    for bin in ["0.1-1%", "1-5%", "5-20%", ">20%"] {
        assert_eq!(row(&table, bin)[1], "10", "{table}");
    }
    assert!(
        tests
            .iter()
            .map(|test| test["where"].as_str().unwrap())
            .all(|text| text.is_empty() || text.starts_with("id IN"))
    );

    let (table, tests) = draw_here(&bare(3), &[]);
    assert!(tests.len() == 3 && row(&table, "all")[..3] == ["all", "3", "1.000"], "{table}");
    assert!(draw_here(&bare(1), &[]).0.contains("no point to find: 1"));
}

#[test]
fn each_kind_of_hard_query_is_held_to_the_least_recall_by_itself() {
    let index = shop::index(&shop::items(3000), "cosine");
    let eval = |flags: &str| {
        let mut command = searcher();
        command.args(["eval", "--queries", "100", "--min-recall", "0.9", "--index"]).arg(index.location());
        command.args(flags.split_whitespace()).output().unwrap()
    };
    let passed = eval("");
    let table = String::from_utf8(passed.stdout).unwrap();
    assert!(passed.status.success(), "{table}");
    assert_eq!([row(&table, "  blends")[1], row(&table, "  strangers")[1], row(&table, "  remote")[2]], ["20"; 3]);

    // So narrow a beam finds little for a query that lies near no point.
    let refused = eval("--strategy beam --beam-width 1 --jump-budget 0");
    let said = String::from_utf8(refused.stderr).unwrap();
    assert!(!refused.status.success() && said.contains("for strangers") && said.contains("for blends"), "{said}");
}
