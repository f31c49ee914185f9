//! Gathers points from segments and from an upsert into one dataset, with the fields of their version.

use fiber_common::index::{Index, PointId};
use fiber_common::schema::{FieldId, Schema, SortValue, Value};

use super::UpdateError;
use crate::dataset::{Column, Dataset, Dictionary, Texts};

/// A dataset that grows.
pub(super) struct Rows(Dataset);

impl Rows {
    /// No points yet, and room for the vectors of so many.
    pub(super) fn new(schema: &Schema, points: usize) -> Self {
        let dimensions = schema.dimensions as usize;
        let vectors = Vec::with_capacity(points * dimensions);
        Self(Dataset {
            dimensions,
            vectors,
            ids: Texts::default(),
            columns: schema.fields.iter().map(|field| Column::empty(field, 0)).collect(),
        })
    }

    /// Appends the live points of a segment, in their order there.
    pub(super) fn add_segment(&mut self, index: &Index) -> Result<(), UpdateError> {
        let live = || (0..index.points() as u32).map(PointId).filter(|&point| index.is_live(point));
        for point in live() {
            self.0.ids.push(index.id(point));
            self.0.vectors.extend(index.vector(point));
        }
        for (at, column) in self.0.columns.iter_mut().enumerate() {
            let field = FieldId(at);
            let first = column.dictionary.len();
            (0..index.distinct(field)).for_each(|ordinal| column.dictionary.push(&index.value_at(field, ordinal)));
            for point in live() {
                column.push_row(index.ordinals(field, point).iter().map(|&ordinal| first + ordinal as usize))?;
            }
        }
        Ok(())
    }

    /// Appends some rows of an upsert whose fields have the version's types.
    pub(super) fn add_upserted(&mut self, upsert: &Dataset, rows: &[usize]) -> Result<(), UpdateError> {
        for &row in rows {
            self.0.ids.push(upsert.ids.get(row));
            self.0.vectors.extend_from_slice(&upsert.vectors[row * upsert.dimensions..][..upsert.dimensions]);
        }
        for column in &mut self.0.columns {
            let given = upsert.columns.iter().find(|given| given.name == column.name);
            for &row in rows {
                let first = column.dictionary.len();
                given.iter().flat_map(|given| given.values(row)).for_each(|value| column.dictionary.push(&value));
                column.push_row(first..column.dictionary.len())?;
            }
        }
        Ok(())
    }

    pub(super) fn finish(self) -> Dataset {
        self.0
    }
}

impl Dictionary {
    fn len(&self) -> usize {
        match self {
            Self::Texts(texts) => texts.len(),
            Self::SortValues(sort_values) => sort_values.len(),
        }
    }

    /// Takes a single value of its own type.
    fn push(&mut self, value: &Value) {
        match (self, value) {
            (Self::Texts(texts), Value::Text(text)) => texts.push(text),
            (Self::SortValues(sort_values), value) => {
                sort_values.push(SortValue::of(value).expect("only text and lists have no sort value"))
            }
            (Self::Texts(_), _) => unreachable!("a text field holds only text"),
        }
    }
}

impl Column {
    /// Adds a point that holds the values at some positions of the dictionary.
    fn push_row(&mut self, positions: impl Iterator<Item = usize>) -> Result<(), UpdateError> {
        self.entries.extend(positions.map(|position| position as u32));
        if self.entries.len().max(self.dictionary.len()) >= u32::MAX as usize {
            return Err(UpdateError::TooManyValues(self.name.clone()));
        }
        self.starts.push(self.entries.len() as u32);
        Ok(())
    }
}
