//! The table of an archive's sections. It stands outside rkyv, so that any release can read it.

use std::collections::HashSet;
use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::error::ArchiveError;
use super::header::Header;
use crate::index::required::is_readable;
use crate::index::{Entry, Temperature};

/// The most bytes that one checksum covers, so that a part of a section can be verified alone.
pub(super) const BLOCK: usize = 64 << 10;
/// Every section starts at a multiple of this, and zeros fill the gaps.
pub(super) const ALIGNMENT: usize = 64;
/// By the numbers that the table gives them.
const TEMPERATURES: [Temperature; 3] = [Temperature::Hot, Temperature::Warm, Temperature::Cold];

/// The start of a section's line, little-endian. Its name, its subject and the checksum of each block follow.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Line {
    len: u64,
    /// Where its bulk starts and ends, from the start of the section.
    bulk: [u64; 2],
    version: u32,
    subject_len: u32,
    name_len: u32,
    temperature: u16,
    is_required: u16,
}

/// Some bytes of the file that are verified together.
#[derive(Clone, Debug)]
pub(super) struct Block {
    pub(super) range: Range<usize>,
    /// Its CRC-32, if the file has one.
    pub(super) checksum: Option<u32>,
}

/// The blocks of a range of the file.
pub(super) fn block_ranges(range: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    range.clone().step_by(BLOCK).map(move |start| start..range.end.min(start + BLOCK))
}

/// What a reader knows of an archive before it reads any section.
pub(super) struct Table {
    pub(super) entries: Vec<Entry>,
    /// They rise, and cover the sections without a gap.
    pub(super) blocks: Vec<Block>,
    /// What a reader of the whole file verifies in place of the blocks, if they do not vouch for all of it.
    pub(super) whole: Option<Block>,
}

impl Table {
    /// Reads the table of an archive, which has been verified. It fails on a required section that it does not know.
    pub(super) fn parse(header: &Header, mut rest: &[u8]) -> Result<Self, ArchiveError> {
        let mut table = Self { entries: Vec::new(), blocks: Vec::new(), whole: None };
        let mut unlisted = header.sections();
        let mut names = HashSet::new();
        while !rest.is_empty() {
            let line = table.entries.len() + 1;
            let malformed = || ArchiveError::Damaged(format!("line {line} of its table of sections is malformed"));
            let entry = table.parse_line(&mut rest, &mut unlisted).ok_or_else(malformed)?;
            if !names.insert((entry.name.clone(), entry.subject.clone())) {
                return Err(ArchiveError::Damaged(format!("its table lists its {entry} twice")));
            }
            if !is_readable(&entry) {
                return Err(ArchiveError::Section(entry.to_string(), entry.version));
            }
            table.entries.push(entry);
        }
        match unlisted.len() {
            0 => Ok(table),
            bytes => Err(ArchiveError::Damaged(format!("{bytes} of its bytes belong to no section"))),
        }
    }

    /// Takes a line off the table's bytes, and its section off the `unlisted` part of the file. It keeps the blocks.
    fn parse_line(&mut self, rest: &mut &[u8], unlisted: &mut Range<usize>) -> Option<Entry> {
        let line: Line = bytemuck::pod_read_unaligned(rest.split_off(..size_of::<Line>())?);
        let mut text = |len: u32| Some(str::from_utf8(rest.split_off(..len as usize)?).ok()?.to_owned());
        let (name, subject) = (text(line.name_len)?, text(line.subject_len)?);
        let [len, bulk_start, bulk_end] = [line.len, line.bulk[0], line.bulk[1]].map(|number| number as usize);
        let padded = len.checked_next_multiple_of(ALIGNMENT).filter(|&padded| padded <= unlisted.len())?;
        let start = unlisted.start;
        unlisted.start += padded;
        for range in block_ranges(start..start + padded) {
            let checksum = Some(bytemuck::pod_read_unaligned(rest.split_off(..size_of::<u32>())?));
            self.blocks.push(Block { range, checksum });
        }
        (bulk_start <= bulk_end && bulk_end <= len && line.is_required <= 1).then_some(Entry {
            name,
            subject,
            version: line.version,
            is_required: line.is_required == 1,
            temperature: *TEMPERATURES.get(usize::from(line.temperature))?,
            bytes: Some(line.len),
            range: start..start + len,
            bulk: bulk_start..bulk_end,
            made: None,
        })
    }

    /// Appends a section's line to the bytes of a table. `padded` is the section with the zeros after it.
    pub(super) fn write_line(table: &mut Vec<u8>, entry: &Entry, padded: &[u8]) {
        table.extend(bytemuck::bytes_of(&Line {
            len: entry.range.len() as u64,
            bulk: [entry.bulk.start as u64, entry.bulk.end as u64],
            version: entry.version,
            subject_len: entry.subject.len() as u32,
            name_len: entry.name.len() as u32,
            temperature: entry.temperature as u16,
            is_required: entry.is_required.into(),
        }));
        table.extend(entry.name.bytes().chain(entry.subject.bytes()));
        table.extend(padded.chunks(BLOCK).flat_map(|block| crc32fast::hash(block).to_le_bytes()));
    }

    /// All that a reader of the whole file must verify.
    pub(super) fn checks(&self) -> &[Block] {
        self.whole.as_ref().map_or(&self.blocks, std::slice::from_ref)
    }

    /// Fails unless a block was written with the checksum that was `found`.
    pub(super) fn check(&self, block: &Block, found: u32) -> Result<(), ArchiveError> {
        if block.checksum.is_none_or(|checksum| checksum == found) {
            return Ok(());
        }
        let holds = |entry: &&Entry| entry.bytes.is_some() && entry.range.contains(&block.range.start);
        let Range { start, end } = block.range;
        let within = self.entries.iter().find(holds).map(|entry| format!(", in its {entry}")).unwrap_or_default();
        Err(ArchiveError::Damaged(format!("its checksum does not match at bytes {start} to {end}{within}")))
    }
}
