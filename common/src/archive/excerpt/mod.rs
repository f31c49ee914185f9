//! Answers an update's questions about an archive from a few of its blocks.
//!
//! An update must find a few ids among millions, in a time that does not grow with the archive.

mod columns;
mod ids;
mod points;

pub use columns::Parts;

use super::error::{ArchiveError, misfit};
use super::header::Identity;
use super::image::Image;
use super::label::{Label, Recipe};
use super::source::Source;
use crate::bits;
use crate::index::sections::Directory;
use crate::index::vectors::VECTORS;
use crate::index::{
    ATLAS, Array, Atlas, Column, ColumnKinds, Entry, Full, Holders, MISSING, OBJECTS, Placement, QUERIES, SHORT_CODES,
    VALUES, WORDS,
};
use crate::schema::{Field, FieldType, Schema};

/// Reads parts of an archive on demand.
pub struct Excerpt {
    image: Image,
    label: Label,
    directory: Directory,
}

/// How many of some points hold a value, by the positions of a version's schema.
#[derive(Debug, Default)]
pub struct Present {
    /// In each field.
    pub fields: Vec<u64>,
    /// In each list of objects.
    pub object_lists: Vec<u64>,
}

/// One column, as the archive's own schema has it.
struct Counted {
    kinds: &'static ColumnKinds,
    name: String,
    is_list: bool,
    is_indexed: bool,
    present: u64,
}

impl Excerpt {
    /// Reads the label and the table of sections.
    pub fn open(source: Box<dyn Source>, len: u64, identity: Identity) -> Result<Self, ArchiveError> {
        let (image, label) = Image::open(source, len, identity)?;
        let directory = image.table.entries.iter().cloned().collect();
        Ok(Self { image, label, directory })
    }

    /// The archive's own schema.
    pub fn schema(&self) -> &Schema {
        &self.label.schema
    }

    /// Its sections, known or not.
    pub fn sections(&self) -> &[Entry] {
        &self.image.table.entries
    }

    /// Which of its bytes may stay on disk.
    pub fn placement(&self) -> Placement {
        Placement::of(self.sections(), self.label.identity.bytes as usize)
    }

    /// How it was built. If the build did not store its flags, only the precision and the atlas can be told.
    pub fn recipe(&mut self) -> Result<Recipe, ArchiveError> {
        if let Some(recipe) = &self.label.recipe {
            return Ok(recipe.clone());
        }
        let find = |tag| self.directory.require(tag, "").map_err(ArchiveError::Damaged);
        let (vectors, atlas) = (find(VECTORS.tag)?, find(ATLAS.tag)?);
        self.image.fetch_roots([vectors, atlas])?;
        Ok(Recipe {
            precision: self.image.root::<Full>(vectors)?.precision(),
            has_regions: self.image.root::<Atlas>(atlas)?.regions.is_some(),
            ..Recipe::default()
        })
    }

    /// Whether it lacks what a build for a version would store, as formats 1 and 2 do: short codes, or a word index.
    pub fn is_outdated(&self, version: &Schema) -> bool {
        let lacks_words = |own: &Field| {
            let wanted = version.find(&own.name).and_then(|id| version.field(id).words);
            wanted.is_some()
                && own.present > 0
                && (own.words != wanted || self.directory.find(WORDS.tag, &own.name).is_none())
        };
        self.directory.find(SHORT_CODES.tag, "").is_none() || self.schema().fields.iter().any(lacks_words)
    }

    /// The sample of queries that it was built with, row after row, or none.
    pub fn queries(&mut self) -> Result<Vec<f32>, ArchiveError> {
        let Some(entry) = self.directory.find(QUERIES.tag, "") else { return Ok(Vec::new()) };
        self.image.fetch([entry.range.clone()])?;
        let queries = self.image.root::<Array<f32>>(entry)?;
        let rows = queries.chunks(self.label.schema.dimensions.max(1) as usize);
        let is_sound = rows.into_iter().all(|row| row.len() == self.label.schema.dimensions as usize)
            && queries.iter().all(|value| value.is_finite());
        is_sound.then(|| queries.to_vec()).ok_or_else(|| misfit("queries"))
    }

