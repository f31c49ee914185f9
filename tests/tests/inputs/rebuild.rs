//! A rebuild changes no field's type unasked.

use serde_json::{Value, json};

use crate::indexed::{Folder, lines, table};

/// An index of the first values of `x`, beside a file of the second.
fn rebuilding(before: Value, after: Value) -> Folder {
    let file = |values: Value| lines(values.as_array().unwrap().iter().map(|x| json!({"x": x})).collect());
    let folder = Folder::with("old.jsonl", file(before)).and("new.jsonl", file(after));
    folder.index("old.jsonl");
    folder
}

#[test]
fn a_type_is_kept_where_nothing_is_lost() {
    for (before, after, kind, values) in [
        (json!([2.5]), json!([3]), "real", json!([3.0])),
        (json!([2]), json!([3.0]), "integer", json!([3])),
        (json!(["A1"]), json!([12, "2024-03-01"]), "text", json!(["12", "2024-03-01"])),
        (json!([["a", "b"]]), json!(["c"]), "text list", json!([["c"]])),
        (json!([1]), json!([[2]]), "integer", json!([2])),
        (json!([true]), json!([null]), "boolean", json!([null])),
        (json!([null]), json!([1]), "integer", json!([1])),
    ] {
        assert_eq!(rebuilding(before, after).index("new.jsonl").field("x"), (kind, values));
    }
}

#[test]
fn a_change_stops_the_build_until_it_is_asked_for() {
    for (before, after, asked) in [
        (json!([2]), json!([1, 2.5]), "real"),
        (json!([50667]), json!(["10115", "01067"]), "text"),
        (json!([0.5]), json!([1, 9_007_199_254_740_993i64]), "integer"),
        (json!(["2024-03-01"]), json!(["2024-03-02", "soon"]), "text"),
        (json!(["a"]), json!([["b"], ["c", "d"]]), "text:list"),
    ] {
        let folder = rebuilding(before, after);
        let version = folder.0.version();
        folder.refuses("new.jsonl", &["new.jsonl, line 2", "current version", &format!("--type x={asked}")]);
        assert_eq!(folder.0.version(), version);
        assert_eq!(folder.index(&format!("new.jsonl --type x={asked}")).field("x").0, asked.replace(':', " "));
    }
}

#[test]
fn a_list_without_brackets_is_not_read_as_one_value() {
    let folder = Folder::with("in.csv", table(&[("tags", &["a|b"])]));
    assert_eq!(folder.index("in.csv --type tags=text:list").field("tags").1, json!([["a", "b"]]));
    folder.refuses("in.csv", &["a|b", "tags=text:list"]);
}
