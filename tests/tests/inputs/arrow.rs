//! Parquet and Arrow IPC.

use std::sync::Arc;

use arrow_array::builder::{Int32Builder, MapBuilder, StringBuilder};
use arrow_array::types::*;
use arrow_array::*;
use arrow_ipc::writer::{FileWriter, IpcWriteOptions, StreamWriter};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use serde_json::json;

use crate::indexed::Folder;

fn shared(array: impl Array + 'static) -> ArrayRef {
    Arc::new(array)
}

fn vectors() -> ArrayRef {
    shared(ListArray::from_iter_primitive::<Float32Type, _, _>([[1.0, 0.0], [0.0, 2.0]].map(|row| Some(row.map(Some)))))
}

fn many_types() -> RecordBatch {
    let mut map = MapBuilder::new(None, StringBuilder::new(), Int32Builder::new());
    for key in ["a", "b"] {
        map.keys().append_value(key);
        map.values().append_value(7);
        map.append(true).unwrap();
    }
    RecordBatch::try_from_iter([
        ("id", shared(FixedSizeBinaryArray::try_from_iter([[0xab; 16], [0xcd; 16]].into_iter()).unwrap())),
        ("kind", shared([Some("x"), None].into_iter().collect::<DictionaryArray<Int8Type>>())),
        ("digits", shared(StringViewArray::from(vec!["1", "2024-03-01"]))),
        ("small", shared(UInt8Array::from(vec![Some(200), None]))),
        ("whole", shared(Float64Array::from(vec![1.0, f64::NAN]))),
        ("tenth", shared(Float32Array::from(vec![0.1, -3.0]))),
        ("price", shared(Decimal128Array::from(vec![-5, 123_456]).with_precision_and_scale(10, 2).unwrap())),
        (
            "count",
            shared(Decimal128Array::from(vec![9_007_199_254_740_993, 1]).with_precision_and_scale(38, 0).unwrap()),
        ),
        ("day", shared(Date32Array::from(vec![-1, 19_783]))),
        ("seen", shared(TimestampNanosecondArray::from(vec![Some(1), None]).with_timezone("Asia/Tokyo"))),
        ("opens", shared(Time64MicrosecondArray::from(vec![34_200_000_000, 500_000]))),
        ("lasts", shared(DurationMillisecondArray::from(vec![1500, 0]))),
        ("never", shared(Int64Array::from(vec![None, None]))),
        ("sizes", shared(map.finish())),
        ("features", vectors()),
    ])
    .unwrap()
}

pub fn parquet(rows: &RecordBatch, codec: Compression) -> Vec<u8> {
    let properties = WriterProperties::builder().set_compression(codec).set_max_row_group_row_count(Some(1)).build();
    let mut writer = ArrowWriter::try_new(Vec::new(), rows.schema(), Some(properties)).unwrap();
    writer.write(rows).unwrap();
    writer.into_inner().unwrap()
}

fn ipc_file(rows: &RecordBatch) -> Vec<u8> {
    let options = IpcWriteOptions::default().try_with_compression(Some(arrow_ipc::CompressionType::ZSTD)).unwrap();
    let mut writer = FileWriter::try_new_with_options(Vec::new(), &rows.schema(), options).unwrap();
    writer.write(rows).unwrap();
    writer.into_inner().unwrap()
}

fn ipc_stream(batches: &[RecordBatch]) -> Vec<u8> {
    let mut writer = StreamWriter::try_new(Vec::new(), &batches[0].schema()).unwrap();
    batches.iter().for_each(|rows| writer.write(rows).unwrap());
    writer.into_inner().unwrap()
}

#[test]
fn declared_types_are_kept_under_every_codec() {
    let rows = many_types();
    let read = Folder::with("in", parquet(&rows, Compression::UNCOMPRESSED)).index("in");
    assert_eq!(read.ids()[0], "abababab-abab-abab-abab-abababababab");
    for (name, kind, values) in [
        ("kind", "text", json!(["x", null])),
        ("digits", "text", json!(["1", "2024-03-01"])),
        ("small", "integer", json!([200, null])),
        ("whole", "real", json!([1.0, null])),
        ("tenth", "real", json!([0.1, -3.0])),
        ("price", "real", json!([-0.05, 1234.56])),
        ("count", "integer", json!([9_007_199_254_740_993i64, 1])),
        ("day", "timestamp", json!(["1969-12-31T00:00:00Z", "2024-03-01T00:00:00Z"])),
        ("seen", "timestamp", json!(["1970-01-01T00:00:00.000000001Z", null])),
        ("opens", "text", json!(["09:30:00", "00:00:00.5"])),
        ("lasts", "real", json!([1.5, 0.0])),
        ("never", "integer", json!([null, null])),
        ("sizes.b", "integer", json!([null, 7])),
    ] {
        assert_eq!(read.field(name), (kind, values), "{name}");
    }
    let codecs = ["snappy", "gzip(1)", "brotli(1)", "lz4", "lz4_raw", "zstd(1)"];
    let stream = ipc_stream(&[rows.slice(0, 0), rows.slice(0, 1), rows.slice(1, 0), rows.slice(1, 1)]);
    let files = codecs.map(|codec| parquet(&rows, codec.parse().unwrap())).into_iter().chain([ipc_file(&rows), stream]);
    for (at, content) in files.enumerate() {
        assert_eq!(Folder::with("in.csv", content).index("in.csv"), read, "file {at}");
    }
}

