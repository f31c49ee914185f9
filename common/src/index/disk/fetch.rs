//! Asks the disk for many places at once, so that a query waits once and not for each.
//!
//! To ask costs a system call for each place, which is more than a page that is in memory takes to read. So a query
//! first times a few reads, and begins to ask once one of them has waited.

use std::cell::Cell;
use std::ops::{AddAssign, Range};
use std::time::{Duration, Instant};

use super::{PAGE, advise};
use crate::kernels;

/// A few reads that take this long have waited for the disk.
const WAIT: Duration = Duration::from_micros(20);
/// The most places of one batch that are timed.
const TIMED: usize = 32;
/// The reads between two looks at the clock, after the first.
const READS_PER_LOOK: usize = 8;
/// Linux cuts a longer request down to the disk's read-ahead, which is at least this by default.
const LONGEST_REQUEST: usize = 128 << 10;

/// What a query wanted of the disk. The page cache may have held any of it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct DiskReads {
    /// Runs of pages.
    pub reads: u64,
    /// Their length.
    pub bytes: u64,
}

impl AddAssign for DiskReads {
    fn add_assign(&mut self, more: Self) {
        self.reads += more.reads;
        self.bytes += more.bytes;
    }
}

/// The reads of one query.
#[derive(Debug, Default)]
pub struct Fetcher {
    counted: Cell<DiskReads>,
    has_waited: Cell<bool>,
}

impl Fetcher {
    /// All that it has been asked for.
    pub fn counted(&self) -> DiskReads {
        self.counted.get()
    }

    /// Starts reading the place of each of some points.
    pub(in crate::index) fn fetch<'a>(&self, points: &[u32], place: impl Fn(u32) -> &'a [u8]) {
        let sample = points.iter().step_by(points.len().div_ceil(TIMED).max(1));
        if !self.has_waited.get() {
            self.has_waited.set(waits(sample.filter_map(|&point| place(point).first())));
        }
        let page = *PAGE;
        let mut run = 0..0;
        for bytes in points.iter().map(|&point| place(point)).filter(|bytes| !bytes.is_empty()) {
            let start = bytes.as_ptr() as usize;
            // The size of a page is a power of two.
            let pages = start & !(page - 1)..(start + bytes.len() + page - 1) & !(page - 1);
            if (run.start..=run.end).contains(&pages.start) {
                run.end = run.end.max(pages.end);
            } else {
                self.request(std::mem::replace(&mut run, pages));
            }
        }
        self.request(run);
    }

    fn request(&self, pages: Range<usize>) {
        let mut counted = self.counted.get();
        counted += DiskReads { reads: u64::from(!pages.is_empty()), bytes: pages.len() as u64 };
        self.counted.set(counted);
        if self.has_waited.get() {
            for start in pages.clone().step_by(LONGEST_REQUEST) {
                advise(start..pages.end.min(start + LONGEST_REQUEST), libc::MADV_WILLNEED);
            }
        }
    }
}

/// Reads some bytes, until one of them has to come from the disk.
fn waits<'a>(bytes: impl Iterator<Item = &'a u8> + Clone) -> bool {
    bytes.clone().for_each(kernels::prefetch);
    let mut bytes = bytes.peekable();
    let mut looked = Instant::now();
    let mut reads = 1;
    while bytes.peek().is_some() {
        std::hint::black_box(bytes.by_ref().take(reads).fold(0, |sum, byte| sum ^ byte));
        let now = Instant::now();
        if now - std::mem::replace(&mut looked, now) > WAIT {
            return true;
        }
        reads = READS_PER_LOOK;
    }
    false
}
