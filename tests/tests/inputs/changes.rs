//! An update's few rows are read as the build's were.

use std::fs;
use std::process::Command;

use fiber_proto::v1::{Query, Strategy};
use fiber_tests::{Run, indexer, repository};
use serde_json::{Value, json};

use crate::indexed::{Folder, Indexed, assert_says, lines, table};

impl Folder {
    pub fn update(&self, arguments: &str) -> Command {
        let mut command = indexer();
        command.current_dir(self.0.beside("")).args(["update", "index"]).args(arguments.split_whitespace());
        command
    }

    /// The ids that a filter selects, in order.
    #[track_caller]
    pub fn select(&self, filter: &str) -> Vec<String> {
        let server = self.0.serve();
        let vector = vec![1.0; server.describe().dimensions as usize];
        let strategy = Strategy::Exact.into();
        let query = Query { vector, r#where: filter.into(), k: Some(1000), strategy, ..Default::default() };
        let mut ids = Vec::from_iter(server.hits(query).into_iter().map(|hit| hit.id));
        ids.sort();
        ids
    }
}

/// A folder whose index has been built from the file `a`, with a file `b` beside it.
#[track_caller]
fn built(first: impl AsRef<[u8]>, flags: &str, second: impl AsRef<[u8]>) -> Folder {
    let folder = Folder::with("a", first).and("b", second);
    folder.build(&format!("a {flags}")).succeeds();
    folder
}

#[track_caller]
fn upserted(folder: &Folder, flags: &str) -> Indexed {
    folder.update(&format!("--upsert b {flags}")).succeeds();
    Indexed::of(&folder.0)
}

fn in_windows_1250(text: &str) -> Vec<u8> {
    let letters = [('Ł', 0xa3), ('ó', 0xf3), ('ź', 0x9f), ('ő', 0xf5), ('Ó', 0xd3)];
    let byte = |letter| letters.iter().find(|(other, _)| *other == letter).map(|&(_, byte)| byte);
    text.chars().map(|letter| if letter.is_ascii() { letter as u8 } else { byte(letter).unwrap() }).collect()
}

#[test]
fn every_change_case_holds() {
    let cases = fs::read_to_string(repository().join("tests/cases/changes.jsonl")).unwrap();
    assert_eq!(cases.lines().count(), 22);
    fn words(list: &Value) -> Vec<&str> {
        list.as_array().unwrap().iter().map(|word| word.as_str().unwrap()).collect()
    }
    for case in cases.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()) {
        let mut folder = Folder::with("empty", "");
        for (name, text) in case["files"].as_object().unwrap() {
            let text = text.as_str().unwrap();
            folder = folder.and(name, if case["encoding"] == "cp1250" { in_windows_1250(text) } else { text.into() });
        }
        let mut steps = Vec::from_iter(case["steps"].as_array().unwrap().iter().map(|step| {
            let mut command = indexer();
            command.current_dir(folder.0.beside("")).args(words(step));
            command
        }));
        let mut last = steps.pop().unwrap();
        steps.iter_mut().for_each(|step| drop(step.succeeds()));
        if case["error_names"].is_array() {
            let before = folder.0.version();
            assert_says(&last.fails(), &words(&case["error_names"]));
            assert_eq!(folder.0.version(), before);
        } else {
            last.succeeds();
            assert_eq!(folder.select(case["where"].as_str().unwrap()), words(&case["ids"]), "{}", case["why"]);
        }
    }
}

#[test]
fn an_id_with_a_fraction_overwrites_no_other() {
    let folder = built("id,t,vector\n3,old,[1 0]\nx,old,[1 1]\n", "", "id,t,vector\n3.0,new,[1 0]\n");
    assert_says(&folder.update("--upsert b --check").fails(), &["\"3.0\"", "twin of \"3\""]);
    assert_eq!(upserted(&folder, "").field("t").1, json!(["old", "new", "old"]));
}

#[test]
fn twins_are_found_on_any_shard_and_other_new_ids_pass() {
    let ids = ["007", "0a0b-0c", "Mixed", "4001234567891", "5.00123E+12", "1-23", "a", "b", "c", "d", "e", "f"];
    let folder = built(table(&[("id", &ids)]), "--shards 3", "");
    let twins = [
        ("7", "007"),
        ("0A0B0C", "0a0b-0c"),
        ("mIXED", "Mixed"),
        ("4,00123E+12", "4001234567891"),
        ("5001234567892", "5.00123E+12"),
    ];
    for (id, stored) in twins {
        fs::write(folder.0.beside("b"), table(&[("id", &[id])])).unwrap();
        assert_says(&folder.update("--upsert b --check").fails(), &[&format!("{id:?}"), &format!("{stored:?}")]);
    }
    let folder = folder.and("b", table(&[("id", &["12-3", "70", "7", "4e12"])])).and("gone", "007\n");
    folder.update("--upsert b --delete gone --check").succeeds();
    let folder = folder.and("gone", "a\nMIXED\n").and("unknown", "x\ny\n");
    assert_says(&folder.update("--delete gone --check").fails(), &["\"MIXED\"", "\"Mixed\""]);
    assert_says(&folder.update("--delete unknown --check").fails(), &["any of the ids to delete", "\"x\""]);
}