#[test]
fn any_list_of_numbers_is_a_vector() {
    let rows = [[1, 0], [0, 2]].map(|row| Some(row.map(Some)));
    let narrow = [[1, 0], [0, 2]].map(|row| Some(row.map(Some)));
    for column in [
        shared(LargeListArray::from_iter_primitive::<Int64Type, _, _>(rows)),
        shared(ListViewArray::from_iter_primitive::<Int64Type, _, _>(rows)),
        shared(FixedSizeListArray::from_iter_primitive::<Int8Type, _, _>(narrow, 2)),
        shared(StringArray::from(vec!["[1,0]", "[0,2]"])),
    ] {
        let rows = RecordBatch::try_from_iter([("emb", column)]).unwrap();
        let read = Folder::with("in", ipc_stream(&[rows.slice(1, 1), rows.slice(0, 1)])).index("in");
        assert_eq!(json!(read.points), json!({"0": {"vector": [0.0, 2.0]}, "1": {"vector": [1.0, 0.0]}}));
    }
}

#[test]
fn nulls_in_vectors_and_raw_bytes_are_refused() {
    let file =
        |columns: Vec<(&str, ArrayRef)>| Folder::with("in", ipc_file(&RecordBatch::try_from_iter(columns).unwrap()));
    let holed =
        ListArray::from_iter_primitive::<Float32Type, _, _>([Some([Some(1.0), Some(1.0)]), Some([Some(1.0), None])]);
    file(vec![("vector", shared(holed))]).refuses("in", &["in, row 2", "coordinate 2", "null"]);
    let pictures = file(vec![("vector", vectors()), ("png", shared(BinaryArray::from_vec(vec![b"\x89PNG", b"\x89"])))]);
    pictures.refuses("in", &["row 1", "--type png=skip"]);
    assert_eq!(pictures.index("in --type png=skip").ids(), ["0", "1"]);
}

#[test]
fn the_folders_of_a_partitioned_table_are_fields() {
    let part = parquet(&RecordBatch::try_from_iter([("vector", vectors())]).unwrap(), Compression::SNAPPY);
    let folder = Folder::with("table/year=2023/city=S%C3%A3o%20Paulo/part-0.parquet", &part)
        .and("table/year=2024/city=__HIVE_DEFAULT_PARTITION__/part-0.parquet", &part)
        .and("table/year=2024/.part-0.parquet.crc", "x")
        .and("table/dataset_info.json", "{}");
    let read = folder.index_saying("table", &["dataset_info.json"]);
    assert_eq!(read.field("year"), ("integer", json!([2023, 2023, 2024, 2024])));
    assert_eq!(read.field("city"), ("text", json!(["São Paulo", "São Paulo", null, null])));
    folder.and("table/_delta_log/0.json", "{}").refuses("table", &["Delta"]);
}

#[test]
fn a_damaged_file_never_crashes_the_reader() {
    let (rows, mut random) = (many_types(), SmallRng::seed_from_u64(11));
    for sound in [parquet(&rows, Compression::SNAPPY), ipc_file(&rows), ipc_stream(&[rows])] {
        Folder::with("in", &sound[..sound.len() - 20]).refuses("in", &["damaged or cut short"]);
        for _ in 0..40 {
            let (mut damaged, at) = (sound.clone(), random.random_range(0..sound.len()));
            damaged[at] = random.random();
            let output = Folder::with("in", damaged).build("in --dry-run").output().unwrap();
            let said = String::from_utf8_lossy(&output.stderr);
            assert!(matches!(output.status.code(), Some(0 | 1)) && !said.contains("panicked"), "byte {at}: {said}");
        }
    }
}

#[test]
fn native_points_are_places() {
    let axis = |name: &str, values: [f64; 2]| {
        (
            Arc::new(arrow_schema::Field::new(name, arrow_schema::DataType::Float64, false)),
            shared(Float64Array::from(values.to_vec())),
        )
    };
    let points = StructArray::from(vec![axis("x", [13.5, f64::NAN]), axis("y", [52.0, f64::NAN])]);
    let rows = RecordBatch::try_from_iter([("geometry", shared(points)), ("vector", vectors())]).unwrap();
    let file = |about: serde_json::Value| {
        let note = ("geo".to_owned(), json!({"columns": {"geometry": about}}).to_string());
        let schema = rows.schema().as_ref().clone().with_metadata(std::collections::HashMap::from([note]));
        Folder::with("in", parquet(&rows.clone().with_schema(Arc::new(schema)).unwrap(), Compression::UNCOMPRESSED))
    };
    assert_eq!(
        file(json!({"encoding": "point"})).index("in").field("geometry"),
        ("geo", json!([{"lat": 52.0, "lon": 13.5}, null]))
    );
    file(json!({"encoding": "point", "crs": {"type": "ProjectedCRS"}})).refuses("in", &["projected"]);
}
