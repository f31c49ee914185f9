//! The bytes of an index in memory, and the view of them.

#![allow(unsafe_code)]

use std::fs::File;
use std::io::{self, Read};
use std::ops::Range;
use std::os::unix::fs::FileExt;

use memmap2::{Mmap, MmapMut, MmapOptions};
use rkyv::rancor;

use super::ArchivedContents;
use super::disk::OnDisk;

/// Bytes that nothing changes while they live.
///
/// Those that are used in place from a file are the exception. Their reader must call [`OnDisk::check`] before it
/// trusts what it has read.
#[derive(Debug)]
pub(crate) struct Memory {
    /// It is dropped first, since it watches the map's addresses.
    disk: Option<OnDisk>,
    map: Mmap,
}

/// Zeros that take no memory until they are written, so there may be more of them than the machine has.
pub(crate) fn reserve(len: usize) -> io::Result<MmapMut> {
    MmapOptions::new().len(len).no_reserve_swap().map_anon()
}

fn ask_for_huge_pages(map: &MmapMut) {
    // Huge pages only save time, so a refusal is no error.
    #[cfg(target_os = "linux")]
    let _ = map.advise(memmap2::Advice::HugePage);
}

impl Memory {
    /// Takes private memory that has been filled.
    pub(crate) fn filled(map: MmapMut) -> io::Result<Self> {
        Ok(Self { disk: None, map: map.make_read_only()? })
    }

    /// Copies `len` bytes into private memory. Whatever then happens to the source cannot reach the copy.
    pub(crate) fn copy(mut source: impl Read, len: usize) -> io::Result<Self> {
        let mut map = MmapOptions::new().len(len).map_anon()?;
        ask_for_huge_pages(&map);
        source.read_exact(&mut map)?;
        Self::filled(map)
    }

    /// Copies a file into private memory, but for some ranges that rise and are used in place. Each byte has the same
    /// offset either way, so an archive's pointers hold.
    pub(crate) fn partly_in_place(mut disk: OnDisk, in_place: &[Range<usize>]) -> io::Result<Self> {
        let mut map = reserve(disk.len())?;
        ask_for_huge_pages(&map);
        let mut copied = Vec::new();
        let mut from = 0;
        for range in in_place {
            // SAFETY: the map is ours and page-aligned, nothing refers to it yet, and `disk` is dropped before it.
            if let Some(pages) = unsafe { disk.lay_over(map.as_mut_ptr(), range.clone()) }? {
                copied.push(from..pages.start);
                from = pages.end;
            }
        }
        copied.push(from..map.len());
        for range in copied {
            disk.file().read_exact_at(&mut map[range.clone()], range.start as u64)?;
        }
        Ok(Self { disk: Some(disk), map: map.make_read_only()? })
    }

    /// Maps a file that this process is writing under a name of its own, and only appends to.
    pub(crate) fn map_own(file: &File) -> io::Result<Self> {
        // SAFETY: no other program has a reason to touch the draft, and its writer leaves the mapped part alone
        // until the map is dropped.
        Ok(Self { disk: None, map: unsafe { MmapOptions::new().populate().map(file) }? })
    }

    /// The bytes.
    pub(crate) fn bytes(&self) -> &[u8] {
        &self.map
    }

    /// The file of which some bytes are used in place, if there is one.
    pub(crate) fn disk(&self) -> Option<&OnDisk> {
        self.disk.as_ref()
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

    pub(crate) fn memory(&self) -> &Memory {
        &self.memory
    }

    #[inline]
    pub(crate) fn contents(&self) -> &ArchivedContents {
        // SAFETY: `new` validated these bytes, and no pointer or length among them has changed. Only the items of
        // arrays are used in place from a file, and any bits are valid there.
        unsafe { rkyv::access_unchecked(&self.memory.bytes()[self.section.clone()]) }
    }
}
