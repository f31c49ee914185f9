//! The type that a column of text gets, by itself and through `--type`.

use fiber_proto::v1::Query;
use serde_json::{Value, json};

use crate::indexed::{Folder, cells, lines, table};

/// Each column is given as its `--type` if any, its two cells, and the type and values that they must become.
#[track_caller]
fn assert_columns(columns: &[(&str, [&str; 2], &str, Value)]) {
    let names: Vec<String> = (0..columns.len()).map(|at| format!("f{at}")).collect();
    let named = || names.iter().zip(columns);
    let content = table(&named().map(|(name, column)| (name.as_str(), &column.1[..])).collect::<Vec<_>>());
    let types =
        named().filter(|(_, column)| !column.0.is_empty()).map(|(name, column)| format!(" --type {name}={}", column.0));
    let read = Folder::with("in.csv", content).index(&format!("in.csv{}", types.collect::<String>()));
    for (name, (_, cells, kind, values)) in named() {
        assert_eq!(read.field(name), (*kind, values.clone()), "{cells:?}");
    }
}

#[test]
fn numbers_are_read_and_codes_are_kept() {
    assert_columns(&[
        ("", ["-3", "9007199254740993"], "integer", json!([-3, 9_007_199_254_740_993i64])),
        ("", ["1.0", ""], "integer", json!([1, null])),
        ("", ["1.0", "2.0"], "real", json!([1.0, 2.0])),
        ("", ["1e3", ".5"], "real", json!([1000.0, 0.5])),
        ("", ["1,234,567", "12"], "integer", json!([1_234_567, 12])),
        ("", ["1\u{a0}234,5", "−2"], "real", json!([1234.5, -2.0])),
        ("", ["２．５", "#DIV/0!"], "real", json!([2.5, null])),
        ("", ["NA", "7"], "integer", json!([null, 7])),
        ("", ["NA", "DE"], "text", json!(["NA", "DE"])),
        ("", ["01234", "50667"], "text", json!(["01234", "50667"])),
        ("", ["+4930123456", "+4740123456"], "text", json!(["+4930123456", "+4740123456"])),
        ("", ["18446744073709551615", "1"], "text", json!(["18446744073709551615", "1"])),
        ("", ["9007199254740993", "0.5"], "text", json!(["9007199254740993", "0.5"])),
        ("", ["192.168.100.200", "172.168.100.201"], "text", json!(["192.168.100.200", "172.168.100.201"])),
        ("integer", ["007", "(4)"], "integer", json!([7, -4])),
        ("real", ["$1,200.50", "4-"], "real", json!([1200.5, -4.0])),
        ("text", ["1.10", "1.1"], "text", json!(["1.10", "1.1"])),
    ]);
}

#[test]
fn booleans_dates_and_places_are_read() {
    let march = || json!(["2024-03-01T00:00:00Z", "2024-03-13T14:30:00Z"]);
    assert_columns(&[
        ("", ["TRUE", "false"], "boolean", json!([true, false])),
        ("", ["t", "f"], "boolean", json!([true, false])),
        ("", ["No", "Yes"], "boolean", json!([false, true])),
        ("", ["F", "F"], "text", json!(["F", "F"])),
        ("boolean", ["1", "0"], "boolean", json!([true, false])),
        ("", ["2024-03-01", "2024-03-13 23:30:00+09"], "timestamp", march()),
        ("", ["2024/3/1", "2024-03-13T09:00:00.000-0530"], "timestamp", march()),
        ("", ["01.03.2024", "13.03.2024 14:30"], "timestamp", march()),
        ("", ["1/3/2024", "13/3/2024 14:30:00 UTC"], "timestamp", march()),
        ("", ["3/1/24 12:00 AM", "3/13/24 2:30 PM"], "timestamp", march()),
        ("", ["01-Mar-24", "Wed, 13 Mar 2024 14:30:00 GMT"], "timestamp", march()),
        ("", ["March 1st, 2024", "Mar 13, 2024, 2:30 pm"], "timestamp", march()),
        ("timestamp:s", ["1709251200", "1710340200.0"], "timestamp", march()),
        ("timestamp:excel", ["45352", "45364.604166666664"], "timestamp", march()),
        ("", ["2024-02-30", "2024-03-01"], "text", json!(["2024-02-30", "2024-03-01"])),
        ("", ["1.2.10", "2.10.11"], "text", json!(["1.2.10", "2.10.11"])),
        ("geo", ["52.5, 13.4", "POINT(2 1)"], "geo", json!([{"lat": 52.5, "lon": 13.4}, {"lat": 1.0, "lon": 2.0}])),
    ]);
}

