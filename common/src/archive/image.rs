//! The image of an archive of which only some blocks have been fetched.
//!
//! The blocks are put at their own offsets in memory that is otherwise untouched, so the usual types can read them.

use std::io;
use std::ops::Range;

use bytemuck::Pod;
use memmap2::MmapMut;
use rkyv::rancor::BoxedError;

use super::decode;
use super::error::{ArchiveError, misfit};
use super::header::{Header, Identity};
use super::label::Label;
use super::source::{FileBytes, Source};
use super::table::Table;
use crate::bits;
use crate::index::sections::offsets;
use crate::index::{Array, Entry, Section, memory};

struct Unverified {
    source: Box<dyn Source>,
    bytes: MmapMut,
    /// What [`FileBytes::with`] has fetched.
    at_hand: Vec<Range<usize>>,
}

impl Unverified {
    fn has(&self, range: &Range<usize>) -> bool {
        self.at_hand.iter().any(|held| held.start <= range.start && range.end <= held.end)
    }

    /// Fetches at once some ranges that rise.
    fn fill(&mut self, ranges: impl IntoIterator<Item = Range<usize>>) -> io::Result<()> {
        let mut parts = Vec::new();
        let mut rest = &mut self.bytes[..];
        let mut position = 0;
        for range in ranges {
            let part;
            (part, rest) = rest[range.start - position..].split_at_mut(range.len());
            parts.push((range.start as u64, part));
            position = range.end;
        }
        self.source.fill(parts)
    }
}

impl FileBytes for Unverified {
    fn with(&mut self, range: Range<usize>) -> io::Result<&[u8]> {
        if !self.has(&range) {
            self.fill([range.clone()])?;
            self.at_hand.push(range);
        }
        Ok(&self.bytes)
    }
}

/// Verifies each block as it is fetched, where the archive has a checksum for it.
pub(super) struct Image {
    file: Unverified,
    header: Header,
    pub(super) table: Table,
    /// A bit for each block that has been fetched and verified.
    fetched: Vec<u64>,
}

impl Image {
    /// Reads the header, the table and the label.
    pub(super) fn open(
        mut source: Box<dyn Source>,
        len: u64,
        identity: Identity,
    ) -> Result<(Self, Label), ArchiveError> {
        let header = Header::read_from(&mut source, len)?;
        header.check_identity(identity)?;
        let mut file = Unverified { source, bytes: memory::reserve(len as usize)?, at_hand: Vec::new() };
        let (label, table) = decode::label_and_table(&header, &mut file)?;
        let fetched = vec![0; table.blocks.len().div_ceil(64)];
        Ok((Self { file, header, table, fetched }, label))
    }

    /// They are zeros wherever they have not been fetched.
    pub(super) fn bytes(&self) -> &[u8] {
        &self.file.bytes
    }

    pub(super) fn into_table(self) -> (Header, Table) {
        (self.header, self.table)
    }

    pub(super) fn into_bytes(self) -> MmapMut {
        self.file.bytes
    }

    /// Fetches, at once, the blocks that hold some ranges of the sections.
    pub(super) fn fetch(&mut self, ranges: impl IntoIterator<Item = Range<usize>>) -> Result<(), ArchiveError> {
        let blocks = &self.table.blocks;
        let blocks_of = |range: Range<usize>| {
            blocks.partition_point(|block| block.range.end <= range.start)
                ..blocks.partition_point(|block| block.range.start < range.end)
        };
        let mut wanted = Vec::from_iter(ranges.into_iter().filter(|range| !range.is_empty()).flat_map(blocks_of));
        wanted.retain(|&at| !bits::get(&self.fetched, at as u32));
        wanted.sort_unstable();
        wanted.dedup();

        let lacking = Vec::from_iter(wanted.iter().map(|&at| &blocks[at].range).filter(|range| !self.file.has(range)));
        let runs = lacking.chunk_by(|a, b| a.end == b.start).map(|run| run[0].start..run[run.len() - 1].end);
        self.file.fill(runs)?;
        for at in wanted {
            self.table.check(&blocks[at], crc32fast::hash(&self.file.bytes[blocks[at].range.clone()]))?;
            bits::set(&mut self.fetched, at as u32);
        }
        Ok(())
    }

    /// Fetches, at once, the roots of some sections, which say where each of their arrays lies.
    pub(super) fn fetch_roots<'a>(&mut self, entries: impl IntoIterator<Item = &'a Entry>) -> Result<(), ArchiveError> {
        /// No root that an excerpt reads is longer.
        const ROOT: usize = 1024;
        let stored = entries.into_iter().filter(|entry| entry.made.is_none());
        self.fetch(stored.map(|Entry { range, .. }| range.start.max(range.end.saturating_sub(ROOT))..range.end))
    }

    /// A section in the file, whose root has been fetched.
    pub(super) fn root<T: Section>(&self, entry: &Entry) -> Result<&T::Archived, ArchiveError> {
        root_in::<T>(self.bytes(), entry)
    }

    /// Fetches a section that is one array, unless it was made in memory.
    pub(super) fn array<T: Pod + Sync>(&mut self, entry: &Entry) -> Result<Vec<T>, ArchiveError> {
        if let Some(made) = &entry.made {
            return Ok(root_in::<Array<T>>(made.bytes(), entry)?.to_vec());
        }
        self.fetch_roots([entry])?;
        self.fetch([self.place(self.root::<Array<T>>(entry)?)])?;
        Ok(self.root::<Array<T>>(entry)?.to_vec())
    }

    /// Where an array of a root lies in the file.
    pub(super) fn place<T: Pod>(&self, array: &[T]) -> Range<usize> {
        offsets(self.bytes(), array)
    }

    /// The items at some positions of the array in a place.
    pub(super) fn items<T: Pod>(
        &mut self,
        array: Range<usize>,
        positions: impl Iterator<Item = usize>,
    ) -> Result<Vec<T>, ArchiveError> {
        let size = size_of::<T>();
        let place =
            |at: usize| (at < array.len() / size).then(|| array.start + at * size..array.start + (at + 1) * size);
        let places: Vec<_> = positions.map(place).collect::<Option<_>>().ok_or(misfit("arrays"))?;
        self.fetch(places.iter().cloned())?;
        Ok(places.into_iter().map(|place| bytemuck::pod_read_unaligned(&self.bytes()[place])).collect())
    }
}

fn root_in<'a, T: Section>(bytes: &'a [u8], entry: &Entry) -> Result<&'a T::Archived, ArchiveError> {
    rkyv::access::<_, BoxedError>(&bytes[entry.range.clone()])
        .map_err(|_| ArchiveError::Damaged(format!("the structure of its {entry} is malformed")))
}
