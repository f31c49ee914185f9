//! JSON in its several layouts.

use serde_json::json;

use crate::indexed::{Folder, lines};

const A: &str = r#"{"id": "a", "note": "}] \" {", "vector": [1, 0.5]}"#;
const B: &str = r#"{"id": "b", "note": null, "vector": [0, 1]}"#;

#[test]
fn every_layout_gives_the_clean_index() {
    let clean = Folder::with("in.jsonl", format!("{A}\n{B}\n")).index("in.jsonl");
    assert_eq!(clean.points["a"], json!({"note": "}] \" {", "vector": [1.0, 0.5]}));
    let spread = |record: &str| record.replace(", \"", ",\n  \"");
    for content in [
        format!("[{A},{B}]"),
        format!("[\n{},\n{},\n]\n", spread(A), spread(B)),
        format!("{}\n{}", spread(A), spread(B)),
        format!("\n{A},\r\n\r\n\u{feff}{B}"),
        format!("// exported today\n{A}\n# more\n{B}\n"),
        format!("```json\n[{A},\n{B}]\n```\n"),
        format!(r#"{{"model": "m", "data": [{A}, {B}]}}"#),
        r#"{"id": ["a", "b"], "note": ["}] \" {", null], "vector": [[1, 0.5], [0, 1]]}"#.into(),
        format!("{}\n{}", A.replace("[1, 0.5]", "\"[1,0.5]\""), B.replace("[0, 1]", "[[0, 1]]")),
    ] {
        assert_eq!(Folder::with("misnamed.csv", &content).index("misnamed.csv"), clean, "{content}");
    }
}

#[test]
fn broken_json_is_placed_by_line_and_column() {
    for (content, words) in [
        (format!("{A}\n{{\"id\": 'b'}}\n"), &["in.json, line 2", "column 8", "'b'"][..]),
        (format!("[\n{A},\n{{\"id\": \"b\",\n \"vector\": [0,, 1]}}]"), &["line 4, column 15"]),
        (format!("[\n{A},\n{B}"), &["line 3", "ends before"]),
        (format!("[\n{A},\n7\n]"), &["line 3", "\"7\"", "object"]),
        (format!("{A}\n{}", B.replace("null", "1, \"note\": 2")), &["line 2", "\"note\" is given twice"]),
    ] {
        Folder::with("in.json", content).refuses("in.json", words);
    }
}

#[test]
fn nested_values_become_dotted_fields_and_lists() {
    let read = Folder::with(
        "in.jsonl",
        lines(json!([
            {"maker": {"home": {"city": "Oslo"}}, "parts": [{"n": 1}, {"n": 2}], "flags": [true, null, false],
             "days": ["2024-03-01"], "stops": [{"lat": 1, "lng": 2}, {"lat": 3.5, "lng": 4}],
             "at": {"type": "Point", "coordinates": [13.4, 52.5]}},
            {"maker": null, "parts": [], "flags": false, "at": null},
        ])),
    )
    .index("in.jsonl");
    assert_eq!(read.types.keys().collect::<Vec<_>>(), ["at", "days", "flags", "maker.home.city", "parts.n", "stops"]);
    assert_eq!(read.field("maker.home.city"), ("text", json!(["Oslo", null])));
    assert_eq!(read.field("parts.n"), ("integer list", json!([[1, 2], null])));
    assert_eq!(read.field("flags"), ("boolean list", json!([[true, false], [false]])));
    assert_eq!(read.field("days"), ("timestamp list", json!([["2024-03-01T00:00:00Z"], null])));
    assert_eq!(read.field("stops"), ("geo list", json!([[{"lat": 1.0, "lon": 2.0}, {"lat": 3.5, "lon": 4.0}], null])));
    assert_eq!(read.field("at"), ("geo", json!([{"lat": 52.5, "lon": 13.4}, null])));
}

#[test]
fn a_place_off_the_globe_is_refused() {
    let folder = Folder::with("in.jsonl", lines(json!([{"at": {"lat": 1, "lon": 2}}, {"at": {"lat": 95, "lon": 2}}])));
    folder.refuses("in.jsonl", &["line 2", "95", "--type at.lat=integer"]);
    assert_eq!(folder.index("in.jsonl --type at.lat=integer").field("at.lat").1, json!([1, 95]));
}

#[test]
fn strings_stay_text_unless_numbers_stand_beside_them() {
    let rows = json!([{"code": "1", "n": 1, "zip": 50667}, {"code": "2", "n": "2", "zip": "01067"}, {"n": "n/a"}]);
    let read = Folder::with("in.jsonl", lines(rows)).index_saying("in.jsonl", &["line 2", "01067", "read as text"]);
    assert_eq!(read.field("code"), ("text", json!(["1", "2", null])));
    assert_eq!(read.field("n"), ("integer", json!([1, 2, null])));
    assert_eq!(read.field("zip"), ("text", json!(["50667", "01067", null])));
}
