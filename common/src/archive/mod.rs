//! An index as one file: a header, then the contents, the appendix and the label as three rkyv archives.
//!
//! The calibration comes from searching the contents, so they are written first and searched in place. The contents
//! hold the schema too: the copy in the label lets a rebuild learn it without fetching them.

mod appendix;
mod excerpt;
mod header;
mod label;
mod manifest;
mod read;
mod write;

use std::fs::File;
use std::io::{self, Cursor, Read, Seek, SeekFrom};

pub use excerpt::Excerpt;
pub use label::{Described, Identity, Label, Recipe, Stamp, describe, is_manifest};
pub use manifest::{Manifest, Segment};
pub use read::{open_in_place, read};
use rkyv::rancor::BoxedError;
pub use write::write;

use crate::index::Misfit;

/// The format version that this release writes. It reads every earlier one.
pub const FORMAT: u32 = 2;

/// Why bytes are not an index that can be served. Each message follows the name of the file.
#[derive(Debug, thiserror::Error)]
pub enum ArchiveError {
    /// The magic is missing.
    #[error("is not a Fiber index: make one with `fiber-indexer build`")]
    Foreign,
    /// Another release wrote it.
    #[error("has format version {0} and this program reads up to {FORMAT}: use the release that built it, or later")]
    Format(u32),
    /// It is not as it was written.
    #[error("is damaged: {0}. Copy it again or rebuild it")]
    Damaged(String),
    /// It lies in the folder of another shard, or of an unsharded version.
    #[error("was built as {0}: move it to where it belongs, or rebuild it")]
    Misplaced(String),
    /// The system refused.
    #[error("cannot be read: {0}")]
    Io(#[from] io::Error),
}

fn malformed(_: BoxedError) -> ArchiveError {
    ArchiveError::Damaged("its structure is malformed".into())
}

fn misfit(parts: Misfit) -> ArchiveError {
    ArchiveError::Damaged(format!("its {parts} do not fit together"))
}

/// A file or an object.
pub trait Source: Read + Seek + Send {
    /// Fills each of some buffers from its offset. A source that is far away reads them side by side.
    fn fill(&mut self, parts: Vec<(u64, &mut [u8])>) -> io::Result<()> {
        parts
            .into_iter()
            .try_for_each(|(offset, part)| self.seek(SeekFrom::Start(offset)).and_then(|_| self.read_exact(part)))
    }
}

impl Source for File {}

impl Source for Cursor<Vec<u8>> {}
