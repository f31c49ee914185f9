//! Fetches whole columns, for a filter or a patch.

use std::sync::Arc;

use super::Excerpt;
use crate::archive::error::ArchiveError;
use crate::filter::Predicate;
use crate::index::sections::Sections;
use crate::index::{
    ATLAS, Atlas, Column, ColumnKinds, Entry, IDS, Index, Memory, OBJECTS, OWNERS, SHORT_CODES, Temperature, Texts,
    Tier, VALUES, WORDS,
};
use crate::schema::Schema;

static KINDS: [&ColumnKinds; 3] = [&VALUES, &OWNERS, &OBJECTS];

/// What is wanted of an archive.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Parts {
    /// Names, each with whether it is wanted in each of [`KINDS`].
    columns: Vec<(String, [bool; 3])>,
    /// The fields whose word indexes are wanted too.
    words: Vec<String>,
    with_ids: bool,
    /// The clusters and the short codes, which new columns must follow.
    with_layout: bool,
}

impl Parts {
    /// What a filter on a version may read.
    pub fn of_filter(version: &Schema, filter: &Predicate) -> Self {
        let fields = version.each_field().map(|(id, field)| {
            let is_its = |test: &Predicate| test.field() == Some(id);
            let of_objects =
                |test: &Predicate| matches!(test, Predicate::Element(within) if within.test.has_test(&is_its));
            (&field.name, [filter.has_test(&is_its), filter.has_test(&of_objects), false])
        });
        let lists = version.object_lists.iter().enumerate().map(|(at, list)| {
            let is_read = filter.has_test(&|test| matches!(test, Predicate::Element(within) if within.list.0 == at));
            (&list.name, [false, false, is_read])
        });
        let columns = fields.chain(lists).filter(|(_, kinds)| kinds.contains(&true));
        let with_ids = filter.has_test(&|test| matches!(test, Predicate::Ids(_)));
        let is_matched = |id| filter.has_test(&|test| matches!(test, Predicate::Words(field, _) if *field == id));
        let words =
            version.each_field().filter(|&(id, _)| is_matched(id)).map(|(_, field)| field.name.clone()).collect();
        Self {
            columns: columns.map(|(name, kinds)| (name.clone(), kinds)).collect(),
            words,
            with_ids,
            with_layout: false,
        }
    }

    /// What it takes to write the columns of a schema anew.
    pub fn of_patch(patched: &Schema) -> Self {
        let fields = patched.fields.iter().map(|field| (field.name.clone(), [true, true, false]));
        let lists = patched.object_lists.iter().map(|list| (list.name.clone(), [false, false, true]));
        Self { columns: fields.chain(lists).collect(), words: Vec::new(), with_ids: false, with_layout: true }
    }

    /// Whether a column with this name is among them.
    pub fn has(&self, name: &str) -> bool {
        self.columns.iter().any(|(own, _)| own == name)
    }

    /// The same without some names.
    pub fn without(&self, is_left_out: impl Fn(&str) -> bool) -> Self {
        Self { columns: self.columns.iter().filter(|(name, _)| !is_left_out(name)).cloned().collect(), ..self.clone() }
    }

    fn columns(&self) -> impl Iterator<Item = (&'static ColumnKinds, &str)> {
        self.columns.iter().flat_map(|(name, wanted)| {
            KINDS.into_iter().zip(*wanted).filter(|&(_, is_wanted)| is_wanted).map(|(kinds, _)| (kinds, name.as_str()))
        })
    }
}

impl Excerpt {
    /// An index of only some parts. It can list the points of a filter and give their values, and cannot be searched.
    pub fn into_index(self, parts: &Parts) -> Result<Index, ArchiveError> {
        let Self { mut image, label, directory: all } = self;
        let of_index = image.table.entries.iter().filter(|entry| entry.subject.is_empty());
        let is_of_column = |entry: &Entry| KINDS.iter().flat_map(|kinds| kinds.tags()).any(|tag| tag.matches(entry));
        let of_columns =
            parts.columns().flat_map(|(kinds, name)| kinds.tags().map(|tag| all.find(tag, name))).flatten();
        let of_words = parts.words.iter().filter(|name| parts.has(name)).filter_map(|name| all.find(WORDS.tag, name));
        let of_words = Vec::from_iter(of_words);
        let entries = Vec::from_iter(
            of_index.filter(|entry| !is_of_column(entry)).chain(of_columns).chain(of_words.iter().copied()).cloned(),
        );
        image.fetch_roots(&entries)?;

        let required = |tag| all.require(tag, "").map_err(ArchiveError::Damaged);
        let mut ranges = Vec::from_iter(of_words.iter().map(|entry| entry.range.clone()));
        for (kinds, name) in parts.columns() {
            if let Some(entry) = all.find(kinds.arrays.tag, name) {
                ranges.extend(image.root::<Column>(entry)?.arrays().into_iter().map(|array| image.place(array)));
            }
            let small = [kinds.holders.tag, kinds.dictionary.tag].into_iter().filter_map(|tag| all.find(tag, name));
            ranges.extend(small.filter(|entry| entry.made.is_none()).map(|entry| entry.range.clone()));
        }
        if parts.with_ids {
            let ids = image.root::<Texts>(required(IDS.tag)?)?;
            ranges.extend([image.place(&ids.starts), image.place(ids.joined()), image.place(&ids.slots)]);
        }
        if parts.with_layout {
            let atlas = image.root::<Atlas>(required(ATLAS.tag)?)?;
            ranges.push(image.place(atlas.starts(Tier::Clusters)));
            ranges.extend(atlas.regions.as_ref().map(|regions| image.place(&regions.starts)));
            ranges.extend(all.find(SHORT_CODES.tag, "").map(|entry| entry.range.clone()));
        }
        image.fetch(ranges)?;

        let is_read = |wanted: &ColumnKinds, name: &str| {
            parts.columns().any(|read| std::ptr::eq(read.0, wanted) && read.1 == name)
        };
        let mut schema = label.schema;
        schema.fields.retain(|field| is_read(&VALUES, &field.name));
        schema.object_lists.retain(|list| is_read(&OBJECTS, &list.name));
        let file = Arc::new(Memory::filled(image.into_bytes())?);
        let sections = Sections { file, directory: entries.into_iter().collect(), resident: Temperature::Cold };
        let index = Index::for_filters(&sections, schema, label.points as usize, parts.with_ids);
        let index = index.and_then(|index| if parts.with_layout { index.with_layout(&sections) } else { Ok(index) });
        index.map_err(ArchiveError::Damaged)
    }
}