#[test]
fn lists_in_cells_are_read_and_labels_are_kept() {
    assert_columns(&[
        ("", [r#"["a", "\ud83d\ude00"]"#, "[]"], "text list", json!([["a", "😀"], null])),
        ("", [r#"{a,"b c"}"#, "{d}"], "text list", json!([["a", "b c"], ["d"]])),
        ("", ["['1' '2']", "['3', None]"], "text list", json!([["1", "2"], ["3"]])),
        ("", ["[np.int64(1), np.int64(2)]", "[ 3 40]"], "integer list", json!([[1, 2], [3, 40]])),
        ("", ["[draft]", "[old one]"], "text", json!(["[draft]", "[old one]"])),
        ("", ["[a, b] c", "[d, e]"], "text", json!(["[a, b] c", "[d, e]"])),
        ("text", ["[a, b]", "[c]"], "text", json!(["[a, b]", "[c]"])),
        ("text:list", ["a|b, c", "d"], "text list", json!([["a", "b, c"], ["d"]])),
        ("list", ["1, 2", "3"], "integer list", json!([[1, 2], [3]])),
    ]);
}

#[test]
fn an_ambiguous_value_names_the_choice() {
    let days = || cells("day", &["05/05/2024", "01/02/2024"]);
    days().refuses("in.csv", &["line 3", "01/02/2024", "--type day=timestamp:dmy", "--type day=timestamp:mdy"]);
    assert_eq!(days().index("in.csv --type day=timestamp:dmy").points["1"]["day"], "2024-02-01T00:00:00Z");
    assert_eq!(days().index("in.csv --type day=timestamp:mdy").points["1"]["day"], "2024-01-02T00:00:00Z");

    let alone = Folder::with("in.csv", "n;vector\n1.234;[1 0]\n");
    alone.refuses("in.csv", &["line 2", "1.234", "--type n=real:decimal-comma"]);
    assert_eq!(alone.index("in.csv --type n=real:decimal-point").points["0"]["n"], 1.234);
    let beside = Folder::with("in.csv", "n;price;vector\n1.234;2,5;[1 0]\n");
    assert_eq!(beside.index("in.csv").points["0"]["n"], 1234);
}

#[test]
fn the_last_row_has_a_say_and_a_surprise_is_logged() {
    let mut column = vec!["1"; 300];
    column.extend(["2", "about 3"]);
    let read = cells("n", &column).index_saying("in.csv", &["line 303", "about 3", "--type n="]);
    assert_eq!((read.field("n").0, &read.points["0"]["n"]), ("text", &json!("1")));
    cells("price", &["$2.50", "$3"]).index_saying("in.csv", &["$2.50", "read as text"]);
}

#[test]
fn a_field_can_be_skipped_or_only_stored() {
    let folder = Folder::with("in.jsonl", lines(json!([{"a": {"b": 1, "c": 2}, "body": "long", "n": 1}])));
    let read = folder.index("in.jsonl --type a=skip --type body=stored");
    assert_eq!(read.points["0"], json!({"body": "long", "n": 1, "vector": [1.0, 0.0]}));
    // A rebuild keeps it so.
    folder.index("in.jsonl");
    let query = Query { vector: vec![1.0, 0.0], r#where: "body = 'long'".into(), ..Default::default() };
    assert!(folder.0.serve().search(query).unwrap_err().message().contains("body"));
}

#[test]
fn a_wrong_override_is_refused() {
    let folder = cells("n", &["1", "2.5"]);
    folder.refuses("in.csv --type n=integer", &["line 3", "2.5", "--type n=text"]);
    folder.refuses("in.csv --type n=timestamp", &["line 2", "timestamp:s"]);
    folder.refuses("in.csv --type m=text", &["\"m\"", "\"n\""]);
    folder.refuses("in.csv --type n=float", &["float", "real"]);
}
