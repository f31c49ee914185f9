//! What databases, table formats and other vector stores export.

use std::fs;
use std::io::{Cursor, Write};
use std::path::PathBuf;
use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch, StringArray};
use arrow_ipc::writer::StreamWriter;
use fiber_proto::v1::{GetPointsRequest, Query, Strategy};
use fiber_tests::{Index, repository};
use serde_json::{Value, json};

use crate::indexed::{Folder, Indexed, assert_says, lines, npy};

fn export(name: &str) -> PathBuf {
    repository().join("tests/cases/exports").join(name)
}

fn vectors(indexed: &Indexed) -> Value {
    indexed.points.values().map(|point| point["vector"].clone()).collect()
}

#[test]
fn every_export_case_holds() {
    let cases = fs::read_to_string(repository().join("tests/cases/exports.jsonl")).unwrap();
    assert_eq!(cases.lines().count(), 27);
    for case in cases.lines().map(|line| serde_json::from_str::<Value>(line).unwrap()) {
        let words = |key: &str| case[key].as_array().map(|all| Vec::from_iter(all.iter().filter_map(Value::as_str)));
        let index = Index::unbuilt();
        let output = index.build().current_dir(export("")).args(words("args").unwrap()).output().unwrap();
        let said = String::from_utf8(output.stderr).unwrap();
        assert_eq!(output.status.code(), Some(words("error_names").is_some().into()), "{case}: {said}");
        assert_says(&said, &words("error_names").or(words("log_names")).unwrap_or_default());
        if !output.status.success() {
            continue;
        }
        let server = index.serve();
        let dimensions = server.describe().dimensions;
        assert!(case["dimensions"].is_null() || case["dimensions"] == dimensions, "{case}: {dimensions}");
        let Some(mut expected) = words("ids") else { continue };
        let r#where = case["where"].as_str().unwrap_or("").into();
        let query = Query {
            vector: vec![1.0; dimensions as usize],
            strategy: Strategy::Exact.into(),
            r#where,
            ..Default::default()
        };
        let found = server.search(query).unwrap_or_else(|error| panic!("{case}: {error}"));
        let mut ids = found.ids();
        ids.sort_unstable();
        expected.sort_unstable();
        assert_eq!(ids, expected, "{case}");
    }
}

