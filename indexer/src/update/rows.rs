//! Gathers points from segments and from an upsert into one dataset, with the fields of their version.

use std::sync::Arc;

use fiber_common::archive::{ArchiveError, Excerpt, Segment};
use fiber_common::index::{Index, OBJECTS, OWNERS, PointId};
use fiber_common::schema::{FieldId, FieldType, ListId, Schema, SortValue, Value, member_name};
use fiber_common::store::Store;

use super::error::UpdateError;
use super::pending::Edit;
use crate::dataset::{Column, Dataset, Dictionary, Pairing, Texts};

/// What each of some points holds in a column.
type Held = Result<Vec<Vec<Value>>, ArchiveError>;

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
        let points = (0..index.points() as u32).map(PointId).filter(|&point| index.is_live(point));
        for point in points.clone() {
            self.dataset.ids.push(index.id(point));
            self.dataset.vectors.extend(index.vector(point));
        }
        self.add_values(Some(index), points)
    }

    /// Appends only the values of some of its points. A deleted one has none, and neither has any without a segment.
    pub(super) fn add_values(
        &mut self,
        index: Option<&Index>,
        points: impl Iterator<Item = PointId> + Clone,
    ) -> Result<(), UpdateError> {
        let points = points.map(|point| index.filter(|index| index.is_live(point)).map(|index| (index, point)));
        for (at, column) in self.dataset.columns.iter_mut().enumerate() {
            let field = FieldId(at);
            let first = column.dictionary.len();
            for index in index.iter() {
                (0..index.distinct(field)).for_each(|ordinal| column.dictionary.push(&index.value_at(field, ordinal)));
            }
            for point in points.clone() {
                let ordinals = point.map_or(&[][..], |(index, point)| index.ordinals(field, point));
                column.push_row(ordinals.iter().map(|&ordinal| first + ordinal as usize))?;
            }
        }
        let Pairing { objects, owners } = &mut self.dataset.pairing;
        let points = points.map(Option::into_iter);
        for (at, column) in objects.iter_mut().enumerate() {
            column.push_numbers(
                points.clone().map(|point| point.flat_map(|(index, point)| index.object_numbers(ListId(at), point))),
            )?;
        }
        for (column, &field) in owners.iter_mut().zip(&self.members) {
            column.push_numbers(
                points.clone().map(|point| point.flat_map(|(index, point)| index.owners(field, point))),
            )?;
        }
        Ok(())
    }

    /// Appends some points of a segment, and fetches little else of it.
    pub(super) fn add_stored(&mut self, store: &Store, segment: &Segment, points: &[u32]) -> Result<(), UpdateError> {
        let Dataset { ids, vectors, columns, pairing, .. } = &mut self.dataset;
        for file @ (key, _) in segment.files() {
            let excerpt = &mut store.excerpt_of(file)?;
            let blame = |error| store.blame(key, error);
            if key == segment.key {
                excerpt.ids_of(points).map_err(blame)?.iter().for_each(|id| ids.push(id));
                vectors.extend(excerpt.vectors(points).map_err(blame)?);
            }
            let mut add = |columns: &mut [Column], read: &dyn Fn(&mut Excerpt, &Column) -> Held| {
                for column in columns.iter_mut().filter(|column| segment.file_of(&column.name).0 == key) {
                    read(excerpt, column)
                        .map_err(blame)?
                        .into_iter()
                        .try_for_each(|values| column.push_values(values))?;
                }
                Ok::<_, UpdateError>(())
            };
            add(columns, &|excerpt, column| excerpt.values(&column.field(), points))?;
            add(&mut pairing.objects, &|excerpt, column| excerpt.numbers(&OBJECTS, &column.name, points))?;
            add(&mut pairing.owners, &|excerpt, column| excerpt.numbers(&OWNERS, &column.name, points))?;
        }
        Ok(())
    }

    /// Appends some rows of an upsert whose fields have the version's types.
    pub(super) fn add_upserted(&mut self, upsert: &Dataset, rows: &[usize]) -> Result<(), UpdateError> {
        for &row in rows {
            self.dataset.ids.push(upsert.ids.get(row));
            self.dataset.vectors.extend_from_slice(&upsert.vectors[row * upsert.dimensions..][..upsert.dimensions]);
        }
        for (columns, given) in self.dataset.all_columns_mut().into_iter().zip(upsert.all_columns()) {
            for column in columns {
                let given = given.iter().find(|given| given.name == column.name);
                rows.iter()
                    .try_for_each(|&row| column.push_values(given.iter().flat_map(|given| given.values(row))))?;
            }
        }
        Ok(())
    }

    /// Applies edits to some of its rows. The rows do not fall, and a later edit of one overrules an earlier.
    pub(super) fn patch(&mut self, edits: &[(u32, Edit)]) -> Result<(), UpdateError> {
        for (kind, columns) in self.dataset.all_columns_mut().into_iter().enumerate() {
            for column in columns {
                let last_of_row = |edits: &'_ [(u32, Edit)]| {
                    edits.iter().rposition(|(_, edit)| edit.patch.touches(edit.row, &column.name))
                };
                let rows = edits.chunk_by(|a, b| a.0 == b.0).filter_map(|edits| Some(&edits[last_of_row(edits)?]));
                let rows = Vec::from_iter(rows);
                if !rows.is_empty() {
                    column.replace_rows(kind, &rows)?;
                }
            }
        }
        Ok(())
    }

    /// How many of its rows hold a value in each field and list of objects of a version.
    pub(super) fn present(&self, version: &Schema) -> [Vec<u64>; 2] {
        let count = |columns: &[Column], name: &str| {
            columns.iter().find(|column| column.name == name).map_or(0, |column| column.present() as u64)
        };
        let fields = version.fields.iter().map(|field| count(&self.dataset.columns, &field.name));
        [
            fields.collect(),
            version.object_lists.iter().map(|list| count(&self.dataset.pairing.objects, &list.name)).collect(),
        ]
    }

    pub(super) fn finish(self) -> Dataset {
        self.dataset
    }
}

