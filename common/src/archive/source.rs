//! Where the bytes of an archive come from.

use std::fs::File;
use std::io::{self, Cursor, Read, Seek, SeekFrom};
use std::ops::Range;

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

/// The bytes of a file at their own offsets, of which some may not have been fetched yet.
pub(super) trait FileBytes {
    /// The whole file, in which at least this range is as the file has it. Nothing is verified.
    fn with(&mut self, range: Range<usize>) -> io::Result<&[u8]>;
}

impl FileBytes for &[u8] {
    fn with(&mut self, _: Range<usize>) -> io::Result<&[u8]> {
        Ok(self)
    }
}
