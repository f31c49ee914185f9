//! Parquet. Small row groups are decoded side by side; a large one is streamed.

use std::fs::File;
use std::path::PathBuf;
use std::sync::Arc;

use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder};
use parquet::basic::{Compression, ConvertedType, LogicalType};
use parquet::errors::ParquetError;
use parquet::file::metadata::RowGroupMetaData;

use super::cells::Decoded;
use super::int96;
use super::notes::Notes;
use super::panics::{damaged, decoding};
use crate::input::InputError;
use crate::input::formats::{Chunk, Chunks};
use crate::input::rows::Batch;

/// The values that are decoded at a time.
const BATCH_VALUES: u64 = 1 << 18;

/// The most values, and bytes, in a row group that one task decodes whole.
const GROUP_VALUES: u64 = 1 << 23;
const GROUP_BYTES: i64 = 64 << 20;

/// Reads the footer, and returns the rows.
pub fn parquet_chunks(file: File, path: PathBuf, name: String) -> Result<Chunks, InputError> {
    let footer = footer(&file).and_then(|footer| decoding(|| int96::widened(&file, footer)));
    let footer = footer.map_err(|problem| InputError::at(&name, problem))?;
    let notes = Arc::new(notes(&footer));
    let mut next_row = 1u64;
    let groups = (0..footer.metadata().num_row_groups()).flat_map(move |at| -> Chunks {
        let group = Group { path: path.clone(), footer: footer.clone(), at, first_row: next_row, notes: notes.clone() };
        next_row = next_row.saturating_add(group.about().num_rows() as u64);
        if group.about().num_rows() == 0 {
            return Box::new(std::iter::empty());
        }
        if group.values() <= GROUP_VALUES && group.about().total_byte_size() <= GROUP_BYTES {
            return Box::new(std::iter::once(Ok(Box::new(group) as Box<dyn Chunk>)));
        }
        let name = name.clone();
        Box::new(group.decode().map(move |rows| match rows {
            Ok(rows) => Ok(Box::new(rows) as Box<dyn Chunk>),
            Err(problem) => Err(InputError::at(&name, problem)),
        }))
    });
    Ok(Box::new(groups))
}

fn notes(footer: &ArrowReaderMetadata) -> Notes {
    let about = footer.metadata().file_metadata();
    let mut notes = Notes::of(footer.schema());
    notes.index.take_if(|index| index.rows() != about.num_rows() as u64);
    for column in about.schema_descr().columns() {
        match column.logical_type_ref() {
            Some(LogicalType::Geometry { .. } | LogicalType::Geography { .. }) => {
                notes.geometries.push(column.path().string())
            }
            _ if column.converted_type() == ConvertedType::JSON => notes.json.push(column.path().string()),
            _ => {}
        }
    }
    notes
}

/// The rows that a sound footer counts.
pub fn parquet_rows(file: &File) -> Option<u64> {
    footer(file).ok().map(|footer| footer.metadata().file_metadata().num_rows() as u64)
}

fn footer(file: &File) -> Result<ArrowReaderMetadata, String> {
    let footer = decoding(|| ArrowReaderMetadata::load(file, Default::default()))?;
    let size = file.metadata().map_err(damaged)?.len();
    for group in footer.metadata().row_groups() {
        let inside = |column: &parquet::file::metadata::ColumnChunkMetaData| {
            let start = u64::try_from(column.dictionary_page_offset().unwrap_or(column.data_page_offset())).ok()?;
            start.checked_add(column.compressed_size().try_into().ok()?).filter(|&end| end <= size)
        };
        if group.columns().iter().any(|column| column.compression() == Compression::LZO) {
            return Err("its codec is LZO, which is not supported; write it again with zstd or snappy".into());
        }
        if group.num_rows() < 0 || !group.columns().iter().all(|column| inside(column).is_some()) {
            return Err(damaged(format!("its footer claims more than the file's {size} bytes hold")));
        }
    }
    let rows = footer.metadata().row_groups().iter().map(|group| i128::from(group.num_rows())).sum::<i128>();
    if rows != i128::from(footer.metadata().file_metadata().num_rows()) {
        return Err(damaged("its footer miscounts its rows"));
    }
    Ok(footer)
}

struct Group {
    path: PathBuf,
    footer: ArrowReaderMetadata,
    at: usize,
    first_row: u64,
    notes: Arc<Notes>,
}

impl Group {
    fn about(&self) -> &RowGroupMetaData {
        self.footer.metadata().row_group(self.at)
    }

    fn values(&self) -> u64 {
        self.about().columns().iter().map(|column| column.num_values().unsigned_abs()).fold(1, u64::saturating_add)
    }

    /// Each reader opens the file anew, because copies of one handle share a position.
    fn reader(&self) -> Result<ParquetRecordBatchReader, ParquetError> {
        let rows = BATCH_VALUES.saturating_mul(self.about().num_rows() as u64) / self.values();
        ParquetRecordBatchReaderBuilder::new_with_metadata(File::open(&self.path)?, self.footer.clone())
            .with_row_groups(vec![self.at])
            .with_batch_size(rows.clamp(64, 4096) as usize)
            .build()
    }

    /// The rows, then an error unless there were as many as the footer says. Nothing follows an error.
    fn decode(&self) -> impl Iterator<Item = Result<Decoded, String>> + use<> {
        let mut reader = Some(decoding(|| self.reader()));
        let notes = self.notes.clone();
        let mut first_row = self.first_row;
        let end = self.first_row.saturating_add(self.about().num_rows() as u64);
        std::iter::from_fn(move || {
            let step = reader.take()?.and_then(|mut open| Ok((decoding(|| open.next().transpose())?, open)));
            match step {
                Ok((Some(rows), open)) => {
                    let decoded = Decoded { rows, first_row, notes: notes.clone() };
                    first_row = first_row.saturating_add(decoded.rows.num_rows() as u64);
                    reader = Some(Ok(open));
                    Some(Ok(decoded))
                }
                Ok((None, _)) => (first_row != end).then(|| Err(damaged("its footer miscounts its rows"))),
                Err(problem) => Some(Err(problem)),
            }
        })
    }
}

impl Chunk for Group {
    fn parse(&self, batch: &mut Batch) -> Result<(), String> {
        for decoded in self.decode() {
            decoded?.parse(batch)?;
            if batch.is_full() {
                break;
            }
        }
        Ok(())
    }
}
