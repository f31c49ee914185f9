//! Which object of its row each value of a column lies in, so that a list of objects can be put together again.

/// A row's objects are numbered from 1 as they open.
#[derive(Clone, Debug, Default)]
pub struct Nesting {
    /// Whether the file held a list under the column's own name, and not only around it.
    pub is_list: bool,
    /// The row and the number of each object that stands under the column's own name.
    pub objects: Vec<(u32, u32)>,
    /// If the column's name is dotted, the innermost object around each of its values, or 0.
    pub owners: Vec<u32>,
}

impl Nesting {
    pub(super) fn append(&mut self, later: &Self, first_row: u32) {
        self.is_list |= later.is_list;
        self.objects.extend(later.objects.iter().map(|&(row, object)| (first_row + row, object)));
        self.owners.extend(&later.owners);
    }

    /// Keeps the rows that have a new number. `rows` has the old row of each value.
    pub(super) fn renumber(&mut self, rows: &[u32], new_rows: &[Option<u32>]) {
        self.objects.retain_mut(|(row, _)| new_rows[*row as usize].map(|new| *row = new).is_some());
        let mut rows = rows.iter();
        self.owners.retain(|_| rows.next().is_some_and(|&row| new_rows[row as usize].is_some()));
    }
}
