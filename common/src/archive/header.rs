//! The first 64 bytes of an archive, which stand outside rkyv.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::{ArchiveError, FORMAT, Stamp};
use crate::shard::Shard;

const MAGIC: [u8; 8] = *b"FIBERIDX";

/// Little-endian. The contents follow it, then the calibration at the next multiple of 64, then the schema.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Header {
    magic: [u8; 8],
    format: u32,
    /// CRC-32 of every byte after the header.
    checksum: u32,
    contents_len: u64,
    calibration_len: u64,
    schema_len: u64,
    /// CRC-32 of the schema, which is also read alone.
    schema_checksum: u32,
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

    pub(super) fn new(checksum: u32, contents_len: usize, calibration_len: usize, schema: &[u8]) -> Self {
        let (contents_len, calibration_len) = (contents_len as u64, calibration_len as u64);
        let header = Self { magic: MAGIC, format: FORMAT, checksum, contents_len, calibration_len, ..Self::zeroed() };
        Self { schema_len: schema.len() as u64, schema_checksum: crc32fast::hash(schema), ..header }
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
    pub(super) fn read(start: &[u8], len: u64) -> Result<Self, ArchiveError> {
        if !MAGIC.starts_with(&start[..start.len().min(MAGIC.len())]) {
            return Err(ArchiveError::Foreign);
        }
        let Some(header) = start.get(..Self::LEN).map(bytemuck::pod_read_unaligned::<Self>) else {
            return Err(ArchiveError::Damaged(format!("it is cut short after {len} bytes")));
        };
        if header.sum() != header.own_checksum {
            return Err(ArchiveError::Damaged("the checksum of its header does not match".into()));
        }
        if header.format != FORMAT {
            return Err(ArchiveError::Format(header.format));
        }
        let after_contents = u128::from(header.calibration_len) + u128::from(header.schema_len);
        let expected = Self::LEN as u128 + u128::from(header.contents_len).next_multiple_of(64) + after_contents;
        if u128::from(len) != expected {
            let fault = if u128::from(len) < expected { "cut short" } else { "too long" };
            return Err(ArchiveError::Damaged(format!(
                "it is {fault}, with {len} bytes where {expected} were written"
            )));
        }
        Ok(header)
    }

    pub(super) fn check(&self, archive: &[u8]) -> Result<(), ArchiveError> {
        match crc32fast::hash(&archive[Self::LEN..]) == self.checksum {
            true => Ok(()),
            false => Err(ArchiveError::Damaged("its checksum does not match".into())),
        }
    }

    pub(super) fn check_schema(&self, schema: &[u8]) -> Result<(), ArchiveError> {
        match crc32fast::hash(schema) == self.schema_checksum {
            true => Ok(()),
            false => Err(ArchiveError::Damaged("the checksum of its schema does not match".into())),
        }
    }

    pub(super) fn schema(&self) -> Range<usize> {
        let start = self.calibration().end;
        start..start + self.schema_len as usize
    }

    pub(super) fn contents(&self) -> Range<usize> {
        Self::LEN..Self::LEN + self.contents_len as usize
    }

    pub(super) fn calibration(&self) -> Range<usize> {
        let start = self.contents().end.next_multiple_of(64);
        start..start + self.calibration_len as usize
    }
}