impl Dataset {
    /// Those of its fields, of its lists of objects, and of their members' owners.
    fn all_columns(&self) -> [&[Column]; 3] {
        [&self.columns, &self.pairing.objects, &self.pairing.owners]
    }

    fn all_columns_mut(&mut self) -> [&mut [Column]; 3] {
        [&mut self.columns, &mut self.pairing.objects, &mut self.pairing.owners]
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
    /// Adds a point that holds some values. Integers become reals in a real field.
    fn push_values(&mut self, values: impl IntoIterator<Item = Value>) -> Result<(), UpdateError> {
        let first = self.dictionary.len();
        for value in values {
            self.dictionary.push(&match value {
                Value::Integer(whole) if self.kind == FieldType::Real => Value::Real(whole as f64),
                value => value,
            });
        }
        self.push_row(first..self.dictionary.len())
    }

    /// Gives some rising rows what their edits hold in the column of this name, and of this `kind` among [all](Dataset::all_columns).
    fn replace_rows(&mut self, kind: usize, rows: &[&(u32, Edit)]) -> Result<(), UpdateError> {
        let (starts, entries) = (std::mem::replace(&mut self.starts, vec![0]), std::mem::take(&mut self.entries));
        let mut rows = rows.iter().peekable();
        // A patch by filter gives all its points one row, whose values are stored once.
        let mut last: Option<(&Edit, std::ops::Range<usize>)> = None;
        for (row, own) in (0..).zip(starts.windows(2)) {
            let Some((_, edit)) = rows.next_if(|(edited, _)| *edited == row) else {
                self.push_row(entries[own[0] as usize..own[1] as usize].iter().map(|&entry| entry as usize))?;
                continue;
            };
            match last.as_ref().filter(|(same, _)| Arc::ptr_eq(&same.patch, &edit.patch) && same.row == edit.row) {
                Some((_, positions)) => self.push_row(positions.clone())?,
                None => {
                    let first = self.dictionary.len();
                    let given = edit.patch.values.all_columns()[kind].iter().find(|given| given.name == self.name);
                    self.push_values(given.iter().flat_map(|given| given.values(edit.row)))?;
                    last = Some((edit, first..self.dictionary.len()));
                }
            }
        }
        Ok(())
    }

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
