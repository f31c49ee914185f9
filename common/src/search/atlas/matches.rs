//! Lists the matches of some clusters.

use std::ops::Range;

use crate::fiber::{FilterScratch, MaskedFiber};
use crate::kernels::Buffer;

#[derive(Debug, Default)]
pub(in crate::search) struct MatchLister {
    ranges: Vec<Range<u32>>,
    filter: FilterScratch,
}

impl MatchLister {
    /// Replaces `out` with the matches in some ranges of points, range after range.
    pub(in crate::search) fn list(
        &mut self,
        fiber: MaskedFiber<'_>,
        ranges: impl Iterator<Item = Range<u32>>,
        out: &mut Buffer<u32>,
    ) {
        self.ranges.clear();
        for range in ranges {
            match self.ranges.last_mut() {
                Some(last) if last.end == range.start => last.end = range.end,
                _ => self.ranges.push(range),
            }
        }
        out.clear();
        fiber.within(&self.ranges, &mut self.filter, out);
    }
}
