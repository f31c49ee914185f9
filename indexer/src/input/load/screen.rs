//! Decides which rows become points: the sound ones, each with the id and metadata of its own row.

use std::collections::hash_map::Entry;
use std::fmt::Write;

use fiber_common::quoted::quoted;
use foldhash::HashMap;

use crate::dataset::{Texts, retain_rows};
use crate::input::InputError;
use crate::input::error::warn;
use crate::input::formats::Vectors;
use crate::input::rows::{Places, Table, refusal};
use crate::input::source::Source;

/// Skipped rows past this many are listed without their reasons.
const EXPLAINED_ROWS: usize = 20;

/// Every row that was read.
#[derive(Debug)]
pub struct Unscreened {
    pub(super) table: Table,
    input: String,
    /// The rows that `table.vectors` holds a vector for.
    stored: Vec<bool>,
    faults: Vec<Fault>,
    /// Where each vector came from, if the vectors have a file of their own.
    vector_places: Places,
}

#[derive(Debug)]
struct Fault {
    row: usize,
    /// The vector's position, where the fault is in a file of vectors.
    vector: Option<usize>,
    reason: String,
}

/// The sound rows.
#[derive(Debug)]
pub struct Points {
    /// The length of every vector.
    pub dimensions: usize,
    /// Row after row.
    pub vectors: Vec<f32>,
    /// One per row.
    pub ids: Texts,
    /// The metadata.
    pub table: Table,
}

impl Unscreened {
    /// The rows of a table that holds its own vectors.
    pub fn from_table(input: &Source, table: Table) -> Self {
        let mut rows = Self::new(input, table);
        rows.faults.iter().for_each(|fault| rows.stored[fault.row] = false);
        rows
    }

    /// Joins what was read of a file of vectors, which is one for each row of `metadata` that is not blank.
    pub fn from_matrix(input: &Source, vectors: Vectors, metadata: Option<Table>) -> Self {
        let Vectors { dimensions, coordinates, faults, places } = vectors;
        let (mut table, vector_places) = match metadata {
            Some(table) => (table, places),
            None => {
                let mut bare = Table::default();
                let vector_places = if faults.is_empty() { Places::default() } else { places.clone() };
                bare.places = places;
                (bare, vector_places)
            }
        };
        table.dimensions = dimensions;
        table.vectors = coordinates;
        let mut rows = Self::new(input, table);
        if !faults.is_empty() {
            let row_of: Vec<usize> = (0..rows.stored.len()).filter(|&row| rows.stored[row]).collect();
            let faults = faults.into_iter().map(|(at, reason)| Fault { row: row_of[at], vector: Some(at), reason });
            rows.faults.extend(faults);
            rows.vector_places = vector_places;
        }
        rows
    }

    fn new(input: &Source, mut table: Table) -> Self {
        let mut stored = vec![true; table.rows()];
        table.blank.iter().for_each(|&row| stored[row] = false);
        let faults = table.faults.drain(..).map(|(row, reason)| Fault { row, vector: None, reason }).collect();
        Self { table, input: input.to_string(), stored, faults, vector_places: Places::default() }
    }

    /// Refuses the first broken row, or leaves them all out. Without `ids`, a row's id is its number.
    pub fn screened(mut self, ids: Option<Texts>, skip_invalid: bool) -> Result<Points, InputError> {
        let mut keep = self.stored.clone();
        self.faults.iter().for_each(|fault| keep[fault.row] = false);
        if let Some(ids) = &ids {
            self.check_ids(ids, &mut keep);
        }
        self.faults.sort_by_key(|fault| fault.row);
        self.faults.dedup_by_key(|fault| fault.row);
        let mut ids = ids.unwrap_or_else(|| self.row_numbers());

        match self.faults.first() {
            Some(first) if !skip_invalid => return Err(refusal(&self.place(first), &first.reason)),
            Some(first) if !keep.contains(&true) => {
                return Err(InputError::at(self.place(first), format!("{}, and no other row is sound", first.reason)));
            }
            Some(_) => self.report(),
            None if !keep.contains(&true) => {
                return Err(InputError::no_rows(&self.input));
            }
            None => {}
        }

        let dimensions = self.table.dimensions;
        let mut vectors = std::mem::take(&mut self.table.vectors);
        if keep.contains(&false) {
            let kept = keep.iter().zip(&self.stored).filter(|(_, stored)| **stored).map(|(keep, _)| *keep);
            retain_rows(&mut vectors, dimensions, kept);
            ids = ids.kept(keep.iter().copied());
            self.table.retain(&keep);
        }
        vectors.shrink_to_fit();
        Ok(Points { dimensions, vectors, ids, table: self.table })
    }

    /// Of the sound rows that share an id, the first keeps it.
    fn check_ids(&mut self, ids: &Texts, keep: &mut [bool]) {
        let mut first_rows = HashMap::with_capacity_and_hasher(ids.len(), Default::default());
        for ((row, id), keep) in ids.iter().enumerate().zip(keep).filter(|(_, keep)| **keep) {
            let reason = match first_rows.entry(id) {
                _ if id.is_empty() => "the row has no id (--id names another column)".to_owned(),
                Entry::Occupied(first) => format!(
                    "the id {} is also that of {} (--id names another column)",
                    quoted(id),
                    self.table.places.of(*first.get())
                ),
                Entry::Vacant(free) => {
                    free.insert(row);
                    continue;
                }
            };
            *keep = false;
            self.faults.push(Fault { row, vector: None, reason });
        }
    }

    /// Broken rows use up a number, and blank ones do not.
    fn row_numbers(&self) -> Texts {
        let mut ids = Texts::default();
        let mut id = String::new();
        let mut blanks = 0;
        for row in 0..self.table.rows() {
            id.clear();
            let _ = write!(id, "{}", row - blanks);
            ids.push(&id);
            blanks += usize::from(self.table.blank.get(blanks) == Some(&row));
        }
        ids
    }

    fn locate(&self, fault: &Fault) -> (&str, u64) {
        fault.vector.map_or_else(|| self.table.places.locate(fault.row), |at| self.vector_places.locate(at))
    }

    fn place(&self, fault: &Fault) -> String {
        let (file, line) = self.locate(fault);
        format!("{file} {line}")
    }

    fn report(&self) {
        let (explained, rest) = self.faults.split_at(self.faults.len().min(EXPLAINED_ROWS));
        explained.iter().for_each(|fault| warn(self.place(fault), format!("skipped: {}", fault.reason)));
        let mut rest: Vec<(&str, u64)> = rest.iter().map(|fault| self.locate(fault)).collect();
        rest.sort_unstable();
        for file in rest.chunk_by(|a, b| a.0 == b.0) {
            let runs = file.chunk_by(|a, b| a.1 + 1 == b.1).map(|run| match run {
                [first, .., last] => format!("{}-{}", first.1, last.1),
                _ => run[0].1.to_string(),
            });
            for runs in runs.collect::<Vec<_>>().chunks(100) {
                warn(format!("{}s {}", file[0].0, runs.join(", ")), "skipped too");
            }
        }
        let rows = self.table.rows() - self.table.blank.len();
        warn(&self.input, format!("skipped {} of {rows} rows", self.faults.len()));
    }
}
