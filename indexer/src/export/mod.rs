//! Writes a version's live points to a file, from which a build makes the same index.

mod flags;
mod json_lines;
mod layout;
mod parquet;
mod points;
mod rows;

use std::fs::{self, File};
use std::io::{self, BufWriter};
use std::path::Path;

use fiber_common::archive::Manifest;
use fiber_common::filter::Predicate;
use fiber_common::store::Store;
use fiber_common::store::unfinished::Unfinished;
use tempfile::NamedTempFile;

pub use flags::Flags;

use crate::Outcome;
use layout::Layout;
use points::Points;
use rows::Writer;

/// What a file can be written as.
#[derive(Clone, Copy, Debug)]
pub enum Format {
    /// With a typed column for each field.
    Parquet,
    /// One object to a line.
    JsonLines,
}

impl Format {
    /// The one that a file's name asks for.
    pub fn of(path: &Path) -> Option<Self> {
        match path.extension()?.to_str()?.to_ascii_lowercase().as_str() {
            "parquet" => Some(Self::Parquet),
            "jsonl" | "ndjson" => Some(Self::JsonLines),
            _ => None,
        }
    }
}

/// Writes the points that satisfy a filter, and their [`Flags`] beside them. It gives the number of points.
///
/// `out` is replaced only once the new file is whole.
pub fn export(store: &Store, manifest: &Manifest, filter: &Predicate, out: &Path, format: Format) -> Outcome<u64> {
    let failed = |error: io::Error| format!("cannot write {out:?}: {error}; give an --out in a local folder with room");
    let folder = out.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let (draft, _unfinished) = draft_in(folder).map_err(failed)?;
    let points = Points { store, manifest, filter, folder };
    let layout = Layout::of(&points)?;

    let file = BufWriter::new(draft.as_file());
    let mut writer: Box<dyn Writer> = match format {
        Format::Parquet => Box::new(parquet::Parquet::new(&layout, file).map_err(failed)?),
        Format::JsonLines => Box::new(json_lines::JsonLines { layout: &layout, file }),
    };
    let mut count = 0;
    points.each_batch(
        |index, point| layout.row(index, point),
        |rows| {
            count += rows.len() as u64;
            Ok(writer.write(&rows).map_err(failed)?)
        },
    )?;
    writer.finish().and_then(|()| draft.as_file().sync_all()).map_err(failed)?;
    Flags::of(manifest, &layout).write_beside(out).map_err(failed)?;
    draft.persist(out).map_err(|error| failed(error.error))?;
    Ok(count)
}

/// A file with the usual permissions, which a signal removes too.
fn draft_in(folder: &Path) -> io::Result<(NamedTempFile, Unfinished)> {
    Unfinished::begin(|| {
        let draft = tempfile::Builder::new().prefix(".fiber-export-").make_in(folder, |path| File::create_new(path))?;
        let path = draft.path().to_owned();
        Ok((draft, move || drop(fs::remove_file(path))))
    })
}
