//! Every row of an input, merged from its batches in file order.

use fiber_common::archive::TextForm;
use foldhash::HashMap;
use rayon::prelude::*;

use super::batch::{Batch, new_numbers, too_many_fields};
use super::column::RawColumn;
use crate::input::InputError;
use crate::input::limits::{MAX_FIELDS, MAX_ROWS};

/// Where each row came from.
#[derive(Clone, Debug, Default)]
pub struct Places {
    /// The first row of each file, and what precedes a number there, such as `points.csv, line`.
    files: Vec<(usize, String)>,
    lines: Vec<u64>,
}

impl Places {
    /// The rows that follow come from this file, which counts in `unit`s.
    pub fn start_file(&mut self, name: &str, unit: &str) {
        self.files.push((self.lines.len(), format!("{name}, {unit}")));
    }

    /// Adds rows by their numbers in the current file.
    pub fn extend(&mut self, lines: impl IntoIterator<Item = u64>) {
        self.lines.extend(lines);
    }

    /// A row's file and unit, and its number there.
    pub fn locate(&self, row: usize) -> (&str, u64) {
        let file = self.files.partition_point(|(first, _)| *first <= row) - 1;
        (&self.files[file].1, self.lines[row])
    }

    /// A row's place, for a message.
    pub fn of(&self, row: usize) -> String {
        let (file, line) = self.locate(row);
        format!("{file} {line}")
    }

    fn retain(&mut self, keep: &[bool]) {
        let mut counted = 0;
        let mut kept = 0;
        for (first, _) in &mut self.files {
            kept += keep[counted..*first].iter().filter(|&&keep| keep).count();
            counted = std::mem::replace(first, kept);
        }
        let mut keep = keep.iter();
        self.lines.retain(|_| keep.next() == Some(&true));
    }
}

/// Rows count from 0 across all files, broken and blank ones included.
#[derive(Debug, Default)]
pub struct Table {
    /// Of every row.
    pub places: Places,
    /// In the order of first appearance.
    pub columns: Vec<RawColumn>,
    /// Rows whose cells are all empty.
    pub blank: Vec<usize>,
    /// Whether any file parts its cells by semicolons.
    pub semicolons: bool,
    /// How the files are written, if they are text.
    pub form: TextForm,
    /// The column that held the vectors, and the further embeddings that were left out.
    pub vector_column: Option<String>,
    pub left_out: Vec<String>,
    /// Broken rows, with the reason.
    pub faults: Vec<(usize, String)>,
    /// Zero until a vector has been seen.
    pub dimensions: usize,
    /// Of the rows that are neither broken nor blank.
    pub vectors: Vec<f32>,
    /// In a patch, the positions of the columns that each row names, rising.
    pub named: Vec<Vec<u32>>,
    positions: HashMap<String, usize>,
}

impl Table {
    /// How many rows there are.
    pub fn rows(&self) -> usize {
        self.places.lines.len()
    }

    /// Adds the rows that follow in the current file. If they have vectors, the dimensions are settled.
    pub fn append(&mut self, batch: Batch) -> Result<(), String> {
        let first_row = self.rows();
        if first_row + batch.lines.len() > MAX_ROWS {
            return Err(format!("there are more rows than the limit of {MAX_ROWS}; split the input"));
        }
        let mut incoming = vec![None; self.columns.len()];
        for cells in &batch.columns {
            let position = *self.positions.entry(cells.name.clone()).or_insert(self.columns.len());
            if position == MAX_FIELDS {
                return Err(too_many_fields(&cells.name));
            }
            if position == self.columns.len() {
                self.columns.push(RawColumn::named(&cells.name));
                incoming.push(None);
            }
            if self.columns[position].rows.len() + cells.rows.len() > MAX_ROWS {
                return Err(format!("a field has over {MAX_ROWS} values; pass --type {}=skip", cells.name));
            }
            incoming[position] = Some(cells);
        }
        if batch.args().is_patch {
            self.named.resize(first_row + batch.lines.len(), Vec::new());
            for (position, cells) in (0..).zip(&incoming) {
                for row in cells.iter().flat_map(|cells| batch.rows_naming(cells)) {
                    let named = &mut self.named[first_row + row as usize];
                    named.extend((named.last() != Some(&position)).then_some(position));
                }
            }
        }
        self.columns.par_iter_mut().zip(incoming).for_each(|(column, cells)| {
            if let Some(cells) = cells {
                column.append(cells, first_row);
            }
        });

        let known_faults = self.faults.len();
        self.append_vectors(&batch)?;
        self.faults.extend(batch.faults.into_iter().map(|(row, fault)| (first_row + row, fault)));
        self.faults[known_faults..].sort_by_key(|(row, _)| *row);
        self.blank.extend(batch.blank.iter().map(|row| first_row + row));
        self.semicolons |= batch.semicolons;
        self.places.extend(batch.lines);
        Ok(())
    }

    /// The first batch with any vector sets the length of all.
    pub fn settle_dimensions(&mut self, batch: &Batch) {
        if self.dimensions == 0 {
            self.dimensions = commonest(batch.vectors().map(<[f32]>::len).filter(|&length| length > 0));
        }
    }

    fn append_vectors(&mut self, batch: &Batch) -> Result<(), String> {
        // Doubling could ask for twice what the index needs, so the room grows by an eighth.
        if self.vectors.capacity() - self.vectors.len() < batch.coordinates.len() {
            let more = batch.coordinates.len().max(self.vectors.len() / 8);
            self.vectors.try_reserve_exact(more).map_err(|_| "the vectors do not fit in memory; split the input")?;
        }
        for (row, vector) in batch.vectors().enumerate().filter(|(_, vector)| !vector.is_empty()) {
            if vector.len() == self.dimensions {
                self.vectors.extend_from_slice(vector);
            } else {
                let fault = format!("the vector has {} dimensions where others have {}", vector.len(), self.dimensions);
                self.faults.push((self.rows() + row, fault));
            }
        }
        Ok(())
    }

    /// The error for the first broken row, if there is one.
    pub fn first_fault(&self) -> Option<InputError> {
        self.faults.first().map(|(row, fault)| refusal(&self.places.of(*row), fault))
    }

    /// Drops rows from the columns and the places, and numbers the rest from 0.
    pub fn retain(&mut self, keep: &[bool]) {
        let new_rows = new_numbers(keep);
        self.columns.par_iter_mut().for_each(|column| column.renumber(&new_rows));
        self.places.retain(keep);
        let mut keep = keep.iter();
        self.named.retain(|_| keep.next() == Some(&true));
    }
}

/// The error for a row that `--skip-invalid` would leave out.
pub fn refusal(place: &str, fault: &str) -> InputError {
    InputError::at(place, format!("{fault}. Correct the row, or leave such rows out with --skip-invalid"))
}

/// The earliest of the most frequent lengths, so that an odd first row is the one that gets the blame.
fn commonest(lengths: impl Iterator<Item = usize> + Clone) -> usize {
    let mut counts = HashMap::<usize, usize>::default();
    lengths.clone().for_each(|length| *counts.entry(length).or_default() += 1);
    lengths.min_by_key(|length| std::cmp::Reverse(counts[length])).unwrap_or(0)
}