#[test]
fn a_line_to_delete_is_first_an_id_as_it_stands() {
    let ids = json!([{"id": "id"}, {"id": "\"a\""}, {"id": "a"}, {"id": "b"}, {"id": "c,d"}, {"id": "e"}, {"id": "f"}]);
    let folder = built(lines(ids), "", "\"a\"\n \"b\" \n{\"id\": \"e\"}\n").and("c", "name;ID\nx;c,d\n");
    assert_says(&folder.update("--delete b").succeeds(), &["3 deleted; 0 unknown"]);
    assert_says(&folder.update("--delete c").succeeds(), &["1 deleted; 0 unknown"]);
    assert_eq!(folder.select(""), ["a", "f", "id"]);
}

#[test]
fn the_order_of_dates_and_the_vectors_column_are_remembered() {
    let first = "id,day,features\na,12/31/2024,[1.5 0]\n";
    let folder = built(first, "", "id,day,features,vector\nb,01/02/2024,[0 1.5],[7 7]\n");
    let index = upserted(&folder, "");
    assert_eq!(index.field("day").1[1], "2024-01-02T00:00:00Z");
    assert_eq!(folder.select("vector = 7"), ["b"]);
    let folder = folder.and("b", "id,day,features\nc,31/12/2024,[0 1.5]\n");
    assert_says(&folder.update("--upsert b").fails(), &["another order", "--type day=timestamp:dmy"]);
    upserted(&folder, "--type day=timestamp:dmy");
    assert_eq!(
        upserted(&folder.and("b", "id,day,features\nd,03/04/2024,[0 1.5]\n"), "").field("day").1[3],
        "2024-03-04T00:00:00Z"
    );
}

#[test]
fn another_writer_need_not_follow_the_build() {
    let first = in_windows_1250("id;t;p;vector\na;Łódź;1,5;[1 0]\n");
    let folder = built(first, "--encoding windows-1250", "id,t,p,vector\nb,Győr,2.5,[1 0]\n");
    assert_eq!(upserted(&folder, "").points["b"], json!({"t": "Győr", "p": 2.5, "vector": [1.0, 0.0]}));
    // Both of these could be read in two ways.
    let folder =
        folder.and("b", "id,p,vector\nc,1.250,[1 0]\n").and("c", in_windows_1250("id;t;vector\nc;PÓŁ;[1 0]\n"));
    assert_says(&folder.update("--upsert b").fails(), &["decimal-point", "decimal-comma"]);
    assert_says(&folder.update("--upsert c").fails(), &["--encoding windows-1250", "--encoding utf-8"]);
}

#[test]
fn vectors_may_be_bytes_again_or_plain() {
    let rows = "{\"id\": \"b\", \"vector\": \"AAAAQAAAgD8=\"}\n{\"id\": \"c\", \"vector\": [3, 4]}\n";
    let folder = built("{\"id\": \"a\", \"vector\": \"AACAPwAAAEA=\"}", "--vector-bytes f32", rows);
    let vectors = Vec::from_iter(upserted(&folder, "").points.into_values().map(|point| point["vector"].clone()));
    assert_eq!(json!(vectors), json!([[1.0, 2.0], [2.0, 1.0], [3.0, 4.0]]));
}

#[test]
fn a_widened_field_is_real_everywhere() {
    let first = json!([{"id": "a", "n": -5, "v": [{"n": 1}], "big": (1i64 << 53) + 1}, {"id": "b", "n": 20}, {"id": "c", "n": 7}]);
    let folder = built(lines(first), "", lines(json!([{"id": "d", "n": 6.5, "v": [{"n": 0.5}]}])));
    assert_eq!(upserted(&folder, "").field("n"), ("real", json!([-5.0, 20.0, 7.0, 6.5])));
    folder.update("--delete-where n=20").succeeds();
    for _ in 0..2 {
        assert_eq!([folder.select("n > 6"), folder.select("ANY v (n < 1.5)")], [["c", "d"], ["a", "d"]]);
        assert_eq!(folder.0.serve().describe().fields.iter().find(|field| field.name == "n").unwrap().present, 3);
        indexer().arg("compact").arg(folder.0.location()).succeeds();
    }
    let folder = folder.and("b", lines(json!([{"id": "e", "big": 0.5}])));
    assert_says(&folder.update("--upsert b").fails(), &["\"big\"", "9007199254740993"]);
}

