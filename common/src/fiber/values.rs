//! Some values of one field, as ranges of their ordinals.

use std::ops::Range;

use smallvec::SmallVec;

use crate::index::StoredColumn;

/// Ranges of ordinals. They are sorted, none is empty, and no two touch.
pub(super) type Ranges = SmallVec<[Range<u32>; 2]>;

/// The points that hold one of some values of a field.
#[derive(Clone)]
pub(super) struct Values<'a> {
    pub(super) column: &'a StoredColumn,
    pub(super) ranges: Ranges,
    /// The length of their postings; in a list field a point may stand in several.
    pub(super) postings: usize,
}

impl<'a> Values<'a> {
    /// The ranges may be empty, overlap or come in any order.
    #[inline]
    pub(super) fn new(column: &'a StoredColumn, mut given: Ranges) -> Self {
        given.retain(|range| range.start < range.end);
        if given.len() > 1 {
            given.sort_unstable_by_key(|range| range.start);
            given.dedup_by(|next, last| {
                let touches = next.start <= last.end;
                last.end = if touches { last.end.max(next.end) } else { last.end };
                touches
            });
        }
        let mut values = Self { column, ranges: given, postings: 0 };
        values.postings = values.lists().map(<[u32]>::len).sum();
        values
    }

    pub(super) fn lists(&self) -> impl Iterator<Item = &'a [u32]> {
        let column = self.column;
        self.ranges.iter().map(move |range| column.postings.joined(range.start as usize..range.end as usize))
    }

    /// The ordinal, if there is only one.
    pub(super) fn single(&self) -> Option<u32> {
        matches!(&self.ranges[..], [range] if range.len() == 1).then(|| self.ranges[0].start)
    }

    pub(super) fn overlap(&self, other: &Self) -> Ranges {
        let mut ours = &self.ranges[..];
        let mut theirs = &other.ranges[..];
        let mut both = Ranges::new();
        while let ([a, later_ours @ ..], [b, later_theirs @ ..]) = (ours, theirs) {
            both.push(a.start.max(b.start)..a.end.min(b.end));
            (ours, theirs) = if a.end < b.end { (later_ours, theirs) } else { (ours, later_theirs) };
        }
        both
    }
}
