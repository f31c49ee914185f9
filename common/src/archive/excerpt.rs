//! An archive of which only some blocks have been fetched.
//!
//! An update must find a few ids among millions, in a time that does not grow with the archive. The blocks that it
//! needs are put at their own offsets in memory that is otherwise untouched, so the usual types can read them.

use std::ops::Range;

use bytemuck::Pod;
use memmap2::MmapMut;
use rkyv::rancor::BoxedError;

use super::appendix::{Appendix, BLOCK};
use super::header::Header;
use super::{ArchiveError, Identity, Label, Recipe, Segment, Source, label, malformed, misfit};
use crate::filter::Predicate;
use crate::index::texts::{FREE, home};
use crate::index::{ArchivedColumn, ArchivedContents, Index, MISSING, Memory, Sections, Validated, memory, offsets};
use crate::schema::{Field, FieldId, Schema};
use crate::{bits, search};

/// Reads parts of an archive on demand. Format 2 has a checksum for each block, and format 1 has none.
pub struct Excerpt {
    source: Box<dyn Source>,
    header: Header,
    label: Label,
    appendix: Appendix,
    bytes: MmapMut,
    /// A bit for each block of the contents that has been fetched.
    fetched: Vec<u64>,
}

impl Excerpt {
    /// Reads the label, the appendix, and the two ends of the contents, which say where each array lies.
    pub fn open(mut source: Box<dyn Source>, len: u64, identity: Identity) -> Result<Self, ArchiveError> {
        let header = Header::read_from(&mut source, len)?;
        header.check_identity(identity)?;
        let label = Label::new(&header, label::read_section(&mut source, &header)?.bytes())?;
        let mut bytes = memory::reserve(len as usize)?;
        let section = &mut bytes[header.appendix()];
        source.fill(vec![(header.appendix().start as u64, section)])?;
        if label.appendix_checksum.is_some_and(|checksum| checksum != crc32fast::hash(section)) {
            return Err(ArchiveError::Damaged("the checksum of its appendix does not match".into()));
        }
        let appendix = Appendix::from_bytes(header.format, section)?;
        let contents = header.contents();
        // rkyv writes the fields' names first, and last the root with the table of columns before it.
        let head = header.label().len();
        let tail = size_of::<ArchivedContents>() + label.schema.fields.len() * size_of::<ArchivedColumn>() + 64;
        let fetched = vec![0; contents.len().div_ceil(BLOCK).div_ceil(64)];
        let mut excerpt = Self { source, header, label, appendix, bytes, fetched };
        let head = contents.start..contents.end.min(contents.start + head);
        let tail = contents.start.max(contents.end.saturating_sub(tail))..contents.end;
        excerpt.fetch([head, tail])?;
        let contents = excerpt.contents()?;
        let sizes = [contents.columns.len(), contents.ids.len(), contents.vectors.norms.len()];
        let points = excerpt.label.points as usize;
        if sizes == [excerpt.label.schema.fields.len(), points, points] { Ok(excerpt) } else { Err(misfit("sizes")) }
    }

    /// The arrays hold zeros wherever they have not been fetched.
    fn contents(&self) -> Result<&ArchivedContents, ArchiveError> {
        rkyv::access::<_, BoxedError>(&self.bytes[self.header.contents()]).map_err(malformed)
    }

    /// Fetches, at once, the blocks that hold some ranges of the contents.
    fn fetch(&mut self, ranges: impl IntoIterator<Item = Range<usize>>) -> Result<(), ArchiveError> {
        let contents = self.header.contents();
        let blocks_of =
            |range: Range<usize>| (range.start - contents.start) / BLOCK..(range.end - contents.start).div_ceil(BLOCK);
        let mut blocks = Vec::from_iter(ranges.into_iter().filter(|range| !range.is_empty()).flat_map(blocks_of));
        blocks.retain(|&block| !bits::get(&self.fetched, block as u32));
        blocks.sort_unstable();
        blocks.dedup();

        let mut parts = Vec::new();
        let mut rest = &mut self.bytes[contents.clone()];
        let mut position = 0;
        for run in blocks.chunk_by(|a, b| a + 1 == *b) {
            let start = run[0] * BLOCK;
            let end = (start + run.len() * BLOCK).min(contents.len());
            let part;
            (part, rest) = rest[start - position..].split_at_mut(end - start);
            parts.push(((contents.start + start) as u64, part));
            position = end;
        }
        self.source.fill(parts)?;
        for block in blocks {
            let bytes = &self.bytes[contents.clone()][block * BLOCK..];
            let checksum = crc32fast::hash(&bytes[..bytes.len().min(BLOCK)]);
            if self.header.format > 1 && self.appendix.block_checksums.get(block) != Some(&checksum) {
                return Err(ArchiveError::Damaged("the checksum of a block does not match".into()));
            }
            bits::set(&mut self.fetched, block as u32);
        }
        Ok(())
    }

    /// The items of an array at some positions.
    fn items<T: Pod>(
        &mut self,
        array: impl Fn(&ArchivedContents) -> &[T],
        positions: impl Iterator<Item = usize>,
    ) -> Result<Vec<T>, ArchiveError> {
        let array = offsets(&self.bytes, array(self.contents()?));
        let size = size_of::<T>();
        let place =
            |at: usize| (at < array.len() / size).then(|| array.start + at * size..array.start + (at + 1) * size);
        let places: Vec<_> = positions.map(place).collect::<Option<_>>().ok_or(misfit("arrays"))?;
        self.fetch(places.iter().cloned())?;
        Ok(places.into_iter().map(|place| bytemuck::pod_read_unaligned(&self.bytes[place])).collect())
    }

