//! Why an archive cannot be used.

use std::io;

use rkyv::rancor::BoxedError;

/// The format version that this release writes. It reads every earlier one.
pub const FORMAT: u32 = 3;

/// Why bytes are not an index that can be served. Each message follows the name of the file.
#[derive(Debug, thiserror::Error)]
pub enum ArchiveError {
    /// The magic is missing.
    #[error("is not a Fiber index: make one with `fiber-indexer build`")]
    Foreign,
    /// Another release wrote it.
    #[error("has format version {0} and this program reads up to {FORMAT}: use the release that built it, or later")]
    Format(u32),
    /// It needs a section that only another release knows: which one, and its version.
    #[error("needs its {0} in version {1}, which this program cannot read: use the release that built it, or later")]
    Section(String, u32),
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

pub(super) fn malformed(_: BoxedError) -> ArchiveError {
    ArchiveError::Damaged("its structure is malformed".into())
}

pub(super) fn misfit(parts: &str) -> ArchiveError {
    ArchiveError::Damaged(format!("its {parts} do not fit together"))
}
