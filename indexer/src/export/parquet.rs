//! An export as Parquet.

use std::io::{self, Write};
use std::sync::Arc;

use arrow_array::{
    ArrayRef, BooleanArray, Float32Array, Float64Array, Int64Array, ListArray, RecordBatch, StringArray, StructArray,
    TimestampMicrosecondArray, TimestampNanosecondArray,
};
use arrow_buffer::{NullBuffer, OffsetBuffer};
use arrow_schema::Field;
use fiber_common::schema::{GeoPoint, Value};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;

use super::layout::Layout;
use super::rows::{Cell, Column, Kind, Row, Writer};

/// A row group is kept in memory until it has about this size.
const ROW_GROUP_BYTES: usize = 64 << 20;

pub(super) struct Parquet<'a, W: Write + Send> {
    layout: &'a Layout,
    file: ArrowWriter<W>,
}

impl<'a, W: Write + Send> Parquet<'a, W> {
    pub fn new(layout: &'a Layout, file: W) -> io::Result<Self> {
        let properties = WriterProperties::builder().set_compression(Compression::ZSTD(Default::default())).build();
        Ok(Self { layout, file: ArrowWriter::try_new(file, batch(layout, &[])?.schema(), Some(properties))? })
    }
}

impl<W: Write + Send> Writer for Parquet<'_, W> {
    fn write(&mut self, rows: &[Row]) -> io::Result<()> {
        self.file.write(&batch(self.layout, rows)?)?;
        if self.file.memory_size() >= ROW_GROUP_BYTES {
            self.file.flush()?;
        }
        Ok(())
    }

    fn finish(self: Box<Self>) -> io::Result<()> {
        self.file.into_inner()?.flush()
    }
}

fn batch(layout: &Layout, rows: &[Row]) -> io::Result<RecordBatch> {
    let ids: ArrayRef = Arc::new(StringArray::from_iter_values(rows.iter().map(|row| &row.id)));
    let coordinates = Float32Array::from_iter_values(rows.iter().flat_map(|row| row.vector.iter().copied()));
    let vectors = lists(Arc::new(coordinates), rows.iter().map(|row| row.vector.len()), None);
    let fields = layout.columns.iter().enumerate().map(|(at, column)| {
        (&column.name, array(column, &Vec::from_iter(rows.iter().map(|row| &row.cells[at]))), true)
    });
    let columns = [(&layout.id, ids, false)].into_iter().chain(fields).chain([(&layout.vector, vectors, false)]);
    RecordBatch::try_from_iter_with_nullable(columns).map_err(io::Error::other)
}

fn lists(elements: ArrayRef, lengths: impl Iterator<Item = usize>, nulls: Option<NullBuffer>) -> ArrayRef {
    let element = Field::new("element", elements.data_type().clone(), true);
    Arc::new(ListArray::new(Arc::new(element), OffsetBuffer::from_lengths(lengths), elements, nulls))
}

fn nulls(cells: &[&Cell]) -> Option<NullBuffer> {
    Some(cells.iter().map(|cell| !matches!(cell, Cell::Missing)).collect())
}

fn inner(cell: &Cell) -> &[Cell] {
    if let Cell::List(cells) | Cell::Object(cells) = cell { cells } else { &[] }
}

fn array(column: &Column, cells: &[&Cell]) -> ArrayRef {
    if !column.is_list {
        return single(&column.kind, cells);
    }
    let elements = single(&column.kind, &Vec::from_iter(cells.iter().flat_map(|cell| inner(cell))));
    lists(elements, cells.iter().map(|cell| inner(cell).len()), nulls(cells))
}

fn single(kind: &Kind, cells: &[&Cell]) -> ArrayRef {
    macro_rules! values {
        ($variant:ident) => {
            cells.iter().map(|cell| if let Cell::One(Value::$variant(value)) = cell { Some(value) } else { None })
        };
    }
    let objects = |members: Vec<(&str, ArrayRef)>| {
        let typed = members.into_iter().map(|(name, array)| (Field::new(name, array.data_type().clone(), true), array));
        let (fields, arrays): (Vec<_>, _) = typed.unzip();
        Arc::new(StructArray::new(fields.into(), arrays, nulls(cells)))
    };
    match kind {
        Kind::Text => Arc::new(StringArray::from_iter(values!(Text))),
        Kind::Integer => Arc::new(Int64Array::from_iter(values!(Integer).map(Option::<&_>::copied))),
        Kind::Real => Arc::new(Float64Array::from_iter(values!(Real).map(Option::<&_>::copied))),
        Kind::Boolean => Arc::new(BooleanArray::from_iter(values!(Boolean).map(Option::<&_>::copied))),
        Kind::Timestamp(unit) => {
            let counts = values!(Timestamp).map(|nanos| nanos.map(|nanos| (nanos / unit) as i64));
            match unit {
                1 => Arc::new(TimestampNanosecondArray::from_iter(counts).with_timezone_utc()),
                _ => Arc::new(TimestampMicrosecondArray::from_iter(counts).with_timezone_utc()),
            }
        }
        Kind::Geo => {
            let degrees = |of: fn(&GeoPoint) -> f64| -> ArrayRef {
                Arc::new(Float64Array::from_iter(values!(Geo).map(|place| place.map(of))))
            };
            objects(vec![("lat", degrees(|place| place.lat)), ("lon", degrees(|place| place.lon))])
        }
        Kind::Objects(members) => {
            let member = |at: usize| Vec::from_iter(cells.iter().map(|cell| &inner(cell)[at]));
            objects(
                members.iter().enumerate().map(|(at, column)| (&*column.name, array(column, &member(at)))).collect(),
            )
        }
    }
}
