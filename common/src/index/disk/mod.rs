//! The parts of an archive that are used in place from a file, through the kernel's page cache.
//!
//! A read by a system call would cost more than scoring the row that it fetches, so the file is mapped.

#![allow(unsafe_code)]

mod faults;
mod fetch;

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::sync::LazyLock;
use std::time::SystemTime;

use faults::Watch;
pub use fetch::{DiskReads, Fetcher};

/// The size of a page of memory.
// SAFETY: this call has no precondition.
static PAGE: LazyLock<usize> = LazyLock::new(|| unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize);

/// Why what was read from a file in place cannot be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DiskFault {
    /// The disk failed a read, or the file was cut short.
    #[error("the copy in the cache could not be read")]
    Unreadable,
    /// Something has written to the file.
    #[error("the copy in the cache has been changed")]
    Changed,
}

/// A file, and the pages of it that are mapped.
#[derive(Debug)]
pub(crate) struct OnDisk {
    file: File,
    len: u64,
    modified: SystemTime,
    mapped: Vec<Watch>,
}

/// Tells the kernel how some whole pages will be used. Advice only saves time, so a refusal is no error.
fn advise(addresses: Range<usize>, advice: libc::c_int) {
    // SAFETY: no advice that is given here changes what the pages hold. They are either mapped from a file, or only
    // asked for ahead of their use.
    unsafe { libc::madvise(addresses.start as *mut libc::c_void, addresses.len(), advice) };
}

impl OnDisk {
    /// Any write to the file from now on makes [`Self::check`] fail.
    pub(crate) fn new(file: File) -> io::Result<Self> {
        let metadata = file.metadata()?;
        Ok(Self { len: metadata.len(), modified: metadata.modified()?, file, mapped: Vec::new() })
    }

    pub(crate) fn file(&self) -> &File {
        &self.file
    }

    pub(crate) fn len(&self) -> usize {
        self.len as usize
    }

    /// Maps the whole pages within a range of the file, at the same offsets from `base`. It gives their offsets.
    ///
    /// # Safety
    ///
    /// `base` must be the start of a map as long as the file, which nothing refers to and which outlives `self`.
    pub(super) unsafe fn lay_over(&mut self, base: *mut u8, range: Range<usize>) -> io::Result<Option<Range<usize>>> {
        let pages = range.start.next_multiple_of(*PAGE)..range.end.min(self.len()) / *PAGE * *PAGE;
        if pages.is_empty() {
            return Ok(None);
        }
        let start = base.wrapping_add(pages.start);
        let flags = libc::MAP_SHARED | libc::MAP_FIXED;
        let offset = pages.start as libc::off_t;
        // SAFETY: the pages lie within the caller's map, and replace nothing else.
        let mapped =
            unsafe { libc::mmap(start.cast(), pages.len(), libc::PROT_READ, flags, self.file.as_raw_fd(), offset) };
        if mapped == libc::MAP_FAILED {
            return Err(io::Error::last_os_error());
        }
        self.mapped.push(Watch::new(start as usize..start as usize + pages.len())?);
        Ok(Some(pages))
    }

    /// Stops the kernel from reading ahead. A search wants a page or two from each place.
    pub(crate) fn expect_random_reads(&self) {
        self.mapped.iter().for_each(|watch| advise(watch.addresses(), libc::MADV_RANDOM));
    }

    /// Fails if anything that has been read in place so far may be wrong.
    pub(crate) fn check(&self) -> Result<(), DiskFault> {
        let metadata = self.file.metadata().map_err(|_| DiskFault::Unreadable)?;
        if self.mapped.iter().any(Watch::has_failed) {
            return Err(DiskFault::Unreadable);
        }
        let is_same = metadata.len() == self.len && metadata.modified().ok() == Some(self.modified);
        is_same.then_some(()).ok_or(DiskFault::Changed)
    }

    /// Takes the pages that have been read out of this process's memory. The page cache may keep them.
    pub(crate) fn unmap_pages(&self) {
        self.mapped.iter().for_each(|watch| advise(watch.addresses(), libc::MADV_DONTNEED));
    }

    /// Drops the file's pages from the page cache, where the system allows it.
    pub(crate) fn drop_cached_pages(&self) {
        // The kernel keeps a page for as long as it is mapped.
        self.unmap_pages();
        #[cfg(target_os = "linux")]
        // SAFETY: the file is open, and the advice changes nothing that it holds.
        unsafe {
            libc::posix_fadvise(self.file.as_raw_fd(), 0, 0, libc::POSIX_FADV_DONTNEED);
        }
    }
}

/// Reads a byte of each page, so that no search has to stop for its first use of one.
pub(crate) fn touch_pages(bytes: &[u8]) {
    for byte in bytes.iter().step_by(*PAGE) {
        std::hint::black_box(*byte);
    }
}
