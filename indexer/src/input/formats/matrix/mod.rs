//! Files of vectors alone, read on every core straight into their final place.

mod array;
mod bundle;
mod element;
mod graph;
mod layout;
mod side_arrays;

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;

use fiber_common::schema::{MAX_DIMENSIONS, Metric};
use rayon::prelude::*;

pub use bundle::Unpacked;
pub use graph::read_graph;
pub use layout::{Layout, NPY};

use crate::input::InputError;
use crate::input::limits::MAX_ROWS;
use crate::input::rows::{Places, vector};
use crate::input::vector_bytes::VectorBytes;
use layout::Order;

/// The coordinates that one task reads: few enough to be checked while they are still in the cache.
const BLOCK: usize = 1 << 18;

/// A vector's position, and why it cannot be indexed.
type Fault = (usize, String);

/// Some of a matrix's vectors, or all.
pub struct Vectors {
    /// The length of each.
    pub dimensions: usize,
    /// Row after row.
    pub coordinates: Vec<f32>,
    /// By their positions here, in order.
    pub faults: Vec<Fault>,
    /// Each one's file and row.
    pub places: Places,
}

/// What a shard must know of every vector before it chooses its rows.
#[derive(Default)]
pub struct MatrixSummary {
    /// The checksum of the coordinates.
    pub sum: crc32fast::Hasher,
    /// The positions of those that cannot be indexed, in order.
    pub broken: Vec<usize>,
}

/// Rows of one file that one task reads.
struct Block<'a> {
    matrix: &'a Matrix,
    file: &'a Layout,
    /// The number of its first row in the file, from 0.
    first_row: usize,
    /// The positions of its rows in the whole matrix.
    positions: Range<usize>,
}

/// A task's buffers.
#[derive(Default)]
struct Buffers {
    bytes: Vec<u8>,
    coordinates: Vec<f32>,
}

impl Block<'_> {
    fn read<'b>(&self, buffers: &'b mut Buffers) -> Result<&'b [f32], InputError> {
        buffers.coordinates.resize(self.positions.len() * self.matrix.dimensions, 0.0);
        self.read_into(&mut buffers.coordinates, &mut buffers.bytes)?;
        Ok(&buffers.coordinates)
    }

    fn read_into(&self, coordinates: &mut [f32], bytes: &mut Vec<u8>) -> Result<(), InputError> {
        let Some(form) = self.matrix.form else { return read_block(self.file, self.first_row, coordinates, bytes) };
        let mut numbers = vec![0.0; self.positions.len() * self.file.dimensions];
        read_block(self.file, self.first_row, &mut numbers, bytes)?;
        let rows = numbers.chunks(self.file.dimensions).zip(coordinates.chunks_mut(self.matrix.dimensions));
        for ((numbers, vector), row) in rows.zip(self.first_row + 1..) {
            let refuse = |problem| InputError::at(format!("{}, row {row}", self.file.source), problem);
            vector.copy_from_slice(&form.decode(numbers).map_err(refuse)?);
        }
        Ok(())
    }
}

/// One or more files, whose vectors follow one another.
pub struct Matrix {
    files: Vec<Layout>,
    /// What their numbers encode, if they are only the bytes of the coordinates.
    form: Option<VectorBytes>,
    dimensions: usize,
}

impl Matrix {
    /// Joins at least one file.
    pub(super) fn new(files: Vec<Layout>) -> Result<Self, InputError> {
        let first = &files[0];
        if let Some(odd) = files.iter().find(|file| file.dimensions != first.dimensions) {
            let problem = format!(
                "its vectors have {} dimensions and those of {} have {}; keep one kind in the folder",
                odd.dimensions, first.source, first.dimensions
            );
            return Err(InputError::at(&odd.source, problem));
        }
        if files.iter().map(|file| file.rows).sum::<usize>() > MAX_ROWS {
            let problem = format!("there are more vectors than the limit of {MAX_ROWS}; split the input");
            return Err(InputError::at(&first.source, problem));
        }
        Ok(Self { dimensions: first.dimensions, form: None, files })
    }

    /// The same files, whose numbers are the bytes of the coordinates if a form is given.
    pub fn of_bytes(self, form: Option<VectorBytes>) -> Result<Self, InputError> {
        let dimensions = form.map_or(Ok(self.dimensions), |form| form.dimensions(self.dimensions));
        let dimensions =
            dimensions.and_then(|count| if count > MAX_DIMENSIONS { Err(vector::too_long()) } else { Ok(count) });
        let dimensions = dimensions.map_err(|problem| InputError::at(&self.files[0].source, problem))?;
        Ok(Self { form, dimensions, ..self })
    }

    /// How many vectors there are.
    pub fn rows(&self) -> usize {
        self.files.iter().map(|file| file.rows).sum()
    }

    /// The length of each.
    pub fn dimensions(&self) -> usize {
        self.dimensions
    }