    /// Where its parts lie.
    pub fn sections(&self) -> Result<Sections, ArchiveError> {
        Ok(Sections::of(&self.bytes, self.contents()?, &self.label.schema, |field| self.appendix.is_compressed(field)))
    }

    /// How it was built. Of format 1 only the precision and the atlas can be told.
    pub fn recipe(&self) -> Result<Recipe, ArchiveError> {
        let contents = self.contents()?;
        Ok(self.label.recipe.clone().unwrap_or_else(|| Recipe {
            precision: contents.vectors.precision(),
            has_regions: contents.atlas.regions.is_some(),
            ..Recipe::default()
        }))
    }

    /// The stored point with each of some ids, if there is one.
    pub fn find(&mut self, ids: &[&str]) -> Result<Vec<Option<u32>>, ArchiveError> {
        let slot_count = self.contents()?.ids.slots.len();
        // An id's candidates are the points in the slots from its home to the first free one.
        let mut probes = Vec::from_iter(ids.iter().map(|id| home(id.as_bytes(), slot_count)).enumerate());
        let mut candidates = Vec::new();
        for _ in 0..slot_count {
            let held = self.items(|contents| &contents.ids.slots, probes.iter().map(|&(_, slot)| slot))?;
            let taken = Vec::from_iter(probes.into_iter().zip(held).filter(|&(_, point)| point != FREE));
            candidates.extend(taken.iter().map(|&((id, _), point)| (id, point)));
            probes = taken.into_iter().map(|((id, slot), _)| (id, (slot + 1) % slot_count)).collect();
            if probes.is_empty() {
                break;
            }
        }
        let bounds = candidates.iter().flat_map(|&(_, point)| [point as usize, point as usize + 1]);
        let bounds = self.items(|contents| &contents.ids.starts, bounds)?;
        let joined = offsets(&self.bytes, self.contents()?.ids.joined());
        if candidates.iter().any(|&(_, point)| point >= self.label.points) {
            return Err(misfit("ids"));
        }
        let mut alike = Vec::new();
        for (&(id, point), &[start, end]) in candidates.iter().zip(bounds.as_chunks().0) {
            if start > end || end > joined.len() as u64 {
                return Err(misfit("ids"));
            }
            let place = joined.start + start as usize..joined.start + end as usize;
            alike.extend((place.len() == ids[id].len()).then_some((id, point, place)));
        }
        self.fetch(alike.iter().map(|(_, _, place)| place.clone()))?;
        let mut found = vec![None; ids.len()];
        for (id, point, _) in
            alike.into_iter().filter(|(id, _, place)| self.bytes[place.clone()] == *ids[*id].as_bytes())
        {
            found[id] = Some(point);
        }
        Ok(found)
    }

    /// How many of some points hold a value in a version's field.
    pub fn count_present(&mut self, at: FieldId, field: &Field, points: &[u32]) -> Result<usize, ArchiveError> {
        let Some(own) = self.label.schema.fields.get(at.0).filter(|own| own.is_like(field)) else { return Ok(0) };
        let positions = || points.iter().map(|&point| point as usize);
        Ok(if own.present == 0 {
            0
        } else if own.present == u64::from(self.label.points) {
            points.len()
        } else if field.indexed {
            let words = self.items(|contents| &contents.columns[at.0].present, positions().map(|point| point / 64))?;
            words.into_iter().zip(points).filter(|&(word, point)| bits::get(&[word], point % 64)).count()
        } else if field.list {
            let bounds = positions().flat_map(|point| [point, point + 1]);
            let bounds = self.items(|contents| &contents.columns[at.0].lists.starts, bounds)?;
            bounds.as_chunks().0.iter().filter(|[start, end]| start < end).count()
        } else {
            let ordinals = self.items(|contents| &contents.columns[at.0].ordinals, positions())?;
            ordinals.into_iter().filter(|&ordinal| ordinal != MISSING).count()
        })
    }

    /// The live points of its segment that satisfy a filter on a version of this schema. It fetches all of each field
    /// that the filter names.
    pub fn matching(
        mut self,
        segment: &Segment,
        schema: &Schema,
        filter: &Predicate,
    ) -> Result<Vec<u32>, ArchiveError> {
        let is_read = |field: FieldId| filter.reads(field);
        let reads_ids = filter.has_test(&|test| matches!(test, Predicate::Ids(_)));
        let contents = self.contents()?;
        let columns = contents.columns.iter().enumerate().filter(|&(at, _)| is_read(FieldId(at)));
        let mut ranges =
            Vec::from_iter(columns.flat_map(|(_, column)| column.arrays()).map(|array| offsets(&self.bytes, array)));
        if reads_ids {
            let ids = &contents.ids;
            ranges.extend([
                offsets(&self.bytes, &ids.starts),
                offsets(&self.bytes, ids.joined()),
                offsets(&self.bytes, &ids.slots),
            ]);
        }
        self.fetch(ranges)?;
        let archive = Validated::new(Memory::filled(self.bytes)?, self.header.contents()).map_err(malformed)?;
        let index = Index::of_fields(archive, &self.appendix.dictionaries, is_read, reads_ids).map_err(misfit)?;
        Ok(search::matching_in(&segment.view(&index, schema)?, filter))
    }
}
