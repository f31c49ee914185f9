//! Spark's, Hive's and Impala's INT96 timestamps, which the decoder turns into 64 bits of nanoseconds unless told otherwise.
//! Those wrap around before 1677 and after 2262.

use std::fs::File;
use std::sync::Arc;

use arrow_schema::{DataType, Field, Schema, TimeUnit};
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions};
use parquet::basic::Type;
use parquet::column::reader::ColumnReaderImpl;
use parquet::data_type::Int96Type;
use parquet::errors::ParquetError;
use parquet::file::metadata::ParquetMetaData;
use parquet::file::serialized_reader::SerializedPageReader;

/// The seconds on either side of 1970 that 64 bits of nanoseconds reach.
const NANOSECONDS_REACH: u64 = i64::MAX as u64 / 1_000_000_000;

/// The same footer, but that each column with such an instant is read in microseconds. The others keep all their digits.
pub fn widened(file: &File, footer: ArrowReaderMetadata) -> Result<ArrowReaderMetadata, ParquetError> {
    let metadata = footer.metadata();
    let columns = metadata.file_metadata().schema_descr().columns().iter().enumerate();
    let is_far =
        columns.map(|(at, column)| Ok(column.physical_type() == Type::INT96 && has_far_instant(file, metadata, at)?));
    let is_far = is_far.collect::<Result<Vec<bool>, ParquetError>>()?;
    if !is_far.contains(&true) {
        return Ok(footer);
    }
    let mut is_far = is_far.into_iter();
    let fields = Vec::from_iter(footer.schema().fields().iter().map(|field| in_microseconds(field, &mut is_far)));
    let schema = Schema::new_with_metadata(fields, footer.schema().metadata().clone());
    ArrowReaderMetadata::try_new(Arc::clone(metadata), ArrowReaderOptions::new().with_schema(Arc::new(schema)))
}

fn has_far_instant(file: &File, metadata: &ParquetMetaData, column: usize) -> Result<bool, ParquetError> {
    for group in metadata.row_groups() {
        let chunk = group.column(column);
        let pages = SerializedPageReader::new(Arc::new(file.try_clone()?), chunk, group.num_rows() as usize, None)?;
        let mut reader = ColumnReaderImpl::<Int96Type>::new(chunk.column_descr_ptr(), Box::new(pages));
        let mut values = Vec::new();
        while reader.read_records(4096, Some(&mut Vec::new()), Some(&mut Vec::new()), &mut values)?.0 > 0 {
            if values.drain(..).any(|instant| instant.to_seconds().unsigned_abs() >= NANOSECONDS_REACH) {
                return Ok(true);
            }
        }
    }
    Ok(false)
}

/// `is_far` has an answer for each leaf, in order.
fn in_microseconds(field: &Field, is_far: &mut dyn Iterator<Item = bool>) -> Arc<Field> {
    let kind = match field.data_type() {
        DataType::Struct(members) => {
            DataType::Struct(members.iter().map(|member| in_microseconds(member, is_far)).collect())
        }
        DataType::List(element) => DataType::List(in_microseconds(element, is_far)),
        DataType::LargeList(element) => DataType::LargeList(in_microseconds(element, is_far)),
        DataType::ListView(element) => DataType::ListView(in_microseconds(element, is_far)),
        DataType::LargeListView(element) => DataType::LargeListView(in_microseconds(element, is_far)),
        DataType::FixedSizeList(element, size) => DataType::FixedSizeList(in_microseconds(element, is_far), *size),
        DataType::Map(entries, is_sorted) => DataType::Map(in_microseconds(entries, is_far), *is_sorted),
        _ if is_far.next() == Some(true) => DataType::Timestamp(TimeUnit::Microsecond, None),
        leaf => leaf.clone(),
    };
    Arc::new(field.clone().with_data_type(kind))
}
