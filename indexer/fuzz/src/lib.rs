//! Reads fuzzed bytes as a file. A refusal must be safe to print, and a dataset must keep its promises.
//! `CONTRIBUTING.md` says how to run the targets.

use std::collections::HashSet;
use std::sync::Once;
use std::{env, fs, process};

use fiber_common::index::Precision;
use fiber_common::schema::{MAX_COORDINATE, Metric, PairedList, Schema};
use fiber_indexer::dataset::{Column, Dataset, Dictionary};
use fiber_indexer::input::{self, Escapes, InputArgs, Purpose, VectorBytes};

const TYPES: [&str; 11] = [
    "json",
    "text:words",
    "text:list",
    "integer",
    "real:decimal-comma",
    "boolean",
    "timestamp:mdy",
    "timestamp:ms",
    "timestamp:excel",
    "geo",
    "skip",
];

/// Reads the bytes under an extension: as they are, as a rebuild, and with one field's type set.
pub fn check(bytes: &[u8], extension: &str) {
    static ONE_THREAD: Once = Once::new();
    ONE_THREAD
        .call_once(|| rayon::ThreadPoolBuilder::new().num_threads(1).use_current_thread().build_global().unwrap());
    let path = env::temp_dir().join(format!("fiber-fuzz-{}.{extension}", process::id()));
    fs::write(&path, bytes).unwrap();
    let mut args = InputArgs::new(&path);
    args.skip_invalid = bytes.len() % 4 != 0;
    if let Some(first) = read(&args, None) {
        read(&args, Some(&schema(&first)));
        if let Some(column) = first.columns.get(bytes.len() % first.columns.len().max(1)) {
            args.types.push(format!("{}={}", column.name, TYPES[bytes.len() / 4 % TYPES.len()]).parse().unwrap());
            read(&args, None);
        }
    }
    // A file that is refused as it is may be one of bytes, of escapes or of a column per dimension.
    args.types.clear();
    match bytes.len() % 8 {
        form @ 0..4 => {
            args.vector_bytes = Some([VectorBytes::F32, VectorBytes::F16, VectorBytes::Bf16, VectorBytes::Bits][form])
        }
        4 | 5 => args.escapes = Some(Escapes::Copy),
        _ => args.vector = Some("0..3".into()),
    }
    read(&args, None);
    fs::remove_file(path).unwrap();
}

fn read(args: &InputArgs, previous: Option<&Schema>) -> Option<Dataset> {
    let outcome = input::read(
        args,
        Purpose { metric: Metric::Cosine, precision: Precision::F32, previous, shard: None, memory: None },
    );
    let outcome = outcome.map(|input| input.dataset);
    let said = outcome
        .as_ref()
        .map_or_else(|error| error.to_string(), |dataset| dataset.summary().to_string().replace('\n', ""));
    assert!(!said.contains(char::is_control), "{said:?}");
    outcome.ok().inspect(assert_sound)
}

fn assert_sound(dataset: &Dataset) {
    let points = dataset.ids.len();
    assert!(points > 0);
    assert_eq!(dataset.ids.iter().collect::<HashSet<_>>().len(), points);
    assert_eq!(dataset.vectors.len(), points * dataset.dimensions);
    assert!(dataset.vectors.iter().all(|x| x.abs() <= MAX_COORDINATE));
    assert!(dataset.vectors.chunks(dataset.dimensions).all(|vector| vector.iter().any(|&x| x != 0.0)));
    assert_eq!(dataset.columns.iter().map(|column| &column.name).collect::<HashSet<_>>().len(), dataset.columns.len());
    for column in dataset.columns.iter().chain(&dataset.pairing.objects).chain(&dataset.pairing.owners) {
        let known = match &column.dictionary {
            Dictionary::Texts(texts) => texts.len(),
            Dictionary::SortValues(keys) => keys.len(),
        };
        assert!(column.entries.iter().all(|&entry| (entry as usize) < known));
        assert_eq!((column.starts.len(), column.starts[points] as usize), (points + 1, column.entries.len()));
        assert!(column.starts.windows(2).all(|run| run[0] <= run[1] && (column.list || run[1] - run[0] <= 1)));
    }
}

fn schema(dataset: &Dataset) -> Schema {
    let list = |objects: &Column| PairedList { name: objects.name.clone(), present: objects.present() as u64 };
    Schema {
        dimensions: dataset.dimensions as u32,
        metric: Metric::Cosine,
        fields: dataset.columns.iter().map(Column::field).collect(),
        object_lists: dataset.pairing.objects.iter().map(list).collect(),
    }
}
