//! The file formats. A table's reader cuts it into chunks that can be parsed apart; a file of vectors is read whole.

mod arrow;
mod chunk;
mod csv;
mod decode;
mod folder;
mod json;
mod lines;
mod matrix;
mod sniff;
pub mod table_formats;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use fiber_common::archive::TextForm;

pub use chunk::{Chunk, Chunks};
pub use csv::unescaped;
pub use folder::benchmark_files;
pub use json::BSON_VECTOR;
pub use lines::read_lines;
pub use matrix::{Matrix, MatrixSummary, Unpacked, Vectors, read_graph};

use super::source::Source;
use super::{InputArgs, InputError};
use folder::Partition;
use sniff::{Content, TableFile};

/// What a path turned out to hold.
pub enum Input {
    /// Rows with columns.
    Tables(Vec<Part>),
    /// Vectors alone.
    Vectors(Matrix),
}

/// One file of a table.
pub struct Part {
    /// Where it is, and what messages call it.
    pub source: Source,
    /// What its folders' names say of its rows.
    pub partition: Partition,
    /// The first part stays open once its format is known, since a pipe cannot be opened twice.
    opened: Option<TableFile>,
    bytes_read: Arc<AtomicU64>,
    form: decode::Shown,
}

/// What is known of a part's size before it is read.
#[derive(Clone, Copy, Debug)]
pub enum Extent {
    /// Its format counts its rows.
    Rows(u64),
    /// It is a file of this length.
    Bytes(u64),
    /// It is a pipe.
    Unknown,
}

impl Part {
    fn sniff(&self) -> Result<Content, InputError> {
        sniff::open(&self.source, Arc::clone(&self.bytes_read))
    }

    /// Reads no row. What is wrong with the file is reported when it is opened.
    pub fn extent(&self) -> Extent {
        let Some(about) = self.source.path().metadata().ok().filter(|about| about.is_file()) else {
            return Extent::Unknown;
        };
        let rows = match sniff::open(&self.source, Arc::default()) {
            Ok(Content::Table(TableFile::Parquet(file))) => arrow::parquet_rows(&file),
            Ok(Content::Table(TableFile::IpcFile(file))) => arrow::ipc_file_rows(file),
            _ => None,
        };
        rows.map_or(Extent::Bytes(about.len()), Extent::Rows)
    }

    /// How far the chunks so far reach into a file whose extent is in bytes, before any decompression.
    pub fn bytes_read(&self) -> u64 {
        self.bytes_read.load(Ordering::Relaxed)
    }

    /// How the file is written, as far as its chunks so far show.
    pub fn form(&self) -> TextForm {
        self.form.lock().clone()
    }

    /// The word for what the file's rows are counted in, and its chunks.
    pub fn open(&mut self, args: &InputArgs) -> Result<(&'static str, Chunks), InputError> {
        let name = self.source.to_string();
        let file = match self.opened.take().map_or_else(|| self.sniff(), |file| Ok(Content::Table(file)))? {
            Content::Table(file) => file,
            Content::Vectors(_) => return Err(mixed(&self.source)),
        };
        match file {
            TableFile::Parquet(file) => Ok(("row", arrow::parquet_chunks(file, self.source.path().to_owned(), name)?)),
            TableFile::IpcFile(file) => Ok(("row", arrow::ipc_file_chunks(file, name)?)),
            TableFile::IpcStream(bytes) => Ok(("row", arrow::ipc_stream_chunks(bytes, name))),
            TableFile::Text(bytes) => {
                let text = decode::Text::new(bytes, args, name, self.form.clone())?;
                if json::is_json(text.unread()) { json::chunks(text) } else { Ok(("line", csv::chunks(text, args)?)) }
            }
        }
    }
}

/// Finds the files at `source`, and their kind.
pub fn open(source: &Source) -> Result<Input, InputError> {
    let part = |(source, partition)| Part {
        source,
        partition,
        opened: None,
        bytes_read: Arc::default(),
        form: Default::default(),
    };
    let mut parts = Vec::from_iter(folder::parts(source)?.into_iter().map(part));
    match parts[0].sniff()? {
        Content::Table(file) => {
            parts[0].opened = Some(file);
            Ok(Input::Tables(parts))
        }
        Content::Vectors(first) => {
            let rest = parts[1..].iter().map(|part| match part.sniff()? {
                Content::Vectors(layout) => Ok(layout),
                Content::Table(_) => Err(mixed(&part.source)),
            });
            Matrix::new(std::iter::once(Ok(first)).chain(rest).collect::<Result<_, _>>()?).map(Input::Vectors)
        }
    }
}

fn mixed(source: &Source) -> InputError {
    let problem =
        "its folder mixes tables with files of vectors; give the vectors as the input, and the table as --metadata";
    InputError::at(source, problem)
}
