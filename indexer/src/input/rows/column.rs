//! One column before it has a type: its distinct spellings, and the rows that hold each.

use std::hash::BuildHasher;

use fiber_common::schema::FieldType;
use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::{Cells, Nesting, Origin};
use crate::dataset::Texts;

/// Spellings are numbered in the order in which they first appear, and each is held by some row.
#[derive(Debug, Default)]
pub struct RawColumn {
    /// Dotted where the input nested it.
    pub name: String,
    /// Whether the file held a list here.
    pub list: bool,
    /// Whether its values were passed over.
    pub ignored: bool,
    /// The type that the file declares.
    pub declared: Option<FieldType>,
    /// The row of each entry, never falling.
    pub rows: Vec<u32>,
    /// The spelling of each entry.
    pub codes: Vec<u32>,
    /// Its place among objects.
    pub nesting: Nesting,
    tagged: Texts,
    /// Each code with its hash, so that growing reads no text.
    known: HashTable<(u32, u32)>,
    hasher: RandomState,
}

impl RawColumn {
    /// An empty column.
    pub fn named(name: &str) -> Self {
        Self { name: name.to_owned(), ..Self::default() }
    }

    /// The spelling with this code.
    pub fn value(&self, code: u32) -> (Origin, &str) {
        Origin::untag(self.tagged.get(code as usize))
    }

    /// The distinct spellings, by code.
    pub fn values(&self) -> impl ExactSizeIterator<Item = (Origin, &str)> + Clone {
        (0..self.tagged.len() as u32).map(|code| self.value(code))
    }

    /// Each entry's row and code.
    pub fn entries(&self) -> impl Iterator<Item = (usize, u32)> {
        self.rows.iter().zip(&self.codes).map(|(&row, &code)| (row as usize, code))
    }

    /// The first row that holds this spelling.
    pub fn first_row(&self, code: u32) -> usize {
        self.entries().find(|&(_, held)| held == code).map_or(0, |(row, _)| row)
    }

    /// Forgets the values, and keeps the name known.
    pub fn ignore(&mut self) {
        *self = Self { ignored: true, ..Self::named(&self.name) };
    }

    /// Adds the values of a batch whose rows start at `first_row` of the table.
    pub fn append(&mut self, cells: &Cells, first_row: usize) {
        self.list |= cells.list;
        self.ignored |= cells.ignored;
        self.declared = self.declared.or(cells.declared);
        self.nesting.append(&cells.nesting, first_row as u32);
        self.rows.extend(cells.rows.iter().map(|row| first_row as u32 + row));
        cells.tagged.iter().for_each(|tagged| self.push_code(tagged));
    }

    /// Keeps the rows that have a new number, and forgets what only the others held.
    pub fn renumber(&mut self, new_rows: &[Option<u32>]) {
        let tagged = std::mem::take(&mut self.tagged);
        let rows = std::mem::take(&mut self.rows);
        self.nesting.renumber(&rows, new_rows);
        self.known.clear();
        for (row, code) in rows.into_iter().zip(std::mem::take(&mut self.codes)) {
            if let Some(row) = new_rows[row as usize] {
                self.rows.push(row);
                self.push_code(tagged.get(code as usize));
            }
        }
    }

    fn push_code(&mut self, tagged: &str) {
        // The table takes its buckets from the low bits of a hash and its tags from the high ones, so both get all 32.
        let spread = |hash: u32| u64::from(hash) << 32 | u64::from(hash);
        let hash = self.hasher.hash_one(tagged) as u32;
        let same = |&(code, other): &(u32, u32)| other == hash && self.tagged.get(code as usize) == tagged;
        let next = self.tagged.len() as u32;
        let entry = self.known.entry(spread(hash), same, |&(_, hash)| spread(hash));
        let code = entry.or_insert((next, hash)).get().0;
        if code == next {
            self.tagged.push(tagged);
        }
        self.codes.push(code);
    }
}
