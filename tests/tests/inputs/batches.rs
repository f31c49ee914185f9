//! A file that is split into a build and some upserts gives the points of the whole file, or a refusal.

use std::sync::Arc;

use arrow_array::types::Float32Type;
use arrow_array::{ArrayRef, Float64Array, Int64Array, ListArray, RecordBatch, StringArray};
use arrow_ipc::writer::FileWriter;
use fiber_tests::Run;
use parquet::basic::Compression;
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use crate::indexed::{Folder, Indexed};

const ROWS: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Format {
    Csv,
    /// With semicolons, decimal commas, the day first, and a code page.
    Spreadsheet,
    Copy,
    JsonLines,
    Json,
    Parquet,
    Arrow,
}

/// Many of its values can be read in two ways when they stand alone.
struct Row {
    id: String,
    price: Option<&'static str>,
    day: (u32, u32),
    note: Option<&'static str>,
    stock: i64,
}

fn rows(rng: &mut SmallRng) -> Vec<Row> {
    let are_ids_whole = rng.random();
    let row = |at: usize| Row {
        // The first row shows how the file is written, as any sizeable build does.
        id: if are_ids_whole || at > 0 {
            format!("{}{}", at + 1, ["", ".0"].choose(rng).unwrap())
        } else {
            "0.5".into()
        },
        price: if at == 0 {
            Some("12.5")
        } else {
            *[None, Some("1.250"), Some("7"), Some("0.75")].choose(rng).unwrap()
        },
        day: (if at == 0 { 31 } else { rng.random_range(1..15) }, if at == 0 { 1 } else { rng.random_range(1..=12) }),
        note: match at {
            0 => Some("größer\tschön"),
            1 => None,
            _ => *[
                None,
                Some("007"),
                Some("\"hi\""),
                Some("\"open"),
                Some("a\nb"),
                Some("ä"),
                Some("[1, 2]"),
                Some("true"),
            ]
            .choose(rng)
            .unwrap(),
        },
        stock: rng.random_range(0..3000),
    };
    (0..ROWS).map(row).collect()
}

fn delimited(rows: &[Row], format: Format) -> Vec<u8> {
    let mut text = String::from("id|price|day|note|stock|vector\n");
    for Row { id, price, day: (day, month), note, stock } in rows {
        let quoted = note.map(|note| format!("\"{}\"", note.replace('"', "\"\""))).unwrap_or_default();
        let (price, day, note) = match format {
            Format::Spreadsheet => (price.unwrap_or("").replace('.', ","), format!("{day:02}/{month:02}/2024"), quoted),
            Format::Copy => {
                let note = note.map_or("\\N".into(), |note| note.replace('\t', "\\t").replace('\n', "\\n"));
                (price.unwrap_or("\\N").into(), format!("2024-{month:02}-{day:02}"), note)
            }
            _ => (price.unwrap_or("").into(), format!("{month:02}/{day:02}/2024"), quoted),
        };
        let stock = match format {
            Format::Spreadsheet if *stock >= 1000 => format!("{}.{:03}", stock / 1000, stock % 1000),
            _ => stock.to_string(),
        };
        text += &format!("{id}|{price}|{day}|{note}|{stock}|[1 {}]\n", id.len());
    }
    match format {
        Format::Spreadsheet => text.replace('|', ";").chars().map(|letter| letter as u8).collect(),
        Format::Copy => text.replace('|', "\t").into(),
        _ => text.replace('|', ",").into(),
    }
}

fn objects(rows: &[Row]) -> Vec<String> {
    let object = |Row { id, price, day: (day, month), note, stock }: &Row| {
        let rest = json!({"day": format!("{day}.{month}.2024"), "note": note, "stock": stock, "vector": [1, id.len()]});
        format!("{{\"id\": {id}, \"price\": {}, {}", price.unwrap_or("null"), &rest.to_string()[1..])
    };
    rows.iter().map(object).collect()
}

fn columns(rows: &[Row]) -> RecordBatch {
    let vectors = rows.iter().map(|row| Some([Some(1.0), Some(row.id.len() as f32)]));
    let columns: [(&str, ArrayRef); 5] = [
        ("id", Arc::new(Float64Array::from_iter(rows.iter().map(|row| row.id.parse().ok())))),
        ("price", Arc::new(Float64Array::from_iter(rows.iter().map(|row| row.price?.parse().ok())))),
        ("note", Arc::new(StringArray::from_iter(rows.iter().map(|row| row.note)))),
        ("stock", Arc::new(Int64Array::from_iter_values(rows.iter().map(|row| row.stock)))),
        ("vector", Arc::new(ListArray::from_iter_primitive::<Float32Type, _, _>(vectors))),
    ];
    RecordBatch::try_from_iter(columns).unwrap()
}

fn written(rows: &[Row], format: Format) -> Vec<u8> {
    match format {
        Format::Csv | Format::Spreadsheet | Format::Copy => delimited(rows, format),
        Format::JsonLines => objects(rows).join("\n").into(),
        Format::Json => format!("[{}]", objects(rows).join(",")).into(),
        Format::Parquet => crate::arrow::parquet(&columns(rows), Compression::UNCOMPRESSED),
        Format::Arrow => {
            let columns = columns(rows);
            let mut writer = FileWriter::try_new(Vec::new(), &columns.schema()).unwrap();
            writer.write(&columns).unwrap();
            writer.into_inner().unwrap()
        }
    }
}

#[test]
fn a_build_and_its_upserts_give_the_points_of_the_whole_file() {
    use Format::*;
    let mut refusals = Vec::new();
    for (seed, format) in (0..).zip([Csv, Spreadsheet, Copy, JsonLines, Json, Parquet, Arrow].repeat(4)) {
        let rng = &mut SmallRng::seed_from_u64(seed);
        let rows = rows(rng);
        let flags = if format == Spreadsheet { "in --encoding windows-1252" } else { "in" };
        let whole: Vec<(String, Value)> =
            Vec::from_iter(Folder::with("in", written(&rows, format)).index(flags).points);

        let mut done = rng.random_range(2..4);
        let mut folder = Folder::with("in", written(&rows[..done], format));
        folder.build(flags).succeeds();
        let refusal = loop {
            let batch = &rows[done..ROWS.min(done + rng.random_range(1..3))];
            folder = folder.and("in", written(batch, format));
            let output = folder.update("--upsert in").output().unwrap();
            done += batch.len();
            if !output.status.success() || done == ROWS {
                break (!output.status.success()).then(|| String::from_utf8_lossy(&output.stderr).into_owned());
            }
        };
        match refusal {
            Some(said) => refusals.push(said),
            None => assert_eq!(Vec::from_iter(Indexed::of(&folder.0).points), whole, "{format:?}, seed {seed}"),
        }
    }
    assert!(refusals.len() <= 2 && refusals.iter().all(|said| said.contains("--type")), "{refusals:#?}");
}
