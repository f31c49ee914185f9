//! Which columns are the ids and the vectors, and which rows become points.

use std::io::Write;
use std::process::Stdio;

use fiber_tests::Run;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use serde_json::json;

use crate::indexed::{Folder, Indexed, cells, lines, npy_of};

#[test]
fn the_vectors_are_found_by_name_or_type_or_the_choice_is_listed() {
    let one = |record: &str| Folder::with("in.jsonl", record);
    let by_type = one(r#"{"_ID": 7, "sizes": [1, 2], "clip": {"image": [0.5, 1]}}"#).index("in.jsonl");
    assert_eq!(by_type.points["7"], json!({"sizes": [1, 2], "vector": [0.5, 1.0]}));

    let two = one(r#"{"vector": [1, 0], "Embedding": [0, 1]}"#);
    two.refuses("in.jsonl", &["\"vector\", \"Embedding\"", "--vector"]);
    two.refuses("in.jsonl --vector other", &["\"other\"", "\"Embedding\""]);
    assert_eq!(two.index("in.jsonl --vector embedding").points["0"]["vector"], json!([0.0, 1.0]));
    one(r#"{"id": 1, "title": "x"}"#).refuses("in.jsonl", &["\"title\"", "--vector", "--metadata"]);

    let second = Folder::with("in.jsonl", lines(json!([{"image": vec![0.5; 64]}])));
    assert!(second.index_saying("in.jsonl", &["\"image\"", "--type image=real:list"]).types.is_empty());
    assert_eq!(second.index("in.jsonl --type image=real:list").field("image").0, "real list");
}

#[test]
fn the_ids_are_found_by_name_or_the_choice_is_listed() {
    let folder = Folder::with("in.jsonl", lines(json!([{"id": 11.0, "_id": "a"}, {"id": 12.0, "_id": "b"}])));
    folder.refuses("in.jsonl", &["\"id\"", "\"_id\"", "--id"]);
    assert_eq!(folder.index("in.jsonl --id id").ids(), ["11", "12"]);
    assert_eq!(folder.index("in.jsonl --type id=skip --type _id=skip").ids(), ["0", "1"]);
    assert_eq!(cells("id", &["007", "7"]).index("in.csv").ids(), ["007", "7"]);
    cells("id", &["a", ""]).refuses("in.csv", &["line 3", "no id"]);
}

#[test]
fn a_benchmark_folder_numbers_its_points_by_row() {
    let folder = Folder::with("set/vectors.npy", npy_of(&[[1.0, 0.0], [0.0, 1.0]]))
        .and("set/payloads.jsonl", "{\"id\": 9}\nnull\n")
        .and("set/queries.npy", npy_of(&[[1.0, 1.0]]));
    let read = folder.index("set");
    assert_eq!((read.ids(), read.field("id").1), (vec!["0", "1"], json!([9, null])));
}

#[test]
fn skipping_names_each_row_and_shifts_no_other() {
    let content = [
        r#"{"n": 0, "vector": [1, 2, 3]}"#,
        r#"{"n": 1, "vector": [1, 1]}"#,
        r#"{"n": "bad", "vector": [Infinity, 1]}"#,
        r#"{"debris": 1, "n": 3, "vec"#,
        r#"{"n": 4, "vector": [1, 4]}"#,
        r#"{"n": 5}"#,
    ];
    let words = ["line 1: skipped", "line 3: skipped", "line 4: skipped", "line 6: skipped", "skipped 4 of 6 rows"];
    let read = Folder::with("in.jsonl", content.join("\n")).index_saying("in.jsonl --skip-invalid", &words);
    assert_eq!(json!(read.points), json!({"1": {"n": 1, "vector": [1.0, 1.0]}, "4": {"n": 4, "vector": [1.0, 4.0]}}));
    assert_eq!(read.types.len(), 1);
}

#[test]
fn skipping_keeps_two_files_in_step() {
    let folder = Folder::with("in.npy", npy_of(&[[f32::NAN, 1.0], [1.0, 1.0], [1.0, 2.0], [0.0, 0.0], [1.0, 4.0]]))
        .and("meta.csv", "id,n\na,0\na,1\na,2\nb,3\nc,4\n")
        .and("short.csv", "id,n\na,0\n");
    folder.refuses("in.npy --metadata meta.csv", &["in.npy, row 1", "NaN", "--skip-invalid"]);
    folder.refuses("in.npy --metadata short.csv --skip-invalid", &["short.csv", "1 rows", "5 vectors"]);
    let read = folder.index_saying("in.npy --metadata meta.csv --skip-invalid", &["meta.csv, line 4", "in.npy, row 4"]);
    assert_eq!(json!(read.points), json!({"a": {"n": 1, "vector": [1.0, 1.0]}, "c": {"n": 4, "vector": [1.0, 4.0]}}));
    assert_eq!(folder.index("in.npy --skip-invalid --metric l2").ids(), ["1", "2", "3", "4"]);
}

/// The files span many chunks, and their cells hold every character that a reader cuts at.
#[test]
fn random_tables_come_back_whole_on_any_number_of_threads() {
    let mut random = SmallRng::seed_from_u64(5);
    let pieces = ["\"", ",", "\n", "\r\n", "\\", "}", "]", "{", "é", "😀", "\t", ";"];
    let mut rows = Vec::new();
    for row in 0..300 {
        let mut note = "x".repeat(random.random_range(1..20_000));
        (0..2_000).for_each(|_| note += pieces[random.random_range(0..pieces.len())]);
        rows.push(json!({"n": row, "note": note + "x", "vector": [f64::from(row % 10 != 0), 0.0]}));
    }
    let csv_row = |row: &serde_json::Value| {
        format!("{},\"{}\",\"{}\"\r\n", row["n"], row["note"].as_str().unwrap().replace('"', "\"\""), row["vector"])
    };
    let folder = Folder::with("in.csv", format!("n,note,vector\r\n{}", rows.iter().map(csv_row).collect::<String>()))
        .and("in.json", serde_json::to_string_pretty(&rows).unwrap())
        .and("in.jsonl", rows.iter().map(|row| format!("{row}\n")).collect::<String>());
    let sound = rows.iter().enumerate().filter(|(row, _)| row % 10 != 0);
    let expected = sound.map(|(row, point)| (row.to_string(), point.clone())).collect();
    for arguments in ["in.csv --threads 1", "in.csv --threads 3", "in.json --threads 2", "in.jsonl --threads 3"] {
        let read = folder.index_saying(&format!("{arguments} --skip-invalid"), &["skipped too", "30 of 300"]);
        assert!(read.points == expected, "{arguments}");
    }
}

#[test]
fn text_can_come_through_a_pipe() {
    let folder = cells("n", &["1", "2"]);
    let mut build =
        folder.build("/dev/stdin").stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    build.stdin.take().unwrap().write_all(&std::fs::read(folder.0.beside("in.csv")).unwrap()).unwrap();
    assert!(build.wait().unwrap().success());
    assert_eq!(Indexed::of(&folder.0).field("n").1, json!([1, 2]));
}

#[test]
fn control_characters_reach_no_terminal() {
    let record = json!({"id": "\u{1b}[2J", "\u{1b}]0;x\u{7}": 1});
    let folder = Folder::with("in.jsonl", lines(json!([record, record])));
    let (refusal, summary) =
        (folder.build("in.jsonl").fails(), folder.build("in.jsonl --skip-invalid").output().unwrap());
    for said in [refusal, String::from_utf8([summary.stdout, summary.stderr].concat()).unwrap()] {
        assert!(said.contains("\\u{1b}[2J") && !said.contains(['\u{1b}', '\u{7}']), "{said:?}");
    }
}
