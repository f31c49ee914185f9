//! Lets a shard type its fields by all rows of the input while it holds only its own.
//!
//! Typing asks whether any value of a column, or every value, has some trait. So a row that is the first to show a
//! [`Trait`] in a column, or the first to lack the column, is a *type sample*, and stays until the fields have their
//! types. The usual rules then give each shard the answer, or the error, that the whole input would get. A column has a
//! few dozen samples however long it is.

use foldhash::{HashMap, HashSet};

use crate::input::InputArgs;
use crate::input::fields::{Trait, traits};
use crate::input::rows::{Batch, Origin};

/// The traits of a batch's values.
pub(super) struct BatchTraits {
    /// The columns, and the members of objects inside their cells.
    names: Vec<String>,
    /// For each row, each trait with the position of its name.
    rows: Vec<Vec<(usize, Trait)>>,
}

impl BatchTraits {
    pub(super) fn of(batch: &Batch, args: &InputArgs) -> Self {
        let mut names = Vec::new();
        let mut rows = vec![Vec::new(); batch.lines.len()];
        let mut positions = HashMap::<String, usize>::default();
        for cells in &batch.columns {
            let mut known = HashMap::<&str, Vec<(usize, Trait)>>::default();
            for (&row, tagged) in cells.rows.iter().zip(cells.tagged.iter()) {
                let found = known.entry(tagged).or_insert_with(|| {
                    let mut found = Vec::new();
                    traits(&cells.name, Origin::untag(tagged), args, &mut |name, shown| {
                        let position = positions.get(name).copied().unwrap_or_else(|| {
                            positions.insert(name.to_owned(), names.len());
                            names.push(name.to_owned());
                            names.len() - 1
                        });
                        found.push((position, shown));
                    });
                    found
                });
                rows[row as usize].extend_from_slice(found);
            }
        }
        Self { names, rows }
    }
}

/// What the rows so far have shown.
#[derive(Default)]
pub(super) struct TypeSamples {
    /// A number for each name, which is the same in all batches.
    numbers: HashMap<String, usize>,
    /// Each trait seen, with its name's number and whether the row was sound. Broken rows count too, since they help
    /// to decide which column holds the ids.
    seen: HashSet<(usize, Trait, bool)>,
    /// What every sound row has had a value for, once there has been such a row.
    never_lacking: Option<Vec<(usize, Trait)>>,
    has_broken_row: bool,
}

/// Picks the type samples among the rows of one batch.
pub(super) struct BatchSampler<'a> {
    samples: &'a mut TypeSamples,
    batch_traits: &'a BatchTraits,
    /// The number of each of the batch's names.
    numbers: Vec<usize>,
    /// What the current row has a value for.
    filled: HashSet<(usize, Trait)>,
}

impl TypeSamples {
    /// Starts on the next batch, whose values have these traits.
    pub(super) fn sampler<'a>(&'a mut self, batch_traits: &'a BatchTraits) -> BatchSampler<'a> {
        let number = |name: &String| {
            let next = self.numbers.len();
            *self.numbers.entry(name.clone()).or_insert(next)
        };
        let numbers = batch_traits.names.iter().map(number).collect();
        BatchSampler { samples: self, batch_traits, numbers, filled: HashSet::default() }
    }
}

impl BatchSampler<'_> {
    /// Whether a row shows what none before it has. The first sound row and the first broken one always do.
    pub(super) fn is_sample(&mut self, row: usize, is_sound: bool) -> bool {
        let TypeSamples { seen, never_lacking, has_broken_row, .. } = self.samples;
        let mut is_new = false;
        self.filled.clear();
        for &(name, shown) in &self.batch_traits.rows[row] {
            is_new |= seen.insert((self.numbers[name], shown, is_sound));
            self.filled.extend(shown.presence().map(|presence| (self.numbers[name], presence)));
        }
        match never_lacking {
            _ if !is_sound => !std::mem::replace(has_broken_row, true) || is_new,
            Some(names) => names.extract_if(.., |name| !self.filled.contains(name)).count() > 0 || is_new,
            None => {
                *never_lacking = Some(self.filled.iter().copied().collect());
                true
            }
        }
    }
}
