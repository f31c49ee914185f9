//! What the walks of one query know of each point, in a byte.

use std::ops::Range;

use crate::kernels::Buffer;

const EXPANDED: u8 = 1;
/// The point lies in a range whose matches have all been listed.
const COVERED: u8 = 2;
/// The other bits count the expanded points that link to it, as far as they can.
const SIGHTING: u8 = 4;

/// What is known of one point.
#[derive(Clone, Copy, Debug)]
pub(super) struct Mark(u8);

impl Mark {
    /// Whether the search has met the point, by an edge or in a cluster.
    pub(super) fn is_seen(self) -> bool {
        self.0 != 0
    }

    pub(super) fn is_expanded(self) -> bool {
        self.0 & EXPANDED != 0
    }

    pub(super) fn is_covered(self) -> bool {
        self.0 & COVERED != 0
    }

    /// How many expanded points link to it.
    pub(super) fn sightings(self) -> u8 {
        self.0 / SIGHTING
    }
}

/// A mark for each point. They are cleared in the time of those that were set.
#[derive(Debug, Default)]
pub(super) struct Marks {
    bytes: Vec<u8>,
    /// Every mark that is set belongs to one of these points or ranges.
    sighted: Buffer<u32>,
    covered: Vec<Range<u32>>,
}

impl Marks {
    /// Becomes blank, for this many points.
    pub(super) fn reset(&mut self, points: usize) {
        let bytes = &mut self.bytes[..];
        self.sighted.iter().for_each(|&point| bytes[point as usize] = 0);
        self.sighted.clear();
        self.covered.drain(..).for_each(|range| bytes[range.start as usize..range.end as usize].fill(0));
        self.bytes.resize(points, 0);
    }

    #[inline]
    pub(super) fn get(&self, point: u32) -> Mark {
        Mark(self.bytes[point as usize])
    }

    /// About how many points have been seen. One that was sighted before its range was covered counts twice.
    pub(super) fn seen(&self) -> usize {
        self.sighted.len() + self.covered.iter().map(ExactSizeIterator::len).sum::<usize>()
    }

    /// Whether any point of a range has been seen.
    pub(super) fn has_entered(&self, range: Range<u32>) -> bool {
        let bytes = &self.bytes[range.start as usize..range.end as usize];
        // Without an early exit within a chunk, the compiler vectorises this.
        bytes.chunks(128).any(|chunk| chunk.iter().fold(0, |marks, byte| marks | byte) != 0)
    }

    /// Marks a point that has been seen as expanded.
    pub(super) fn expand(&mut self, point: u32) {
        debug_assert!(self.get(point).is_seen());
        self.bytes[point as usize] |= EXPANDED;
    }

    /// Marks the points of some ranges as covered.
    pub(super) fn cover(&mut self, ranges: &[Range<u32>]) {
        self.covered.extend_from_slice(ranges);
        for range in ranges {
            self.bytes[range.start as usize..range.end as usize].iter_mut().for_each(|byte| *byte |= COVERED);
        }
    }

    /// Counts a sighting of each neighbour in some lists, and gives those that had not been seen.
    pub(super) fn sight<'a>(&mut self, lists: impl Iterator<Item = &'a [u32]>) -> &[u32] {
        let bytes = &mut self.bytes[..];
        let before = self.sighted.len();
        for list in lists {
            let slots = &mut self.sighted.spare(list.len())[..list.len()];
            let mut new = 0;
            // Each is written and only the new are kept, which takes no branch.
            for &point in list {
                let byte = &mut bytes[point as usize];
                slots[new] = point;
                new += usize::from(*byte == 0);
                *byte = byte.checked_add(SIGHTING).unwrap_or(*byte);
            }
            self.sighted.advance(new);
        }
        &self.sighted[before..]
    }
}