#[test]
fn the_flag_that_an_error_advises_is_accepted() {
    let first = json!([{"id": "a", "n": 1, "told": 1, "one": "x", "at": "x", "kept": ["x"]}]);
    let folder = built(lines(first), "--type told=integer;kept=stored", "");
    let rows =
        [json!({"n": "many"}), json!({"told": 1.5}), json!({"one": ["x", "y"]}), json!({"at": {"lat": 1, "lon": 2}})];
    let texts = rows.map(|mut row| {
        row["id"] = json!("b");
        lines(json!([row]))
    });
    for text in texts.into_iter().chain(["id,kept,vector\nb,x|y,[1 0]\n".into()]) {
        fs::write(folder.0.beside("b"), text).unwrap();
        let said = folder.update("--upsert b").fails();
        let advised = said.split("--type ").nth(1).unwrap().split([' ', ',', '\n']).next().unwrap();
        folder.update(&format!("--upsert b --type {advised}")).succeeds();
    }
}

#[test]
fn declared_fields_and_objects_can_be_tested_when_no_row_holds_them() {
    let declared = "--field archived=boolean;v=list;v.c=text --shards 2 --check";
    let rows = |more: Value| {
        let plain = ('a'..='l').map(|id| json!({"id": id}));
        lines(plain.chain(more.as_array().unwrap().clone()).collect())
    };
    let more =
        json!([{"id": "x", "archived": true, "v": [{"c": "red", "m": {"k": 1}}, {"c": "blue"}], "m": {"k": {"l": 2}}}]);
    let folder = built(rows(json!([])), declared, rows(more));
    let filters = ["archived", "ANY v (c = 'red')", "v IS NOT NULL"];
    filters.iter().for_each(|filter| assert!(folder.select(filter).is_empty()));
    folder.build(&format!("b {declared}")).succeeds();
    for filter in filters.into_iter().chain(["m IS NOT NULL", "m.k IS NOT NULL", "ANY v (m IS NULL AND c = 'blue')"]) {
        assert_eq!(folder.select(filter), ["x"], "{filter}");
    }
    assert!(folder.select("ANY v (m IS NULL AND c = 'red')").is_empty());
    folder.refuses("a --field archived=stored", &["needs a type"]);
}

#[test]
fn vectors_of_another_model_are_refused() {
    let rows = lines(json!([{"id": "a"}, {"id": "b"}]));
    let folder = built(&rows, "--model small-1", &rows);
    assert_says(&folder.update("--upsert b --model large-2").fails(), &["\"small-1\"", "\"large-2\""]);
    folder.refuses("a --model large-2 --check", &["\"small-1\"", "\"large-2\""]);
    folder.refuses("a --check", &["\"small-1\"", "--model"]);
    folder.update("--upsert b --model small-1").succeeds();
    assert_eq!(folder.0.serve().describe().model, "small-1");
    folder.build("a --model large-2").succeeds();
    assert_eq!(folder.0.serve().describe().model, "large-2");
}

#[test]
fn a_quote_is_text_in_a_tab_separated_file_only_where_its_rows_show_that() {
    let bodies = |rows: &str| Folder::with("a", format!("id\tvector\tbody\n{rows}")).index("a").field("body").1;
    assert_eq!(
        bodies("1\t[1,0]\t\"It was\n2\t[0,1]\tlate\"\n3\t[1,1]\t\"Hi\"\n"),
        json!(["\"It was", "late\"", "\"Hi\""])
    );
    assert_eq!(bodies("1\t[1,0]\t\"Hi\"\n2\t[0,1]\t\\N\n"), json!(["\"Hi\"", null]));
    assert_eq!(bodies("1\t[1,0]\t\"It was\nlate\"\n2\t[0,1]\t\\N\n"), json!(["It was\nlate", null]));
    assert_eq!(bodies("1\t[1,0]\t\"a \"\"b\"\"\"\n2\t[0,1]\t\\N\n"), json!(["a \"b\"", null]));
    let folder = built("id\tt\tvector\n1\t\\N\t[1,0]\n", "", "id\tt\tvector\n2\t\"Hi\"\t[1,0]\n");
    assert_eq!(upserted(&folder, "").points["2"]["t"], "\"Hi\"");
}

#[test]
fn mongos_wrappers_are_read() {
    let number = |text: &str| json!({"$numberDouble": text});
    let row = |id: Value, base64: &str| {
        let place = json!({"type": "Point", "coordinates": [number("13.5"), {"$numberInt": "52"}]});
        format!("{}\n", json!({"_id": id, "plot": {"$binary": {"base64": base64, "subType": "09"}}, "at": place}))
    };
    let old = json!({"$binary": "AAECAwQFRgeICQoLDA0ODw==", "$type": "04"});
    let rows = row(old, "AwAB/g==") + &row(json!({"$uuid": "ffffffff-0405-4607-8809-0a0b0c0d0e0f"}), "EAaA");
    let index = Folder::with("a", rows).index("a");
    assert_eq!(index.field("at"), ("geo", json!(vec![json!({"lat": 52.0, "lon": 13.5}); 2])));
    assert_eq!(index.points["00010203-0405-4607-8809-0a0b0c0d0e0f"]["vector"], json!([1.0, -2.0]));
    assert_eq!(index.points["ffffffff-0405-4607-8809-0a0b0c0d0e0f"]["vector"], json!([1.0, -1.0]));
}
