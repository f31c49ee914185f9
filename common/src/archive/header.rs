//! The first 64 bytes of an archive, which stand outside rkyv.

use std::io::Read;
use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use rkyv::{Archive, Deserialize, Serialize};

use super::error::{ArchiveError, FORMAT};
use crate::shard::Shard;

const MAGIC: [u8; 8] = *b"FIBERIDX";

/// Little-endian. The sections follow it, then the table at the next multiple of 64, then the label. A manifest has
/// only the last of these parts.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Header {
    magic: [u8; 8],
    pub(super) format: u32,
    /// CRC-32 of the table and the label. The table has the checksums of all else.
    pub(super) checksum: u32,
    sections_len: u64,
    table_len: u64,
    label_len: u64,
    /// CRC-32 of the label, which is also read alone.
    label_checksum: u32,
    pub(super) points: u32,
    /// This and the next three are a shard's [`Stamp`], and zeros in an unsharded version.
    shard: u16,
    shards: u16,
    input: u32,
    settings: u32,
    /// CRC-32 of the header before this.
    own_checksum: u32,
}

impl Header {
    pub(super) const LEN: usize = size_of::<Self>();

    pub(super) fn new(sections_len: usize, table: &[u8], label: &[u8]) -> Self {
        Self {
            magic: MAGIC,
            format: FORMAT,
            checksum: crc32fast::hash(&[table, label].concat()),
            sections_len: sections_len as u64,
            table_len: table.len() as u64,
            label_len: label.len() as u64,
            label_checksum: crc32fast::hash(label),
            ..Self::zeroed()
        }
    }

    /// Completes a new header.
    pub(super) fn sealed(mut self, points: u32, stamp: Option<Stamp>) -> Self {
        self.points = points;
        if let Some(Stamp { shard, input, settings }) = stamp {
            self = Self { shard: shard.number(), shards: shard.count(), input, settings, ..self };
        }
        Self { own_checksum: self.sum(), ..self }
    }

    pub(super) fn stamp(&self) -> Option<Stamp> {
        Shard::new(self.shard, self.shards).map(|shard| Stamp { shard, input: self.input, settings: self.settings })
    }

    fn sum(&self) -> u32 {
        crc32fast::hash(&bytemuck::bytes_of(self)[..Self::LEN - 4])
    }

    /// Reads the start of an archive that is `len` bytes long.
    fn read(start: &[u8], len: u64) -> Result<Self, ArchiveError> {
        if !MAGIC.starts_with(&start[..start.len().min(MAGIC.len())]) {
            return Err(ArchiveError::Foreign);
        }
        let Some(header) = start.get(..Self::LEN).map(bytemuck::pod_read_unaligned::<Self>) else {
            return Err(ArchiveError::Damaged(format!("it is cut short after {len} bytes")));
        };
        if header.sum() != header.own_checksum {
            return Err(ArchiveError::Damaged("the checksum of its header does not match".into()));
        }
        if !(1..=FORMAT).contains(&header.format) {
            return Err(ArchiveError::Format(header.format));
        }
        let after_sections = u128::from(header.table_len) + u128::from(header.label_len);
        let expected = Self::LEN as u128 + u128::from(header.sections_len).next_multiple_of(64) + after_sections;
        if u128::from(len) != expected {
            let fault = if u128::from(len) < expected { "cut short" } else { "too long" };
            return Err(ArchiveError::Damaged(format!(
                "it is {fault}, with {len} bytes where {expected} were written"
            )));
        }
        Ok(header)
    }

    /// Reads the header from the start of a source, and leaves the source after it.
    pub(super) fn read_from(source: &mut impl Read, len: u64) -> Result<Self, ArchiveError> {
        let mut start = Vec::new();
        source.take(Self::LEN as u64).read_to_end(&mut start)?;
        Self::read(&start, len)
    }

    pub(super) fn is_manifest(&self) -> bool {
        self.sections_len == 0
    }

    pub(super) fn identity(&self) -> Identity {
        Identity { checksums: [self.checksum, self.label_checksum], bytes: self.label().end as u64 }
    }

    /// Fails unless this is the archive that a version names.
    pub(super) fn check_identity(&self, expected: Identity) -> Result<(), ArchiveError> {
        match self.identity() == expected && !self.is_manifest() {
            true => Ok(()),
            false => Err(ArchiveError::Damaged("it is another file than the one that its version names".into())),
        }
    }

    pub(super) fn check_label(&self, label: &[u8]) -> Result<(), ArchiveError> {
        match crc32fast::hash(label) == self.label_checksum {
            true => Ok(()),
            false => Err(ArchiveError::Damaged("the checksum of its schema does not match".into())),
        }
    }

    pub(super) fn label(&self) -> Range<usize> {
        let start = self.table().end;
        start..start + self.label_len as usize
    }

    pub(super) fn sections(&self) -> Range<usize> {
        Self::LEN..Self::LEN + self.sections_len as usize
    }

    pub(super) fn table(&self) -> Range<usize> {
        let start = self.sections().end.next_multiple_of(64);
        start..start + self.table_len as usize
    }
}

/// Tells one archive from any other that may come to have its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Archive, Serialize, Deserialize)]
pub struct Identity {
    /// The two of its header, which between them vouch for every byte after it.
    pub checksums: [u32; 2],
    /// The archive's length.
    pub bytes: u64,
}

/// Marks a shard as part of one build. The sums catch mistakes, not forgery.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    /// Which one.
    pub shard: Shard,
    /// A sum of every row of the input, the other shards' too.
    pub input: u32,
    /// A sum of the flags on which shards must agree.
    pub settings: u32,
}

impl Stamp {
    /// What sets two builds apart, in words that follow "built".
    pub fn difference(&self, other: &Self) -> Option<&'static str> {
        // Some flags change what is read, so they get the blame first.
        let settings = (self.settings != other.settings).then_some("with other settings");
        settings.or((self.input != other.input).then_some("from other input"))
    }
}
