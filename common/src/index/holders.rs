//! The points that hold a value in a sparse column, which has rows for them alone.

use rkyv::{Archive, Serialize};

use super::lists::Lists;
use super::sections::Section;

/// Some points, in buckets that are few and small, so that one is found in a step or two.
#[derive(Archive, Serialize, Default)]
pub struct Holders {
    /// A point's bucket is its number without so many of its lowest bits.
    shift: u8,
    /// The points of each bucket, rising.
    buckets: Lists,
}

impl Section for Holders {}

impl Holders {
    /// From some rising points of an index that has `points` in all.
    pub fn new(holders: &[u32], points: usize) -> Self {
        let shift = (2 * points / holders.len().max(1)).max(1).ilog2().min(31) as u8;
        let pairs = || holders.iter().map(move |&point| (point >> shift, point));
        Self { shift, buckets: Lists::from_pairs((points >> shift) + 1, pairs) }
    }
}

impl ArchivedHolders {
    /// All of them, rising.
    pub(crate) fn points(&self) -> &[u32] {
        &self.buckets.items
    }

    /// A point's position among them.
    #[inline]
    pub(super) fn position(&self, point: u32) -> Option<usize> {
        let bucket = (point >> self.shift) as usize;
        let &[start, end] = self.buckets.starts.get(bucket..)?.first_chunk()?;
        Some(start as usize + self.points()[start as usize..end as usize].binary_search(&point).ok()?)
    }

    pub(super) fn is_sound(&self, points: usize) -> bool {
        self.shift < 32
            && self.buckets.is_sound((points >> self.shift) + 1, points)
            && self.points().is_sorted_by(|a, b| a < b)
    }
}