#[test]
fn bytes_give_the_same_vectors_however_they_are_spelled() {
    let expected = json!([[1.0, -2.0]]);
    for (form, spelled) in [
        ("f32", json!("AACAPwAAAMA=")),
        ("f32", json!("\\x0000803f000000c0")),
        ("f16", json!([0, 60, 0, 192])),
        ("f16", json!([0, 60, 0, -64])),
        ("bf16", json!("gD8AwA")),
    ] {
        let folder = Folder::with("in.jsonl", json!({"vector": spelled}).to_string());
        assert_eq!(vectors(&folder.index(&format!("in.jsonl --vector-bytes {form}"))), expected, "{spelled}");
    }
    let signs = json!([[1.0, -1.0, 1.0, -1.0, -1.0, -1.0, -1.0, -1.0]]);
    let folder =
        Folder::with("in.npy", npy(1, "|u1", false, "(1, 1)", &[0b1010_0000])).and("in.csv", "id,vector\n0,10100000\n");
    assert_eq!(vectors(&folder.index("in.npy --vector-bytes bits")), signs);
    assert_eq!(vectors(&folder.index("in.csv --vector-bytes bits")), signs);
    folder.refuses("in.npy --vector-bytes f32", &["no multiple of 4"]);
    Folder::with("in.jsonl", r#"{"vector": [0.5, 1]}"#)
        .refuses("in.jsonl --vector-bytes f16", &["line 1", "0.5", "no byte"]);
    Folder::with("in.jsonl", r#"{"vector": [-3]}"#).refuses("in.jsonl --vector-bytes bits", &["uint8"]);
    for name in ["base64.jsonl", "f32-as-blob.parquet"] {
        folder.refuses(export(name).to_str().unwrap(), &["--vector-bytes"]);
    }
}

#[test]
fn a_sparse_vector_is_made_dense_in_every_spelling() {
    let spark = Indexed::of(&Index::of_input(export("spark-sparse.parquet"), &[]));
    assert_eq!(spark.points["b"], json!({"vector": [0.0, 1.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0]}));
    let json = r#"{"features": {"type": 0, "size": 3, "indices": [0, 2], "values": [5.0, 6.0]}}"#;
    for text in [json, "vector\n\"(3,[0,2],[5.0,6.0])\"\n", "id\tvector\n1\t{1:5,3:6}/3\n"] {
        assert_eq!(vectors(&Folder::with("in", text).index("in")), json!([[5.0, 0.0, 6.0]]), "{text}");
    }
    Folder::with("in", json.replace("[0, 2]", "[0, 3]")).refuses("in", &["index 3", "size 3"]);
    Folder::with("in", r#"{"v": {"indices": [0, 9], "values": [5.5, 6.0]}}"#).refuses("in", &["sparse", "size"]);
}

#[test]
fn backslashes_are_escapes_only_where_a_null_or_a_flag_says_so() {
    let table =
        |path: &str, other: &str| Folder::with("in.tsv", format!("path\tother\tvector\n{path}\t{other}\t[1,2]\n"));
    let path = |indexed: Indexed| indexed.field("path").1[0].clone();
    assert_eq!(path(table(r"C:\temp\new", "x").index_saying("in.tsv", &["--escapes copy"])), r"C:\temp\new");
    assert_eq!(path(table(r"C:\docs\new", r"\N").index("in.tsv")), r"C:\docs\new");
    assert_eq!(path(table(r"a\tb\\c", r"\N").index_saying("in.tsv", &["--escapes none"])), "a\tb\\c");
    assert_eq!(path(table(r"a\tb", r"\N").index("in.tsv --escapes none")), r"a\tb");
    assert_eq!(path(table(r"a\tb", "x").index("in.tsv --escapes copy")), "a\tb");
    table(r"C:\docs", "x").refuses("in.tsv --escapes copy", &["line 2", "--escapes none"]);
}

#[test]
fn wrapped_numbers_join_their_field() {
    let rows = json!([{"views": 5}, {"views": {"$numberLong": "9007199254740993"}}]);
    assert_eq!(
        Folder::with("in", lines(rows)).index("in").field("views"),
        ("integer", json!([5, 9_007_199_254_740_993_i64]))
    );
    let canonical = r#"{"id": 1, "embedding": [{"$numberDouble": "0.5"}, {"$numberInt": "2"}]}"#;
    assert_eq!(vectors(&Folder::with("in", canonical).index("in")), json!([[0.5, 2.0]]));
    let mongo = Indexed::of(&Index::of_input(export("mongo.jsonl"), &[]));
    assert_eq!(mongo.field("released.$date").1[0], "1955-05-01T00:00:00Z");
}

#[test]
fn json_in_a_column_stays_as_text_beside_its_members() {
    let indexed = Indexed::of(&Index::of_input(export("json-type.parquet"), &[]));
    assert_eq!(indexed.points["a"]["metadata"], r#"{"genre": "drama", "year": 2020}"#);
    assert_eq!(indexed.points["a"]["metadata.year"], 2020);
    // Every shard has the type that only one row shows.
    let rows = (0..40).map(|row| json!({"m": format!("{{\"a\": {}}}", if row == 30 { 0.5 } else { 1.0 })}));
    let sharded = Folder::with("in", lines(rows.collect())).index("in --type m=json --shards 3");
    assert_eq!((sharded.field("m.a").0, &sharded.points["0"]["m.a"]), ("real", &json!(1.0)));
    Folder::with("in", lines(json!([{"m": "{\"a\": 1}"}, {"m": "{\"a\""}])))
        .refuses("in --type m=json", &["line 2", "no JSON"]);
    let folder = Folder::with("in", lines(json!([{"m": "[{\"a\": 1}, {\"b\": 2}]"}])));
    folder.index("in --type m=json");
    let request = GetPointsRequest { ids: vec!["0".into()], fields: vec!["m".into()], ..Default::default() };
    let point = folder.0.serve().get_points(request).unwrap().points.remove(0);
    assert_eq!((point.fields.len(), point.objects["m"].objects.len()), (1, 2));
}

#[test]
fn rows_are_found_under_any_keys_but_a_point_stays_one() {
    let hits = json!({"took": 1, "hits": {"total": {"value": 2}, "hits": [{"_id": "a", "_source": {"v": [1.5, 2]}}, {"_id": "b", "_source": {"v": [2.5, 1]}}]}});
    assert_eq!(Folder::with("in", hits.to_string()).index("in").ids(), ["a", "b"]);
    let columns = json!({"ids": ["a", "b"], "embeddings": [[1, 2], [3, 4]], "uris": null, "included": ["embeddings"]});
    let indexed = Folder::with("in", columns.to_string()).index("in");
    assert_eq!((indexed.ids(), indexed.types.len()), (vec!["a", "b"], 0));
    let point = json!({"id": "a", "vector": "[1, 2]", "about": {"items": [{"sizes": [1, 2]}, {"sizes": [3, 4]}]}});
    assert_eq!(Folder::with("in", point.to_string()).index("in").ids(), ["a"]);
    let point = json!({"sku": "a", "vector": "[1, 2]", "variants": [{"id": "v", "sizes": [38, 39]}]});
    assert_eq!(Folder::with("in", point.to_string()).index("in --id sku").ids(), ["a"]);
    let columns = json!({"id": [1, 2], "vector": [[1, 0], [0, 1]], "kind": ["id", "id"]});
    assert_eq!(Folder::with("in", columns.to_string()).index("in").field("kind").1, json!(["id", "id"]));
}

#[test]
fn a_range_of_columns_is_one_vector_and_no_field() {
    let sorted = Folder::with("in", r#"{"d10": 3, "d8": 1, "d9": 2}"#);
    assert_eq!(vectors(&sorted.index("in --vector d8..d10")), json!([[1.0, 2.0, 3.0]]));
    let folder = Folder::with("in.csv", "name;x0;x1;price\na;0,5;2;3\nb;1;;4\n");
    folder.refuses("in.csv --vector x0..x1", &["line 3", "no coordinate in \"x1\""]);
    assert_eq!(
        folder.index("in.csv --vector x0..x1 --skip-invalid").points["0"],
        json!({"name": "a", "price": 3, "vector": [0.5, 2.0]})
    );
}

#[test]
fn the_other_arrays_of_a_bundle_are_its_ids_and_fields() {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    let ids: Vec<u8> = "é\"b\0".chars().flat_map(|c| u32::from(c).to_le_bytes()).collect();
    for (name, array) in [
        ("x.npy", npy(1, "|i1", false, "(2, 2)", &[1, 2, 3, 4])),
        ("y.npy", npy(1, "|i1", false, "(1, 2)", &[5, 6])),
        ("ids.npy", npy(1, "<U2", false, "(2,)", &ids)),
        ("stock.npy", npy(1, ">i2", false, "(2,)", &[0xff, 0xfe, 1, 0])),
    ] {
        archive
            .start_file(
                name,
                zip::write::SimpleFileOptions::default().compression_method(zip::CompressionMethod::Deflated),
            )
            .unwrap();
        archive.write_all(&array).unwrap();
    }
    let folder = Folder::with("in.npz", archive.finish().unwrap().into_inner());
    folder.refuses("in.npz", &["\"x\", \"y\"", "--vector"]);
    let indexed = folder.index_saying("in.npz --vector x", &["not read: \"y\""]);
    assert_eq!(
        json!(indexed.points),
        json!({"é\"": {"stock": -2, "vector": [1.0, 2.0]}, "b": {"stock": 256, "vector": [3.0, 4.0]}})
    );

    let header = br#"{"t":{"dtype":"BF16","shape":[1,2],"data_offsets":[0,4]}}"#;
    let tensors = [&(header.len() as u64).to_le_bytes()[..], header, &[0x80, 0x3f, 0, 0xc0]].concat();
    assert_eq!(vectors(&Folder::with("in", &tensors).index("in")), json!([[1.0, -2.0]]));
    Folder::with("in", &tensors[..tensors.len() - 2]).refuses("in", &["cut short"]);
}

#[test]
fn a_geometry_needs_no_flag_and_may_be_hexadecimal() {
    assert_eq!(
        Indexed::of(&Index::of_input(export("geo.parquet"), &[])).points["a"]["geometry"],
        json!({"lat": 52.5, "lon": 13.4})
    );
    let point = |system: &str| {
        Folder::with("in.csv", format!("at,vector\n0101000020{system}000000000000F03F0000000000000040,[1 2]\n"))
    };
    assert_eq!(point("E6100000").index("in.csv --type at=geo").field("at").1, json!([{"lat": 2.0, "lon": 1.0}]));
    point("110F0000").refuses("in.csv --type at=geo", &["not a latitude"]);
}

#[test]
fn a_table_with_a_log_is_refused_from_above_and_from_within() {
    let row = lines(json!([{}]));
    let folder = Folder::with("lake/t/data/0.jsonl", &row).and("lake/t/metadata/v1.metadata.json", "{}");
    for input in ["lake", "lake/t", "lake/t/data"] {
        folder.refuses(input, &["an Iceberg table", "iceberg_scan("]);
    }
    folder.index_saying("lake/t/data/0.jsonl", &["an Iceberg table"]);
    assert_eq!(
        Folder::with("plain/0.jsonl", &row).and("metadata/2024-report.pdf.metadata.json", "{}").index("plain").ids(),
        ["0"]
    );
}

#[test]
fn a_format_that_is_not_supported_is_not_called_damaged() {
    let heads: [(&[u8], &str); 4] = [
        (b"\x89HDF\r\n\x1a\n", "h5py"),
        (b"ORC\x01\0", "read_orc"),
        (b"Obj\x01", "read_avro"),
        (b"FEA1\0", "read_feather"),
    ];
    for (head, way_out) in heads {
        Folder::with("in", head).refuses("in", &[way_out]);
    }
}

#[test]
fn json_that_nobody_asked_for_never_stops_a_build() {
    let text = r#"{"day": "01/02/2024", "at": {"lat": 999, "lon": 0}, "year": 1, "twice": 1, "twice": 2}"#;
    let column = |name: &str, text: &str| (name.to_owned(), Arc::new(StringArray::from(vec![text])) as ArrayRef);
    let rows =
        RecordBatch::try_from_iter([column("m", text), column("m.year", "x"), column("vector", "[1, 2]")]).unwrap();
    let mut fields = Vec::from_iter(rows.schema().fields().iter().map(|field| field.as_ref().clone()));
    fields[0].metadata_mut().insert("ARROW:extension:name".to_owned(), "arrow.json".to_owned());
    let rows = RecordBatch::try_new(Arc::new(arrow_schema::Schema::new(fields)), rows.columns().to_vec()).unwrap();
    let mut writer = StreamWriter::try_new(Vec::new(), &rows.schema()).unwrap();
    writer.write(&rows).unwrap();
    let expected = json!({"m": text, "m.day": "01/02/2024", "m.at.lat": 999, "m.at.lon": 0, "m.twice": 2, "m.year": "x", "vector": [1.0, 2.0]});
    assert_eq!(Folder::with("in", writer.into_inner().unwrap()).index("in").points["0"], expected);
}

#[test]
fn a_json_list_of_values_is_a_list_even_if_all_are_empty() {
    let tags = |text: &str| {
        Folder::with("in", lines(json!([{"tags": text}]))).index("in --type tags=json").points["0"]["tags"].clone()
    };
    assert_eq!((tags(r#"["a"]"#), tags("[]")), (json!(["a"]), Value::Null));
}
