//! The parts of a version's files that updates have fetched, kept for the next question. Files never change.

use fiber_common::archive::{ArchiveError, Excerpt, Identity, Manifest, Parts, Present, Segment};
use fiber_common::index::Index;
use fiber_common::schema::Schema;
use fiber_common::store::{Store, StoreError};
use foldhash::{HashMap, HashSet};

/// Each is by the key of a file, and has that file's identity.
pub struct Excerpts {
    /// Where the files lie.
    pub store: Store,
    /// They hold ids, and which points have a value.
    open: HashMap<String, (Identity, Excerpt)>,
    /// The columns that were last read of each archive, or all of a patch.
    columns: HashMap<String, (Identity, Parts, Index)>,
}

impl Excerpts {
    /// None yet.
    pub fn new(store: &Store) -> Self {
        Self { store: store.clone(), open: HashMap::default(), columns: HashMap::default() }
    }

    /// Lets go of the files that a version does not have.
    pub fn keep_only(&mut self, version: &Manifest) {
        let keys = HashSet::from_iter(version.keys());
        self.open.retain(|key, _| keys.contains(key.as_str()));
        self.columns.retain(|key, _| keys.contains(key.as_str()));
    }

    /// Asks about one of a segment's [files](Segment::files).
    pub(super) fn ask<T>(
        &mut self,
        file @ (key, identity): (&str, Identity),
        question: impl FnOnce(&mut Excerpt) -> Result<T, ArchiveError>,
    ) -> Result<T, StoreError> {
        let kept = self.open.remove_entry(key).filter(|(_, (its, _))| *its == identity);
        let (key, mut excerpt) = match kept {
            Some((key, (_, excerpt))) => (key, excerpt),
            None => (key.to_owned(), self.store.excerpt_of(file)?),
        };
        let answer = question(&mut excerpt).map_err(|error| self.store.blame(&key, error))?;
        self.open.insert(key, (identity, excerpt));
        Ok(answer)
    }

    /// The same about its archive.
    pub(super) fn ask_archive<T>(
        &mut self,
        segment: &Segment,
        question: impl FnOnce(&mut Excerpt) -> Result<T, ArchiveError>,
    ) -> Result<T, StoreError> {
        self.ask((&segment.key, segment.identity), question)
    }

    /// How many of a segment's points hold a value in each field and list of objects of a version.
    pub(super) fn count_present(
        &mut self,
        segment: &Segment,
        version: &Schema,
        points: &[u32],
    ) -> Result<Present, StoreError> {
        let mut present = self.ask_archive(segment, |excerpt| excerpt.count_present(version, points))?;
        for patch in &segment.patches {
            let its = self.ask((&patch.key, patch.identity), |excerpt| excerpt.count_present(version, points))?;
            let counts = present.fields.iter_mut().chain(&mut present.object_lists);
            for ((count, its), name) in counts.zip(its.fields.into_iter().chain(its.object_lists)).zip(version.names())
            {
                *count = if patch.names.iter().any(|own| own == name) { its } else { *count };
            }
        }
        Ok(present)
    }

    /// [Some parts](Excerpt::into_index) of a segment, as a version of this schema has it.
    pub(super) fn view(&mut self, segment: &Segment, version: &Schema, parts: &Parts) -> Result<Index, StoreError> {
        let store = &self.store.clone();
        let blame = |error| store.blame(&segment.key, error);
        let own = parts.without(|name| segment.patch_of(name).is_some());
        let archive = self.index((&segment.key, segment.identity), &own, || {
            store.excerpt(segment)?.into_index(&own).map_err(blame)
        })?;
        let mut patches = Vec::new();
        for patch in segment.patches.iter().filter(|patch| patch.names.iter().any(|name| parts.has(name))) {
            let load = || store.load_patch(segment, &archive, patch);
            patches.push((patch, self.index((&patch.key, patch.identity), &Parts::default(), load)?));
        }
        segment.view(&archive, patches.iter().map(|(patch, columns)| (*patch, columns)), version).map_err(blame)
    }

    fn index(
        &mut self,
        (key, identity): (&str, Identity),
        parts: &Parts,
        load: impl FnOnce() -> Result<Index, StoreError>,
    ) -> Result<Index, StoreError> {
        let kept = self.columns.remove(key).filter(|(its, its_parts, _)| (its, its_parts) == (&identity, parts));
        let index = kept.map_or_else(load, |(_, _, index)| Ok(index))?;
        self.columns.insert(key.to_owned(), (identity, parts.clone(), index.clone()));
        Ok(index)
    }
}
