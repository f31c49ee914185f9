//! The bytes of an index in memory, and the view of them.

#![allow(unsafe_code)]

use std::fs::File;
use std::io::{self, Read};
use std::ops::{Deref, Range};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use memmap2::{Mmap, MmapMut, MmapOptions};
use rkyv::Portable;
use rkyv::api::high::HighValidator;
use rkyv::bytecheck::CheckBytes;
use rkyv::rancor::BoxedError;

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

    /// Maps, from an offset on, a file that this process is writing under a name of its own and only appends to.
    pub(crate) fn map_own(file: &File, from: usize) -> io::Result<Self> {
        // SAFETY: no other program has a reason to touch the draft, and its writer leaves the mapped part alone
        // until the map is dropped.
        Ok(Self { disk: None, map: unsafe { MmapOptions::new().offset(from as u64).populate().map(file) }? })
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

/// The root of an rkyv archive that has been validated, with the memory that holds it.
pub(crate) struct Validated<T> {
    memory: Arc<Memory>,
    root: *const T,
}

// SAFETY: it only gives shared references to a `T`, in memory that it keeps alive.
unsafe impl<T: Sync> Send for Validated<T> {}
// SAFETY: as above.
unsafe impl<T: Sync> Sync for Validated<T> {}

impl<T: Portable + for<'a> CheckBytes<HighValidator<'a, BoxedError>>> Validated<T> {
    pub(crate) fn new(memory: Arc<Memory>, archive: Range<usize>) -> Result<Self, BoxedError> {
        let bytes = &memory.bytes()[archive];
        let address = std::ptr::from_ref(rkyv::access::<T, BoxedError>(bytes)?).addr();
        let root = bytes.as_ptr().with_addr(address).cast();
        Ok(Self { memory, root })
    }
}

impl<T> Clone for Validated<T> {
    fn clone(&self) -> Self {
        Self { memory: Arc::clone(&self.memory), root: self.root }
    }
}

impl<T> Deref for Validated<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: `new` validated these bytes, their map never moves, and no pointer or length among them has changed.
        // Only the items of arrays are used in place from a file, and any bits are valid there.
        unsafe { &*self.root }
    }
}
