//! The second section of an archive: what is known only once the contents have been written.

use rkyv::rancor::BoxedError;
use rkyv::{Archive, Deserialize, Serialize};

use super::{ArchiveError, malformed};
use crate::index::Calibration;

/// The bytes of the contents that one of an appendix's checksums covers.
pub(super) const BLOCK: usize = 64 << 10;

/// Format 1 has the calibration alone, and leaves the rest empty.
#[derive(Default, Archive, Serialize, Deserialize)]
pub(super) struct Appendix {
    pub(super) calibration: Calibration,
    /// For each field, if its values are compressed.
    pub(super) dictionaries: Vec<Option<Vec<u8>>>,
    /// The CRC-32 of each block of the contents, so that a part of them can be verified alone.
    pub(super) block_checksums: Vec<u32>,
}

impl Appendix {
    pub(super) fn from_bytes(format: u32, section: &[u8]) -> Result<Self, ArchiveError> {
        match format {
            1 => rkyv::from_bytes::<_, BoxedError>(section).map(|calibration| Self { calibration, ..Self::default() }),
            _ => rkyv::from_bytes::<_, BoxedError>(section),
        }
        .map_err(malformed)
    }

    pub(super) fn is_compressed(&self, field: usize) -> bool {
        matches!(self.dictionaries.get(field), Some(Some(_)))
    }
}
