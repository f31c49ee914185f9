//! A fiber that is ready for tests of clusters and single points.

use std::ops::Range;

use super::mask::Mask;
use super::scratch::FilterScratch;
use crate::bits;
use crate::index::{Index, Tier};
use crate::kernels::{self, Buffer};

/// Testing a listed point costs about as much as comparing this many of a field's values, which share a cache line.
const VALUES_PER_TEST: usize = 16;
/// The words of a longer range are not prefetched, since the processor streams them by itself.
const PREFETCHED_POINTS: usize = 1 << 14;

/// What [`super::Fiber::masked`] gives.
#[derive(Clone, Copy)]
pub struct MaskedFiber<'a> {
    pub(super) index: &'a Index,
    pub(super) mask: &'a Mask<'a>,
    /// How many points it holds, perhaps as an estimate.
    pub(crate) matches: usize,
    pub(crate) is_estimated: bool,
}

impl MaskedFiber<'_> {
    /// Appends every match.
    pub(super) fn list(&self, scratch: &mut FilterScratch, out: &mut Buffer<u32>) {
        match self.mask {
            Mask::Ranges(values) => values.lists().for_each(|points| out.extend(points)),
            _ => self.within(std::slice::from_ref(&(0..self.index.points() as u32)), scratch, out),
        }
    }

    /// Appends the matches in some ranges of points.
    pub(crate) fn within(&self, ranges: &[Range<u32>], scratch: &mut FilterScratch, out: &mut Buffer<u32>) {
        if let Some(words) = self.mask.words() {
            for range in ranges.iter().filter(|range| range.len() < PREFETCHED_POINTS) {
                kernels::prefetch_all(&words[bits::words_of(range)]);
            }
            return kernels::set_bits(words, ranges, out);
        }
        // Under a sparse bitmap, the other tests are cheaper point by point.
        if let Mask::All(children) = self.mask
            && let [Mask::Bitmap { words, count, .. }, rest @ ..] = &children[..]
            && count * VALUES_PER_TEST < self.index.points()
            && out.is_empty()
        {
            kernels::set_bits(words, ranges, out);
            return rest.iter().for_each(|child| child.retain(out, true));
        }
        let mut words = scratch.bitmaps.take(self.index.points());
        for (at, range) in ranges.iter().enumerate() {
            if let Some(later) = ranges.get(at + 2) {
                self.mask.prefetch(bits::words_of(later));
            }
            let span = bits::words_of(range);
            self.mask.fill(span.start, &mut words[span]);
        }
        kernels::set_bits(&words, ranges, out);
        scratch.bitmaps.give(words);
    }

    /// Whether its filter has no test.
    pub(crate) fn is_everything(&self) -> bool {
        matches!(self.mask, Mask::All(children) if children.is_empty())
    }

    /// Whether a pass over it compares the values of fields, and does not only read bitmaps.
    pub(crate) fn reads_fields(&self) -> bool {
        self.mask.fields_read() > 0
    }

    /// Writes its bits from word `first` on. Those past the last point may be set.
    pub(crate) fn fill(&self, first: usize, out: &mut [u64]) {
        self.mask.fill(first, out);
    }

    /// Drops the points outside the fiber.
    pub(crate) fn retain(&self, points: &mut Buffer<u32>) {
        self.mask.retain(points, true);
    }

    /// Whether a point is in the fiber.
    pub(crate) fn contains(&self, point: u32) -> bool {
        self.mask.contains(point)
    }

    /// For some clusters or regions, sets the bit in `map` of each that may hold a match, and clears the others'.
    pub(crate) fn presence(&self, tier: Tier, groups: Range<usize>, map: &mut Vec<u64>) {
        map.resize(groups.end.div_ceil(64), 0);
        let words = &mut map[groups.start / 64..];
        self.mask.presence(tier, self.index.atlas().starts(tier), groups, words);
    }
}
