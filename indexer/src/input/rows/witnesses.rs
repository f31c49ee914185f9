//! Lets a shard type its fields by all rows of the input while it holds only its own.
//!
//! Typing asks whether any value of a column, or every value, has some trait. So a row that is the first to show a
//! [`Trait`] in a column, or the first to lack the column, is a *witness*, and stays until the fields have their types.
//! The usual rules then give each shard the answer, or the refusal, that the whole input would get. A column has a few
//! dozen witnesses however long it is.

use foldhash::{HashMap, HashSet};

use super::batch::{Batch, Origin};
use crate::input::InputArgs;
use crate::input::fields::{Trait, traits};

/// The traits of a batch's values.
pub(super) struct Evidence {
    /// The columns, and the members of objects inside their cells.
    names: Vec<String>,
    /// For each row, each trait with the position of its name.
    rows: Vec<Vec<(usize, Trait)>>,
}

impl Evidence {
    pub(super) fn of(batch: &Batch, args: &InputArgs) -> Self {
        let (mut names, mut rows) = (Vec::new(), vec![Vec::new(); batch.lines.len()]);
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
pub(super) struct Witnesses {
    numbers: HashMap<String, usize>,
    /// By a name's number, and whether the row was sound. Broken rows have a say in which column holds the ids.
    seen: HashSet<(usize, Trait, bool)>,
    /// What every sound row has had a value for, once there has been such a row.
    never_lacking: Option<Vec<(usize, Trait)>>,
    has_broken_row: bool,
}

/// The witnesses, while they go through one batch.
pub(super) struct Hearing<'a> {
    witnesses: &'a mut Witnesses,
    evidence: &'a Evidence,
    /// The number of each of the evidence's names.
    numbers: Vec<usize>,
    filled: HashSet<(usize, Trait)>,
}

impl Witnesses {
    pub(super) fn hear<'a>(&'a mut self, evidence: &'a Evidence) -> Hearing<'a> {
        let number = |name: &String| {
            let next = self.numbers.len();
            *self.numbers.entry(name.clone()).or_insert(next)
        };
        let numbers = evidence.names.iter().map(number).collect();
        Hearing { witnesses: self, evidence, numbers, filled: HashSet::default() }
    }
}

impl Hearing<'_> {
    /// Whether a row shows what none before it has. The first sound row and the first broken one always do.
    pub(super) fn is_news(&mut self, row: usize, is_sound: bool) -> bool {
        let Witnesses { seen, never_lacking, has_broken_row, .. } = self.witnesses;
        let mut is_news = false;
        self.filled.clear();
        for &(name, shown) in &self.evidence.rows[row] {
            is_news |= seen.insert((self.numbers[name], shown, is_sound));
            self.filled.extend(shown.presence().map(|presence| (self.numbers[name], presence)));
        }
        match never_lacking {
            _ if !is_sound => !std::mem::replace(has_broken_row, true) || is_news,
            Some(names) => names.extract_if(.., |name| !self.filled.contains(name)).count() > 0 || is_news,
            None => {
                *never_lacking = Some(self.filled.iter().copied().collect());
                true
            }
        }
    }
}
