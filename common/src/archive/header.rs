//! The first 64 bytes of an archive, which stand outside rkyv.

use std::io::Read;
use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::{ArchiveError, FORMAT, Identity, Stamp};
use crate::shard::Shard;

const MAGIC: [u8; 8] = *b"FIBERIDX";

/// Little-endian. The contents follow it, then the appendix at the next multiple of 64, then the label. A manifest has
/// only the last of these sections.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Header {
    magic: [u8; 8],
    pub(super) format: u32,
    /// CRC-32 of every byte after the header.
    checksum: u32,
    contents_len: u64,
    appendix_len: u64,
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

    pub(super) fn new(checksum: u32, contents_len: usize, appendix_len: usize, label: &[u8]) -> Self {
        let (contents_len, appendix_len) = (contents_len as u64, appendix_len as u64);
        let header = Self { magic: MAGIC, format: FORMAT, checksum, contents_len, appendix_len, ..Self::zeroed() };
        Self { label_len: label.len() as u64, label_checksum: crc32fast::hash(label), ..header }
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
        let after_contents = u128::from(header.appendix_len) + u128::from(header.label_len);
        let expected = Self::LEN as u128 + u128::from(header.contents_len).next_multiple_of(64) + after_contents;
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
        self.format > 1 && self.contents_len == 0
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

    /// Takes the CRC-32 of every byte after the header.
    pub(super) fn check(&self, checksum: u32) -> Result<(), ArchiveError> {
        match checksum == self.checksum {
            true => Ok(()),
            false => Err(ArchiveError::Damaged("its checksum does not match".into())),
        }
    }

    pub(super) fn check_label(&self, label: &[u8]) -> Result<(), ArchiveError> {
        match crc32fast::hash(label) == self.label_checksum {
            true => Ok(()),
            false => Err(ArchiveError::Damaged("the checksum of its schema does not match".into())),
        }
    }

    pub(super) fn label(&self) -> Range<usize> {
        let start = self.appendix().end;
        start..start + self.label_len as usize
    }

    pub(super) fn contents(&self) -> Range<usize> {
        Self::LEN..Self::LEN + self.contents_len as usize
    }

    pub(super) fn appendix(&self) -> Range<usize> {
        let start = self.contents().end.next_multiple_of(64);
        start..start + self.appendix_len as usize
    }
}
