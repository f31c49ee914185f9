//! The bytes of an index in memory, and the view of them.

#![allow(unsafe_code)]

use std::fs::File;
use std::io::{self, Read};
use std::ops::Range;

use memmap2::{Mmap, MmapOptions};
use rkyv::rancor;

use super::ArchivedContents;

/// Bytes that nothing changes while they live.
#[derive(Debug)]
pub(crate) struct Memory(Mmap);

impl Memory {
    /// Copies `len` bytes into private memory, on huge pages where the system has them. Whatever then happens to the
    /// source cannot reach the copy.
    pub(crate) fn copy(mut source: impl Read, len: usize) -> io::Result<Self> {
        let mut map = MmapOptions::new().len(len).map_anon()?;
        #[cfg(target_os = "linux")]
        // Huge pages only save time, so a refusal is no error.
        let _ = map.advise(memmap2::Advice::HugePage);
        source.read_exact(&mut map)?;
        map.make_read_only().map(Self)
    }

    /// Maps a file that this process is writing under a name of its own, and only appends to.
    pub(crate) fn map_own(file: &File) -> io::Result<Self> {
        // SAFETY: no other program has a reason to touch the draft, and its writer leaves the mapped part alone
        // until the map is dropped.
        unsafe { MmapOptions::new().populate().map(file) }.map(Self)
    }

    /// The bytes.
    pub(crate) fn bytes(&self) -> &[u8] {
        &self.0
    }
}

/// Memory in which rkyv has validated the contents of an index.
#[derive(Debug)]
pub(crate) struct Validated {
    memory: Memory,
    section: Range<usize>,
}

impl Validated {
    pub(crate) fn new(memory: Memory, section: Range<usize>) -> Result<Self, rancor::BoxedError> {
        rkyv::access::<ArchivedContents, rancor::BoxedError>(&memory.bytes()[section.clone()])?;
        Ok(Self { memory, section })
    }

    #[inline]
    pub(crate) fn contents(&self) -> &ArchivedContents {
        // SAFETY: `new` validated these bytes, and they have not changed.
        unsafe { rkyv::access_unchecked(&self.memory.bytes()[self.section.clone()]) }
    }
}