    fn blocks(&self) -> Vec<Block<'_>> {
        let mut blocks = Vec::new();
        let mut before = 0;
        for file in &self.files {
            // A column of a Fortran-ordered block should still be a read of some size.
            let rows = (BLOCK / file.dimensions).max(if file.order == Order::Columns { 1024 } else { 1 });
            blocks.extend((0..file.rows).step_by(rows).map(|first_row| Block {
                matrix: self,
                file,
                first_row,
                positions: before + first_row..before + file.rows.min(first_row + rows),
            }));
            before += file.rows;
        }
        blocks
    }

    fn places(&self, chosen: Option<&[usize]>) -> Places {
        let mut places = Places::default();
        let mut before = 0;
        for file in &self.files {
            places.start_file(&file.source.to_string(), "row");
            match chosen.map(|chosen| within(chosen, &(before..before + file.rows))) {
                Some(chosen) => places.extend(chosen.iter().map(|position| (position - before) as u64 + 1)),
                None => places.extend(1..=file.rows as u64),
            }
            before += file.rows;
        }
        places
    }

    /// Looks at every vector, and keeps none.
    pub fn summarize(&self, metric: Metric) -> Result<MatrixSummary, InputError> {
        let blocks = self.blocks().into_par_iter().map_init(Buffers::default, |buffers, block| {
            let coordinates = block.read(buffers)?;
            let mut summary = MatrixSummary::default();
            summary.sum.update(bytemuck::cast_slice(coordinates));
            summary
                .broken
                .extend(faults(coordinates, self.dimensions(), metric, block.positions.start).map(|(at, _)| at));
            Ok(summary)
        });
        let mut whole = MatrixSummary::default();
        for block in blocks.collect::<Vec<Result<MatrixSummary, InputError>>>() {
            let block = block?;
            whole.sum.combine(&block.sum);
            whole.broken.extend(block.broken);
        }
        Ok(whole)
    }

    /// The vectors at the `chosen` positions, which rise, or else all.
    pub fn read(&self, metric: Metric, chosen: Option<&[usize]>) -> Result<Vectors, InputError> {
        let rows = chosen.map_or(self.rows(), <[usize]>::len);
        let dimensions = self.dimensions();
        let mut coordinates: Vec<f32> = bytemuck::allocation::try_zeroed_vec(rows * dimensions).map_err(|()| {
            let mebibytes = (rows * dimensions * 4) >> 20;
            let problem = format!("its vectors need {mebibytes} MiB of memory, which is not there; split the input");
            InputError::at(&self.files[0].source, problem)
        })?;
        let mut tasks = Vec::new();
        let mut rest = &mut coordinates[..];
        let mut before = 0;
        for block in self.blocks() {
            let chosen = chosen.map(|chosen| within(chosen, &block.positions));
            let rows = chosen.map_or(block.positions.len(), <[usize]>::len);
            let into;
            (into, rest) = rest.split_at_mut(rows * dimensions);
            tasks.push((block, chosen, into, before));
            before += rows;
        }
        let read = tasks.into_par_iter().map_init(Buffers::default, |buffers, (block, chosen, into, before)| {
            if let Some(chosen) = chosen {
                let all = block.read(buffers)?;
                for (row, position) in into.chunks_mut(dimensions).zip(chosen) {
                    row.copy_from_slice(&all[(position - block.positions.start) * dimensions..][..dimensions]);
                }
            } else {
                block.read_into(into, &mut buffers.bytes)?;
            }
            Ok(faults(into, dimensions, metric, before).collect())
        });
        let mut faults = Vec::new();
        for block in read.collect::<Vec<Result<Vec<Fault>, InputError>>>() {
            faults.extend(block?);
        }
        Ok(Vectors { dimensions, coordinates, faults, places: self.places(chosen) })
    }
}

fn within<'a>(rising: &'a [usize], range: &Range<usize>) -> &'a [usize] {
    &rising[rising.partition_point(|&at| at < range.start)..rising.partition_point(|&at| at < range.end)]
}

fn faults(vectors: &[f32], dimensions: usize, metric: Metric, first: usize) -> impl Iterator<Item = Fault> {
    vectors.chunks(dimensions).zip(first..).filter_map(move |(row, at)| Some((at, vector::check(row, metric).err()?)))
}

fn read_block(layout: &Layout, first_row: usize, block: &mut [f32], bytes: &mut Vec<u8>) -> Result<(), InputError> {
    let &Layout { rows, dimensions, element, start, .. } = layout;
    let unreadable = |error: io::Error| InputError::at(&layout.source, format!("it cannot be read: {error}"));
    let mut file = File::open(layout.source.path()).map_err(unreadable)?;
    let mut read = |offset: usize, into: &mut [u8]| {
        file.seek(SeekFrom::Start((start + offset) as u64)).and_then(|_| file.read_exact(into)).map_err(unreadable)
    };
    let block_rows = block.len() / dimensions;
    let row_bytes = dimensions * element.size();
    match layout.order {
        Order::Rows if element.is_native() => read(first_row * row_bytes, bytemuck::cast_slice_mut(block))?,
        Order::Rows => {
            bytes.resize(block_rows * row_bytes, 0);
            read(first_row * row_bytes, bytes)?;
            element.widen(bytes, block.iter_mut());
        }
        Order::Columns => {
            bytes.resize(block_rows * element.size(), 0);
            for column in 0..dimensions {
                read((column * rows + first_row) * element.size(), bytes)?;
                element.widen(bytes, block[column..].iter_mut().step_by(dimensions));
            }
        }
        Order::CountedRows => {
            bytes.resize(block_rows * (4 + row_bytes), 0);
            read(first_row * (4 + row_bytes), bytes)?;
            for ((record, row), number) in
                bytes.chunks(4 + row_bytes).zip(block.chunks_mut(dimensions)).zip(first_row + 1..)
            {
                let count = layout::word(record, 0).unwrap_or(0);
                if count != dimensions {
                    let problem = format!(
                        "the vector claims {count} dimensions where others have {dimensions}, so the rest of the \
                         file cannot be trusted; write it again"
                    );
                    return Err(InputError::at(format!("{}, row {number}", layout.source), problem));
                }
                element.widen(&record[4..], row.iter_mut());
            }
        }
    }
    Ok(())
}
