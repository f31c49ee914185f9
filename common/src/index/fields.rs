//! The columns of an index, opened from their sections and read by point.

use std::ops::{Deref, Range};
use std::sync::Arc;

use super::atlas::{ArchivedAtlas, Tier};
use super::column::{ArchivedColumn, Column, ColumnKinds, MISSING, OBJECTS, OWNERS, Rows, Shape, VALUES};
use super::dictionary::Dictionary;
use super::holders::Holders;
use super::sections::{Entry, InPlace, Misfit, Sections, fits};
use super::short_codes::{Piece, Runs};
use super::texts::FieldTexts;
use super::words::{MadeWords, WORDS};
use crate::quoted::Quoted;
use crate::schema::{Field, FieldType, PairedList, Schema, SortValue};

/// A column with all that it takes to read it.
pub(crate) struct StoredColumn {
    arrays: InPlace<Column>,
    /// Absent if the column has a row for every point.
    holders: Option<InPlace<Holders>>,
    /// Present if its values are compressed.
    dictionary: Option<Dictionary>,
    runs: Option<InPlace<Runs>>,
    /// In place of its own sort values, where its version reads its integers as reals.
    widened: Option<Vec<i128>>,
    is_list: bool,
}

impl Deref for StoredColumn {
    type Target = ArchivedColumn;

    #[inline]
    fn deref(&self) -> &ArchivedColumn {
        &self.arrays
    }
}

impl StoredColumn {
    #[inline]
    pub(crate) fn is_list(&self) -> bool {
        self.is_list
    }

    /// Its values, unless they are text.
    #[inline]
    pub(crate) fn sort_values(&self) -> &[i128] {
        self.widened.as_deref().unwrap_or(&self.arrays.sort_values)
    }

    /// A column of numbers again, perhaps with other values in the same order.
    fn with_values(&self, widened: Option<Vec<i128>>) -> Self {
        let (arrays, holders, runs) = (self.arrays.clone(), self.holders.clone(), self.runs.clone());
        Self { arrays, holders, dictionary: None, runs, widened, is_list: self.is_list }
    }

    /// The points that hold a value, if it is sparse. It then has neither a bitmap of them nor an ordinal for each point.
    #[inline]
    pub(crate) fn holders(&self) -> Option<&[u32]> {
        self.holders.as_ref().map(|holders| holders.points())
    }

    /// A point's ordinals.
    #[inline]
    pub(crate) fn held(&self, point: u32) -> &[u32] {
        let row = self.holders.as_ref().map_or(Some(point as usize), |holders| holders.position(point));
        match row {
            None => &[],
            Some(row) if self.is_list => self.lists.get(row),
            Some(row) if self.ordinals[row] == MISSING => &[],
            Some(row) => &self.ordinals[row..=row],
        }
    }

    #[inline]
    pub(crate) fn texts(&self) -> FieldTexts<'_> {
        FieldTexts { stored: &self.texts, dictionary: self.dictionary.as_ref() }
    }

    /// Gives the postings of a range of ordinals, cut where their runs begin and end.
    pub(crate) fn cut<'a>(&'a self, ordinals: &Range<u32>, mut take: impl FnMut(Piece<'a>)) {
        let [start, end] = [ordinals.start, ordinals.end].map(|at| self.postings.starts[at as usize] as usize);
        match &self.runs {
            Some(runs) => runs.cut(&self.postings.items, start..end, take),
            None => take(Piece { points: &self.postings.items[start..end], run: None }),
        }
    }

    pub(super) fn has_texts_on_disk(&self) -> bool {
        self.arrays.is_on_disk
    }
}

/// What an archive stores about one field.
pub(crate) struct StoredField {
    pub(crate) values: StoredColumn,
    pub(super) words: MadeWords,
    /// Which object holds each value. Without it, no object holds any.
    pub(crate) owners: Option<StoredColumn>,
}

impl StoredField {
    /// An integer field as a real one. An update widens a field only if reals hold all its integers.
    pub(super) fn widened(&self) -> Self {
        let reals = self.values.sort_values().iter().map(|&integer| SortValue::real(integer as i64 as f64).0);
        let owners = self.owners.as_ref().map(|owners| owners.with_values(None));
        Self { values: self.values.with_values(Some(reals.collect())), words: MadeWords::default(), owners }
    }
}

/// By the positions of a schema. An archive may lack some of a version's.
type Each<T> = Vec<Option<Arc<T>>>;

/// Opens and checks the columns of one archive.
pub(super) struct ColumnReader<'a> {
    sections: &'a Sections,
    points: usize,
    /// How many clusters and regions the atlas has.
    groups: [usize; 2],
    with_runs: bool,
    /// What stands for each column without a value, since such a column has no section.
    empty: (InPlace<Column>, InPlace<Holders>),
}