    /// The least and the greatest value that it stores in an integer field, if it has any.
    pub fn integer_range(&mut self, name: &str) -> Result<Option<[i128; 2]>, ArchiveError> {
        let schema = &self.label.schema;
        let is_integer = schema.find(name).is_some_and(|id| schema.field(id).kind == FieldType::Integer);
        let Some(entry) = self.directory.find(VALUES.arrays.tag, name).filter(|_| is_integer) else { return Ok(None) };
        self.image.fetch_roots([entry])?;
        let values = &self.image.root::<Column>(entry)?.sort_values;
        let (place, last) = (self.image.place(values), values.len().checked_sub(1));
        Ok(self.image.items::<i128>(place, last.into_iter().flat_map(|last| [0, last]))?.try_into().ok())
    }

    /// How many of some points hold a value in each field and list of objects of a version.
    pub fn count_present(&mut self, version: &Schema, points: &[u32]) -> Result<Present, ArchiveError> {
        let own = &self.label.schema;
        let fields = version.fields.iter().map(|field| {
            let Field { name, list, indexed, present, .. } =
                own.fields.iter().find(|own| own.is_read_as(field))?.clone();
            Some(Counted { kinds: &VALUES, name, is_list: list, is_indexed: indexed, present })
        });
        let lists = version.object_lists.iter().map(|list| {
            let present = own.object_lists[own.find_list(&list.name)?.0].present;
            Some(Counted { kinds: &OBJECTS, name: list.name.clone(), is_list: true, is_indexed: false, present })
        });
        let columns = Vec::from_iter(fields.chain(lists));
        let stored = u64::from(self.label.points);
        let must_be_read = |column: &&Counted| !points.is_empty() && (1..stored).contains(&column.present);
        let entries = |column: &Counted| column.kinds.tags().map(|tag| self.directory.find(tag, &column.name));
        self.image.fetch_roots(columns.iter().flatten().filter(must_be_read).flat_map(entries).flatten())?;
        let mut count = |column: &Option<Counted>| match column {
            Some(column) if must_be_read(&column) => self.count_in(column, points),
            Some(column) if column.present > 0 => Ok(points.len()),
            _ => Ok(0),
        };
        let counts = columns.iter().map(|column| Ok(count(column)? as u64));
        let mut fields = counts.collect::<Result<Vec<_>, ArchiveError>>()?;
        Ok(Present { object_lists: fields.split_off(version.fields.len()), fields })
    }

    /// The same for one column, whose roots have been fetched.
    fn count_in(&mut self, column: &Counted, points: &[u32]) -> Result<usize, ArchiveError> {
        let image = &mut self.image;
        if let Some(entry) = self.directory.find(column.kinds.holders.tag, &column.name) {
            image.fetch([image.place(image.root::<Holders>(entry)?.points())])?;
            let holders = image.root::<Holders>(entry)?.points();
            return Ok(points.iter().filter(|point| holders.binary_search(point).is_ok()).count());
        }
        let entry = self.directory.require(column.kinds.arrays.tag, &column.name).map_err(ArchiveError::Damaged)?;
        let arrays = image.root::<Column>(entry)?;
        let positions = points.iter().map(|&point| point as usize);
        Ok(if column.is_indexed {
            let words = image.items::<u64>(image.place(&arrays.present), positions.map(|point| point / 64))?;
            words.into_iter().zip(points).filter(|&(word, point)| bits::get(&[word], point % 64)).count()
        } else if column.is_list {
            let bounds = positions.flat_map(|point| [point, point + 1]);
            let bounds = image.items::<u64>(image.place(&arrays.lists.starts), bounds)?;
            bounds.as_chunks().0.iter().filter(|[start, end]| start < end).count()
        } else {
            let ordinals = image.items::<u32>(image.place(&arrays.ordinals), positions)?;
            ordinals.into_iter().filter(|&ordinal| ordinal != MISSING).count()
        })
    }
}
