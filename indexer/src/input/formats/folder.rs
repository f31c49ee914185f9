//! Folders: a benchmark's, and the parts that Spark, Dask, DuckDB and others write.

use std::path::Path;

use jiter::JsonValue;

use super::table_formats;
use crate::input::InputError;
use crate::input::error::{listed, warn};
use crate::input::source::{Source, is_hidden};

/// The extensions of parts. A folder with any of the first group holds text only as notes beside them.
const EXTENSIONS: [&[&str]; 2] = [
    &["parquet", "parq", "pq", "arrow", "arrows", "feather", "ipc", "npy", "fvecs", "bvecs", "fbin", "u8bin", "i8bin"],
    &["jsonl", "ndjson", "json", "csv", "tsv", "gz", "zst"],
];

/// Folders inside folders. A link that leads back to its own parent ends here.
const MAX_FOLDER_DEPTH: usize = 16;

/// The fields that the names of a file's folders give it, as in `year=2024/`.
pub type Partition = Vec<(String, Option<String>)>;

/// The vectors and the payloads, if `source` is a benchmark folder.
pub fn benchmark_files(source: &Source) -> Option<(Source, Option<Source>)> {
    let file = |name| Some(source.join(name)).filter(|file| file.path().is_file());
    let payloads = file("payloads.jsonl");
    file("vectors.npy").filter(|_| payloads.is_some() || file("tests.jsonl").is_some()).zip(Some(payloads))
}

/// The file itself, or at least one part from the folder, with `part-2` before `part-10`.
pub(super) fn parts(source: &Source) -> Result<Vec<(Source, Partition)>, InputError> {
    let path = source.path();
    let part = |file: Source| {
        let partition = file.path().strip_prefix(path).ok().and_then(Path::parent).map(partition).unwrap_or_default();
        (file, partition)
    };
    let real = path.canonicalize().unwrap_or_default();
    let around = real.ancestors().skip(1).try_for_each(|root| check_no_table(source, &Source::new(root, root)));
    if !path.is_dir() {
        // Whoever names one file may know that it is whole.
        around.unwrap_or_else(|error| tracing::warn!("{error}"));
        return Ok(vec![part(source.clone())]);
    }
    around?;
    let mut files = Vec::new();
    collect(source, 0, &mut files)?;
    files.sort_by_cached_key(|file| (natural_key(&file.path().to_string_lossy()), file.path().to_owned()));

    let rank = |file: &Source| {
        let extension = file.path().extension().unwrap_or_default().to_string_lossy().to_lowercase();
        // Hive and Trino name their parts by numbers alone.
        let numbered =
            file.path().file_name().is_some_and(|name| name.to_string_lossy().contains(|c: char| c.is_ascii_digit()));
        let known = EXTENSIONS.iter().position(|group| group.contains(&extension.as_str()));
        known.or(numbered.then_some(EXTENSIONS.len()))
    };
    let Some(best) = files.iter().filter_map(rank).min() else {
        return Err(InputError::at(source, "the folder holds no file of points, such as part-0.parquet"));
    };
    let (parts, others): (Vec<_>, Vec<_>) = files.into_iter().partition(|file| rank(file) == Some(best));
    if !others.is_empty() {
        let names: Vec<_> =
            others.iter().filter_map(|file| file.path().file_name()).map(|name| name.to_string_lossy()).collect();
        warn(source, format!("not read as parts: {}", listed(names.iter().map(|name| &**name))));
    }
    Ok(parts.into_iter().map(part).collect())
}

fn check_no_table(input: &Source, root: &Source) -> Result<(), InputError> {
    table_formats::check(input, root, |folder| {
        let entries = root.path().join(folder).read_dir().ok()?;
        Some(entries.flatten().map(|entry| entry.file_name().to_string_lossy().into_owned()).collect())
    })
}

/// The files of a dataset that Hugging Face's library has saved here.
fn saved_dataset(folder: &Source) -> Option<Vec<Source>> {
    let state = std::fs::read(folder.path().join("state.json")).ok()?;
    let state = JsonValue::parse(&state, true).ok()?;
    let JsonValue::Array(files) = super::json::member(&state, "_data_files")? else { return None };
    let file = |entry| match super::json::member(entry, "filename")? {
        JsonValue::Str(name) => Some(folder.join(Path::new(&**name).file_name()?)),
        _ => None,
    };
    files.iter().map(file).collect()
}

fn collect(folder: &Source, depth: usize, files: &mut Vec<Source>) -> Result<(), InputError> {
    let unreadable = |error| InputError::at(folder, format!("the folder cannot be read: {error}"));
    if depth > MAX_FOLDER_DEPTH {
        return Err(InputError::at(folder, format!("folders nest past the limit of {MAX_FOLDER_DEPTH}")));
    }
    check_no_table(folder, folder)?;
    if let Some(saved) = saved_dataset(folder) {
        files.extend(saved);
        return Ok(());
    }
    // That library keeps the results of `map` and `filter` beside the rows that they came from.
    let has_caches = folder.path().join("dataset_info.json").is_file();
    for entry in folder.path().read_dir().map_err(unreadable)? {
        let entry = entry.map_err(unreadable)?;
        let name = entry.file_name().to_string_lossy().into_owned();
        if is_hidden(&name) || (has_caches && name.starts_with("cache-")) {
            continue;
        }
        match folder.join(entry.file_name()) {
            inner if inner.path().is_dir() => collect(&inner, depth + 1, files)?,
            file => files.push(file),
        }
    }
    Ok(())
}

/// The name with each run of digits padded to one width.
fn natural_key(name: &str) -> Vec<u8> {
    let mut key = Vec::new();
    for run in name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()) {
        let padding = if run[0].is_ascii_digit() { 20usize.saturating_sub(run.len()) } else { 0 };
        key.extend(std::iter::repeat_n(b'0', padding).chain(run.iter().copied()));
    }
    key
}

fn partition(folders: &Path) -> Partition {
    let field = |folder: &std::ffi::OsStr| {
        let (name, value) = folder.to_str()?.split_once('=')?;
        let missing = ["", "__HIVE_DEFAULT_PARTITION__", "NULL"].contains(&value);
        let decoded = |text| percent_encoding::percent_decode_str(text).decode_utf8_lossy().into_owned();
        Some((decoded(name), (!missing).then(|| decoded(value))))
    };
    folders.iter().filter_map(field).collect()
}
