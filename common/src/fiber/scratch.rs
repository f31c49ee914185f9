//! The memory that one fiber hands on to the next.

use crate::kernels::Buffer;

/// Memory that outlives a fiber, for the next one.
#[derive(Debug, Default)]
pub struct FilterScratch {
    pub(super) bitmaps: Bitmaps,
    pub(super) list: Buffer<u32>,
}

impl FilterScratch {
    pub(super) fn empty_list(&mut self) -> Buffer<u32> {
        let mut list = std::mem::take(&mut self.list);
        list.clear();
        list
    }
}

/// Bitmaps kept for reuse: a fresh one of a large index would fault its pages in.
#[derive(Debug, Default)]
pub(super) struct Bitmaps(Vec<Vec<u64>>);

impl Bitmaps {
    /// A bitmap for so many points, whose bits are left over from its last use.
    pub(super) fn take(&mut self, points: usize) -> Vec<u64> {
        let mut words = self.0.pop().unwrap_or_default();
        words.resize(points.div_ceil(64), 0);
        words
    }

    pub(super) fn give(&mut self, words: Vec<u64>) {
        if self.0.len() < 4 {
            self.0.push(words);
        }
    }
}