/// That of the columns which pair the members of objects.
const NUMBERS: Shape = Shape { is_text: false, is_list: true, is_indexed: false };

impl<'a> ColumnReader<'a> {
    pub(super) fn new(
        sections: &'a Sections,
        points: usize,
        atlas: &ArchivedAtlas,
        with_runs: bool,
    ) -> Result<Self, Misfit> {
        let groups = [Tier::Clusters, Tier::Regions].map(|tier| atlas.starts(tier).len().saturating_sub(1));
        let failed = |error| format!("there is no memory for its fields: {error}");
        let arrays = Entry::made(&VALUES.arrays, "", &Column::default()).map_err(failed)?;
        let holders = Entry::made(&VALUES.holders, "", &Holders::default()).map_err(failed)?;
        let Sections { file, resident, .. } = sections;
        let empty = (InPlace::new(file, &arrays, *resident)?, InPlace::new(file, &holders, *resident)?);
        Ok(Self { sections, points, groups, with_runs, empty })
    }

    /// Those of each field of a schema, and of each list of objects.
    pub(super) fn all(&self, schema: &Schema) -> Result<(Each<StoredField>, Each<StoredColumn>), Misfit> {
        let fields = schema.fields.iter().map(|field| Ok(Some(Arc::new(self.field(field)?))));
        let lists = schema.object_lists.iter().map(|list| Ok(Some(Arc::new(self.objects(list)?))));
        Ok((fields.collect::<Result<_, Misfit>>()?, lists.collect::<Result<_, Misfit>>()?))
    }

    fn field(&self, field: &Field) -> Result<StoredField, Misfit> {
        let shape = Shape { is_text: field.kind == FieldType::Text, is_list: field.list, is_indexed: field.indexed };
        let words = self.sections.get(&WORDS, &field.name)?;
        fits(words.as_ref().is_none_or(|words| words.is_sound(self.points)), "words and points")?;
        Ok(StoredField {
            values: self.counted(&VALUES, &field.name, shape, field.present)?,
            words: MadeWords::new(words),
            owners: self.column(&OWNERS, &field.name, NUMBERS)?,
        })
    }

    /// The numbers of the objects in a list.
    fn objects(&self, list: &PairedList) -> Result<StoredColumn, Misfit> {
        self.counted(&OBJECTS, &list.name, NUMBERS, list.present)
    }

    /// A column in which the schema says that so many points have a value.
    fn counted(&self, kinds: &ColumnKinds, name: &str, shape: Shape, present: u64) -> Result<StoredColumn, Misfit> {
        let column = self.column(kinds, name, shape)?;
        let most = column.as_ref().map_or(0, |column| column.holders().map_or(self.points, <[u32]>::len));
        if present > most as u64 {
            return Err(format!("{present} points should have a value in {}, and it stores {most}", Quoted(name)));
        }
        Ok(column.unwrap_or_else(|| {
            let (arrays, holders) = self.empty.clone();
            StoredColumn {
                arrays,
                holders: Some(holders),
                dictionary: None,
                runs: None,
                widened: None,
                is_list: shape.is_list,
            }
        }))
    }

    fn column(&self, kinds: &ColumnKinds, name: &str, shape: Shape) -> Result<Option<StoredColumn>, Misfit> {
        let Some(arrays) = self.sections.get(&kinds.arrays, name)? else { return Ok(None) };
        let misfit = || format!("the parts of its {} do not fit together", Entry::new(kinds.arrays.tag, name, 0..0));
        let holders = self.sections.get(&kinds.holders, name)?;
        let sample = self.sections.get(&kinds.dictionary, name)?;
        let dictionary = sample.map(|sample| Dictionary::new(&sample).ok_or_else(misfit)).transpose()?;
        let rows = match &holders {
            Some(holders) => Rows::OfHolders(holders.points().len()),
            None => Rows::OfEveryPoint,
        };
        let runs =
            kinds.runs.as_ref().filter(|_| self.with_runs).map_or(Ok(None), |kind| self.sections.get(kind, name))?;
        let is_sound = holders.as_ref().is_none_or(|holders| holders.is_sound(self.points))
            && runs.as_ref().is_none_or(|runs| runs.is_sound(arrays.postings.items.len()))
            && arrays.texts.is_sound(dictionary.is_some())
            && arrays.is_sound(shape, rows, self.points, self.groups);
        is_sound
            .then_some(Some(StoredColumn { arrays, holders, dictionary, runs, widened: None, is_list: shape.is_list }))
            .ok_or_else(misfit)
    }
}
