//! Gathers points from segments and from an upsert into one dataset, with the fields of their version.

use fiber_common::index::{Index, PointId};
use fiber_common::schema::{FieldId, FieldType, ListId, Schema, SortValue, Value, member_name};

use super::UpdateError;
use crate::dataset::{Column, Dataset, Dictionary, Pairing, Texts};

/// A dataset that grows.
pub(super) struct Rows {
    dataset: Dataset,
    /// The field that each column of owners is about.
    members: Vec<FieldId>,
}

impl Rows {
    /// No points yet, and room for the vectors of so many.
    pub(super) fn new(schema: &Schema, points: usize) -> Self {
        let dimensions = schema.dimensions as usize;
        let vectors = Vec::with_capacity(points * dimensions);
        let lists = &schema.object_lists;
        let members = schema
            .each_field()
            .filter(|(_, field)| lists.iter().any(|list| member_name(&list.name, &field.name).is_some()));
        let (members, owners) = members.map(|(id, field)| (id, Column::of_numbers(&field.name))).unzip();
        let pairing = Pairing { objects: lists.iter().map(|list| Column::of_numbers(&list.name)).collect(), owners };
        let columns = schema.fields.iter().map(Column::empty).collect();
        Self { dataset: Dataset { dimensions, vectors, ids: Texts::default(), columns, pairing }, members }
    }

    /// Appends the live points of a segment, in their order there.
    pub(super) fn add_segment(&mut self, index: &Index) -> Result<(), UpdateError> {
        self.add_points(index, (0..index.points() as u32).map(PointId).filter(|&point| index.is_live(point)))
    }

    /// Appends some of them.
    pub(super) fn add_points(
        &mut self,
        index: &Index,
        points: impl Iterator<Item = PointId> + Clone,
    ) -> Result<(), UpdateError> {
        for point in points.clone() {
            self.dataset.ids.push(index.id(point));
            self.dataset.vectors.extend(index.vector(point));
        }
        for (at, column) in self.dataset.columns.iter_mut().enumerate() {
            let field = FieldId(at);
            let first = column.dictionary.len();
            (0..index.distinct(field)).for_each(|ordinal| column.dictionary.push(&index.value_at(field, ordinal)));
            for point in points.clone() {
                column.push_row(index.ordinals(field, point).iter().map(|&ordinal| first + ordinal as usize))?;
            }
        }
        let Pairing { objects, owners } = &mut self.dataset.pairing;
        for (at, column) in objects.iter_mut().enumerate() {
            column.push_numbers(points.clone().map(|point| index.object_numbers(ListId(at), point)))?;
        }
        for (column, &field) in owners.iter_mut().zip(&self.members) {
            column.push_numbers(points.clone().map(|point| index.owners(field, point)))?;
        }
        Ok(())
    }

    /// Appends some rows of an upsert whose fields have the version's types.
    pub(super) fn add_upserted(&mut self, upsert: &Dataset, rows: &[usize]) -> Result<(), UpdateError> {
        for &row in rows {
            self.dataset.ids.push(upsert.ids.get(row));
            self.dataset.vectors.extend_from_slice(&upsert.vectors[row * upsert.dimensions..][..upsert.dimensions]);
        }
        let Dataset { columns, pairing, .. } = &mut self.dataset;
        add_rows(columns, &upsert.columns, rows)?;
        add_rows(&mut pairing.objects, &upsert.pairing.objects, rows)?;
        add_rows(&mut pairing.owners, &upsert.pairing.owners, rows)
    }

    pub(super) fn finish(self) -> Dataset {
        self.dataset
    }
}

/// Appends to each column some rows of the given one with its name, or as many without a value.
fn add_rows(columns: &mut [Column], given: &[Column], rows: &[usize]) -> Result<(), UpdateError> {
    for column in columns {
        let given = given.iter().find(|given| given.name == column.name);
        for &row in rows {
            let first = column.dictionary.len();
            for value in given.iter().flat_map(|given| given.values(row)) {
                column.dictionary.push(&match value {
                    Value::Integer(whole) if column.kind == FieldType::Real => Value::Real(whole as f64),
                    value => value,
                });
            }
            column.push_row(first..column.dictionary.len())?;
        }
    }
    Ok(())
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
    /// Adds points to a column of a pairing. The same few numbers recur, so the dictionary gets each only once.
    fn push_numbers(&mut self, points: impl Iterator<Item: Iterator<Item = i128>>) -> Result<(), UpdateError> {
        let mut known = foldhash::HashMap::default();
        let mut positions = Vec::new();
        for numbers in points {
            positions.extend(numbers.map(|number| {
                *known.entry(number).or_insert_with(|| {
                    self.dictionary.push(&Value::Integer(number as i64));
                    self.dictionary.len() - 1
                })
            }));
            self.push_row(positions.drain(..))?;
        }
        Ok(())
    }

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
