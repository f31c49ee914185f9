//! An input whose build would not fit is refused before it has been read.

use std::sync::Arc;

use arrow_array::types::Float32Type;
use arrow_array::{ArrayRef, ListArray, RecordBatch};
use fiber_tests::Run;

use crate::indexed::{Folder, assert_says, gzip, npy};

const ROWS: usize = 20_000;
const LIMIT: &str = "--dry-run --max-memory 60MiB";

fn number_before(said: &str, words: &str) -> usize {
    said[..said.find(words).unwrap_or_else(|| panic!("no {words:?} in: {said}"))]
        .rsplit(' ')
        .next()
        .unwrap()
        .parse()
        .unwrap()
}

#[test]
fn a_header_is_enough_and_the_suggested_shards_fit() {
    let folder = Folder::with("in.npy", npy(1, "|u1", false, &format!("({ROWS}, 8)"), &[1; 8 * ROWS]));
    let said = folder.build(&format!("in.npy {LIMIT}")).fails();
    assert_says(&said, &["in.npy: it holds 20000 points of 8 dimensions", "--max-memory allows 60.0 MiB"]);
    let shards = number_before(&said, " shards or more");
    folder.build(&format!("in.npy {LIMIT} --index-version v --shard 0/{shards}")).succeeds();
    folder.refuses(
        "in.npy --max-memory 57MiB --index-version v --shard 0/2",
        &["shard 0/2 would take", "shards or more"],
    );
    assert_says(&folder.build("in.npy").env("FIBER_MAX_MEMORY", "1000").fails(), &["No number of shards would fit"]);
    folder.refuses("in.npy --max-memory plenty", &["plenty", "16GiB"]);
    folder.build("in.npy --dry-run --max-memory 1Gi").succeeds();
}

#[cfg(target_os = "linux")]
#[test]
fn without_the_flag_the_machine_sets_the_limit() {
    let (rows, dimensions) = (4_000_000_000u64, 200);
    let header = npy(1, "|u1", false, &format!("({rows}, {dimensions})"), &[]);
    let folder = Folder::with("in.npy", &header);
    // The file is sparse, so it takes no room.
    let file = std::fs::File::options().write(true).open(folder.0.beside("in.npy")).unwrap();
    file.set_len(header.len() as u64 + rows * dimensions).unwrap();
    folder.refuses("in.npy", &["4000000000 points", "this machine or its cgroup has", "--max-memory overrules"]);
}

#[test]
fn text_is_judged_by_its_first_rows_and_its_size() {
    let row = |row: usize| {
        format!("{{\"vector\": [1, {row:6}], \"note\": \"{}\"}}\n", format!("{:08x}", row * 7919).repeat(50))
    };
    // A reading to the end would report the last row instead.
    let text: String = (0..ROWS).map(row).chain(["broken\n".into()]).collect();
    let half = text.match_indices('\n').nth(ROWS / 3).unwrap().0 + 1;
    let folder = Folder::with("in.jsonl", &text).and("in.jsonl.gz", gzip(text.as_bytes()));
    let folder = folder.and("parts/0.jsonl", &text[..half]).and("parts/1.jsonl", &text[half..]);
    for input in ["in.jsonl", "in.jsonl.gz", "parts"] {
        let said = folder.build(&format!("{input} {LIMIT}")).fails();
        assert_says(&said, &["it holds about ", "of 2 dimensions", "shards or more"]);
        assert!(number_before(&said, " points").abs_diff(ROWS) < ROWS / 3, "{said}");
    }
}

#[test]
fn parquet_and_arrow_count_their_rows() {
    // The last vector is broken, which a reading to the end would report instead.
    let vectors = (1..=ROWS).map(|row| Some([Some(1.0), Some(if row < ROWS { 1.0 } else { f32::NAN })]));
    let vectors: ArrayRef = Arc::new(ListArray::from_iter_primitive::<Float32Type, _, _>(vectors));
    let table = RecordBatch::try_from_iter([("vector", vectors)]).unwrap();
    let mut parquet = parquet::arrow::ArrowWriter::try_new(Vec::new(), table.schema(), None).unwrap();
    let mut arrow = arrow_ipc::writer::FileWriter::try_new(Vec::new(), &table.schema()).unwrap();
    for start in (0..ROWS).step_by(1000) {
        parquet.write(&table.slice(start, 1000)).and_then(|()| parquet.flush()).unwrap();
        arrow.write(&table.slice(start, 1000)).unwrap();
    }
    let folder = Folder::with("in.parquet", parquet.into_inner().unwrap()).and("in.arrow", arrow.into_inner().unwrap());
    for input in ["in.parquet", "in.arrow"] {
        folder.refuses(&format!("{input} {LIMIT}"), &["it holds 20000 points of 2 dimensions"]);
    }
}
