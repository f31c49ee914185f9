//! Decides which parts of a filter to work out for all points, and which to read on demand.

use super::interrupt::Interrupt;
use super::mask::{Bits, Mask};
use super::resolve::Node;
use super::scratch::Bitmaps;
use super::values::Values;
use crate::{bits, kernels};

/// Marking a posting costs about as much as uniting this many bits of two bitmaps.
const BITS_PER_MARK: usize = 256;
/// Reading a range on demand costs less than marking its postings once it holds one point in this many.
pub(super) const BROAD: usize = 32;
/// The most ranges of one field that are compared on demand.
const MAX_RANGES: usize = 48;
/// The most children that stay unevaluated under one node.
const MAX_LAZY: usize = 8;
/// The most tests in such a child. A pass over a mask cannot be given up, so it must be short.
const MAX_LAZY_TESTS: usize = 16;

/// Makes masks. Bitmaps are joined as they come, so memory follows a filter's depth and not its size.
pub(super) struct Builder<'b> {
    pub(super) points: usize,
    pub(super) bitmaps: &'b mut Bitmaps,
    /// Whether only a few points will be tested, so that nothing is worth working out for all of them.
    pub(super) for_few: bool,
}

fn owned<'a>(words: Vec<u64>, count: usize) -> Mask<'a> {
    Mask::Bitmap { words: Bits::Made(words), count, stored: None }
}

fn mark(words: &mut [u64], points: &[u32]) {
    points.iter().for_each(|&point| bits::set(words, point));
}

impl Builder<'_> {
    pub(super) fn mask<'a>(&mut self, node: Node<'a>, interrupt: &Interrupt<'_>) -> Mask<'a> {
        match node {
            _ if interrupt.skips_test() => Mask::All(Vec::new()),
            Node::Present(words, count) => Mask::Bitmap { words: Bits::Stored(words), count, stored: None },
            Node::Holders(points) => {
                Mask::Bitmap { words: Bits::Unpacked(self.marked(points)), count: points.len(), stored: None }
            }
            Node::Marked(words, count) => owned(words, count),
            Node::Points(points) => self.of_points(&points),
            Node::Values(values) => self.of_values(values),
            Node::Not(child) => Mask::Not(Box::new(self.mask(*child, interrupt))),
            Node::All(children) => self.join(children, true, interrupt),
            Node::Any(children) => self.join(children, false, interrupt),
        }
    }

    fn zeroed(&mut self) -> Vec<u64> {
        let mut words = self.bitmaps.take(self.points);
        words.fill(0);
        words
    }

    fn marked(&mut self, points: &[u32]) -> Vec<u64> {
        let mut words = self.zeroed();
        mark(&mut words, points);
        words
    }

    pub(super) fn of_points<'a>(&mut self, points: &[u32]) -> Mask<'a> {
        owned(self.marked(points), points.len())
    }

    fn of_values<'a>(&mut self, values: Values<'a>) -> Mask<'a> {
        let column = values.column;
        if let Some((at, words)) = values.single().and_then(|ordinal| column.bitmap(ordinal)) {
            return Mask::Bitmap { words: Bits::Stored(words), count: values.postings, stored: Some((column, at)) };
        }
        let frequent = || {
            values.ranges.iter().flat_map(|range| {
                let from = column.frequent.partition_point(|&ordinal| ordinal < range.start);
                column.frequent[from..].iter().copied().take_while(|&ordinal| ordinal < range.end)
            })
        };
        // A sparse column has no ordinal for each point, and too few postings for a range to be broad.
        if !column.is_list() && column.holders().is_none() && values.ranges.len() <= MAX_RANGES {
            // A frequent value has a stored bitmap, so its postings need no marking.
            let spared: usize = frequent().map(|ordinal| column.postings.get(ordinal as usize).len()).sum();
            let marking = values.postings - spared + frequent().count() * self.points / BITS_PER_MARK;
            // Each range after the first makes reading on demand dearer by an eighth.
            let is_broad = marking * BROAD * 8 > self.points * (7 + values.ranges.len());
            if self.for_few || is_broad {
                return Mask::Ranges(values);
            }
        }
        let mut words = self.zeroed();
        let mut frequent = frequent().peekable();
        for range in &values.ranges {
            let mut from = range.start as usize;
            while let Some(ordinal) = frequent.next_if(|&ordinal| ordinal < range.end) {
                mark(&mut words, column.postings.joined(from..(ordinal as usize).max(from)));
                kernels::unite(&mut words, column.bitmap(ordinal).map_or(&[], |(_, words)| words));
                from = ordinal as usize + 1;
            }
            mark(&mut words, column.postings.joined(from..range.end as usize));
        }
        let count = if column.is_list() { kernels::count_bits(&words) } else { values.postings };
        owned(words, count)
    }

    /// The same mask, worked out for every point as one bitmap of its own.
    pub(super) fn materialized<'a>(&mut self, mask: Mask<'a>) -> Mask<'a> {
        if let Mask::Bitmap { words: Bits::Made(_), .. } = mask {
            return mask;
        }
        let mut words = self.bitmaps.take(self.points);
        mask.fill(0, &mut words);
        mask.recycle(self.bitmaps);
        // A negation may have set bits past the last point.
        words[(self.points - 1) / 64] &= bits::up_to(self.points - 1);
        let count = kernels::count_bits(&words);
        owned(words, count)
    }

    /// Two bitmaps as one.
    fn merged<'a>(&mut self, a: Mask<'a>, b: Mask<'a>, is_all: bool) -> Mask<'a> {
        let (into, other) = if b.owns_bitmap() { (b, a) } else { (a, b) };
        let mut words = match into {
            Mask::Bitmap { words: Bits::Made(words), .. } => words,
            stored => {
                let mut words = self.bitmaps.take(self.points);
                stored.fill(0, &mut words);
                stored.recycle(self.bitmaps);
                words
            }
        };
        let join = if is_all { kernels::intersect } else { kernels::unite };
        let count = join(&mut words, other.words().unwrap_or_default());
        other.recycle(self.bitmaps);
        owned(words, count)
    }

    fn join<'a>(&mut self, children: Vec<Node<'a>>, is_all: bool, interrupt: &Interrupt<'_>) -> Mask<'a> {
        let mut bitmap = None;
        let mut lazy = Vec::new();
        for child in children {
            let mut child = self.mask(child, interrupt);
            if interrupt.check().is_err() {
                return child;
            }
            let is_bitmap = child.words().is_some();
            if lazy.len() < MAX_LAZY
                && child.tests() <= MAX_LAZY_TESTS
                && !child.owns_bitmap()
                && (self.for_few || !is_bitmap)
            {
                lazy.push(child);
                continue;
            }
            if !is_bitmap {
                child = self.materialized(child);
            }
            bitmap = Some(match bitmap {
                Some(earlier) => self.merged(earlier, child, is_all),
                None => child,
            });
        }
        // The narrowest test comes first, and spares the others most.
        lazy.sort_by_key(|child| child.count(self.points).0);
        lazy.splice(..0, bitmap);
        match lazy.len() {
            1 => lazy.swap_remove(0),
            _ if is_all => Mask::All(lazy),
            _ => Mask::Any(lazy),
        }
    }
}
