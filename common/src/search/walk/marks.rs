//! The points that the walks of one query have seen, and those that they have expanded.

use std::ops::Range;

use crate::bits;
use crate::kernels::Buffer;
use crate::search::visited::VisitedSet;

/// Two sets of points. They are cleared in the time of their members.
#[derive(Debug, Default)]
pub(super) struct Marks {
    seen: Vec<u64>,
    /// Every seen point is one of these, or lies in one of these ranges.
    sighted: Buffer<u32>,
    covered: Vec<Range<u32>>,
    pub(super) expanded: VisitedSet,
}

impl Marks {
    /// Becomes blank, for this many points.
    pub(super) fn reset(&mut self, points: usize) {
        let seen = &mut self.seen[..];
        self.sighted.iter().for_each(|&point| seen[point as usize / 64] = 0);
        self.sighted.clear();
        self.covered.drain(..).for_each(|range| seen[bits::words_of(&range)].fill(0));
        self.seen.resize(points.div_ceil(64), 0);
        self.expanded.reset(points);
    }

    /// Marks all the points of some ranges as seen.
    pub(super) fn cover(&mut self, ranges: &[Range<u32>]) {
        for range in ranges.iter().filter(|range| !range.is_empty()) {
            let words = &mut self.seen[bits::words_of(range)];
            let last = words.len() - 1;
            for (at, word) in words.iter_mut().enumerate() {
                let head = if at == 0 { bits::from(range.start as usize) } else { u64::MAX };
                *word |= head & if at == last { bits::up_to(range.end as usize - 1) } else { u64::MAX };
            }
            self.covered.push(range.clone());
        }
    }

    /// Marks the points of some lists as seen, and gives those that had not been. No point is twice in one list.
    pub(super) fn sight<'a>(&mut self, lists: impl Iterator<Item = &'a [u32]>) -> &[u32] {
        let seen = &mut self.seen[..];
        let before = self.sighted.len();
        for list in lists {
            let slots = &mut self.sighted.spare(list.len())[..list.len()];
            let mut new = 0;
            // Each is written and only the new are kept, which takes no branch. They are marked afterwards, since
            // neighbours share words, and each test would wait for the mark before it.
            for &point in list {
                slots[new] = point;
                new += usize::from(!bits::get(seen, point));
            }
            slots[..new].iter().for_each(|&point| bits::set(seen, point));
            self.sighted.advance(new);
        }
        &self.sighted[before..]
    }
}
