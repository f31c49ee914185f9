//! Folders of Parquet whose log says which rows are live. Their files also hold deleted rows, so they are refused.

use std::fmt::Display;

use crate::input::InputError;
use crate::input::source::is_hidden;

/// A format, known by a file in a folder at the top of its tables.
struct TableFormat {
    name: &'static str,
    /// That folder.
    log: &'static str,
    is_log_file: fn(&str) -> bool,
    /// What DuckDB or Spark runs, before and after the table's path.
    export: [&'static str; 2],
}

/// The formats that are told.
const TABLE_FORMATS: [TableFormat; 4] = [
    TableFormat {
        name: "a Delta",
        log: "_delta_log",
        is_log_file: |_| true,
        export: ["DuckDB: COPY (FROM delta_scan('", "')) TO 'live.parquet'"],
    },
    TableFormat {
        name: "an Iceberg",
        log: "metadata",
        is_log_file: is_iceberg_metadata,
        export: ["DuckDB: COPY (FROM iceberg_scan('", "/metadata/NEWEST.metadata.json')) TO 'live.parquet'"],
    },
    TableFormat {
        name: "a Hudi",
        log: ".hoodie",
        is_log_file: |_| true,
        export: ["Spark: spark.read.format('hudi').load('", "').write.parquet('live')"],
    },
    TableFormat {
        name: "a Paimon",
        log: "snapshot",
        is_log_file: |name| name.strip_prefix("snapshot-").is_some_and(|number| number.parse::<u64>().is_ok()),
        export: ["Spark: spark.read.format('paimon').load('", "').write.parquet('live')"],
    },
];

/// `v3.metadata.json`, or a number, a dash and a UUID in place of the `v3`.
fn is_iceberg_metadata(name: &str) -> bool {
    const UUID_CHARS: usize = 36;
    let Some(stem) = name.trim_end_matches(".gz").strip_suffix(".metadata.json") else { return false };
    let stem = stem.trim_end_matches(".gz");
    let numbered = stem.split_once('-').filter(|(_, uuid)| uuid.len() == UUID_CHARS).map(|(number, _)| number);
    stem.strip_prefix('v').or(numbered).is_some_and(|number| number.parse::<u64>().is_ok())
}

/// Fails if the folder at `root` is such a table. `list` gives the names in one of its subfolders, if that exists.
pub fn check(
    input: impl Display,
    root: impl Display,
    list: impl Fn(&str) -> Option<Vec<String>>,
) -> Result<(), InputError> {
    // A name that starts with a dot or an underscore is proof enough.
    let is_it = |format: &&TableFormat| {
        list(format.log)
            .is_some_and(|names| is_hidden(format.log) || names.iter().any(|name| (format.is_log_file)(name)))
    };
    let Some(TableFormat { name, export: [before, after], .. }) = TABLE_FORMATS.iter().find(is_it) else {
        return Ok(());
    };
    let subject = if input.to_string() == root.to_string() { "this".to_owned() } else { root.to_string() };
    let problem = format!(
        "{subject} is {name} table, whose files also hold deleted rows. Export the live ones to another folder, as in {before}{root}{after}"
    );
    Err(InputError::at(input, problem))
}
