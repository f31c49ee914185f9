//! Files of vectors alone, read on every core straight into their final place.

mod element;
mod layout;

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};

use fiber_common::schema::Metric;
use rayon::prelude::*;

pub use layout::Layout;

use crate::input::InputError;
use crate::input::limits::MAX_ROWS;
use crate::input::rows::{Places, vector};
use layout::Order;

/// The coordinates that one task reads: few enough to be checked while they are still in the cache.
const BLOCK: usize = 1 << 18;

/// A vector's position, and why it cannot be indexed.
type Fault = (usize, String);

/// One or more files, whose vectors follow one another.
pub struct Matrix {
    files: Vec<Layout>,
}

impl Matrix {
    /// Joins at least one file.
    pub(super) fn new(files: Vec<Layout>) -> Result<Self, InputError> {
        let first = &files[0];
        if let Some(odd) = files.iter().find(|file| file.dimensions != first.dimensions) {
            let problem = format!(
                "its vectors have {} dimensions and those of {} have {}; keep one kind in the folder",
                odd.dimensions,
                first.path.display(),
                first.dimensions
            );
            return Err(InputError::at(odd.path.display(), problem));
        }
        if files.iter().map(|file| file.rows).sum::<usize>() > MAX_ROWS {
            let problem = format!("there are more vectors than the limit of {MAX_ROWS}; split the input");
            return Err(InputError::at(first.path.display(), problem));
        }
        Ok(Self { files })
    }

    /// How many vectors there are.
    pub fn rows(&self) -> usize {
        self.files.iter().map(|file| file.rows).sum()
    }

    /// The length of each.
    pub fn dimensions(&self) -> usize {
        self.files[0].dimensions
    }

    /// Each vector's file and row.
    pub fn places(&self) -> Places {
        let mut places = Places::default();
        for file in &self.files {
            places.start_file(&file.path.display().to_string(), "row");
            places.extend(1..=file.rows as u64);
        }
        places
    }

    /// Every vector, and those that cannot be indexed, in order.
    pub fn read(&self, metric: Metric) -> Result<(Vec<f32>, Vec<Fault>), InputError> {
        let (rows, dimensions) = (self.rows(), self.dimensions());
        let mut vectors: Vec<f32> = bytemuck::allocation::try_zeroed_vec(rows * dimensions).map_err(|()| {
            let mebibytes = (rows * dimensions * 4) >> 20;
            let problem = format!("its vectors need {mebibytes} MiB of memory, which is not there; split the input");
            InputError::at(self.files[0].path.display(), problem)
        })?;
        let (mut faults, mut before) = (Vec::new(), 0);
        for file in &self.files {
            // A column of a Fortran-ordered block should still be a read of some size.
            let block_rows = (BLOCK / dimensions).max(if file.order == Order::Columns { 1024 } else { 1 });
            let blocks =
                vectors[before * dimensions..][..file.rows * dimensions].par_chunks_mut(block_rows * dimensions);
            let read = blocks.enumerate().map_init(Vec::new, |bytes, (at, block)| {
                read_block(file, at * block_rows, block, bytes)?;
                let checks =
                    block.chunks(dimensions).map(|row| vector::check(row, metric)).zip(before + at * block_rows..);
                Ok(checks.filter_map(|(check, row)| Some((row, check.err()?))).collect())
            });
            for block in read.collect::<Vec<Result<Vec<Fault>, InputError>>>() {
                faults.extend(block?);
            }
            before += file.rows;
        }
        Ok((vectors, faults))
    }
}

fn read_block(layout: &Layout, first_row: usize, block: &mut [f32], bytes: &mut Vec<u8>) -> Result<(), InputError> {
    let &Layout { rows, dimensions, element, start, .. } = layout;
    let unreadable = |error: io::Error| InputError::at(layout.path.display(), format!("it cannot be read: {error}"));
    let mut file = File::open(&layout.path).map_err(unreadable)?;
    let mut read = |offset: usize, into: &mut [u8]| {
        file.seek(SeekFrom::Start((start + offset) as u64)).and_then(|_| file.read_exact(into)).map_err(unreadable)
    };
    let (block_rows, row_bytes) = (block.len() / dimensions, dimensions * element.size());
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
                    return Err(InputError::at(format!("{}, row {number}", layout.path.display()), problem));
                }
                element.widen(&record[4..], row.iter_mut());
            }
        }
    }
    Ok(())
}
