//! A broad fiber: bitmaps where they are stored or cheap to make, and ranges that are read on demand.

use std::borrow::Cow;

use super::resolve::{Node, Values};
use crate::kernels::{self, Buffer};

/// Marking a posting costs about as much as uniting this many bits of two bitmaps.
const BITS_PER_MARK: usize = 256;
/// Reading a range on demand costs less than marking its postings once it holds one point in this many.
const BROAD: usize = 32;
/// The most ranges of one field that are compared on demand.
const MAX_RANGES: usize = 48;
/// The most children that stay unevaluated under one node.
const MAX_LAZY: usize = 8;

/// Bitmaps kept for reuse: a fresh one of a large index would fault its pages in.
#[derive(Debug, Default)]
pub(crate) struct Bitmaps(Vec<Vec<u64>>);

impl Bitmaps {
    /// A bitmap that holds anything.
    pub(crate) fn take(&mut self, points: usize) -> Vec<u64> {
        let mut words = self.0.pop().unwrap_or_default();
        words.resize(points.div_ceil(64), 0);
        words
    }

    pub(crate) fn give(&mut self, words: Vec<u64>) {
        if self.0.len() < 4 {
            self.0.push(words);
        }
    }
}

/// Bits past the last point are zero in a `Bitmap`, and may be set by a `Not` or an empty `All`.
pub(super) enum Mask<'a> {
    Bitmap {
        words: Cow<'a, [u64]>,
        count: usize,
        clusters: Option<&'a [u64]>,
    },
    /// Of a field that is no list.
    Ranges(Values<'a>),
    Not(Box<Mask<'a>>),
    All(Vec<Mask<'a>>),
    Any(Vec<Mask<'a>>),
}

#[inline]
fn bit(words: &[u64], at: u32) -> bool {
    words[at as usize / 64] >> (at % 64) & 1 == 1
}

fn has_any(words: &[u64], start: u32, end: u32) -> bool {
    let (first, last) = (start as usize / 64, (end as usize - 1) / 64);
    let (head, tail) = (u64::MAX << (start % 64), u64::MAX >> (63 - (end - 1) % 64));
    match &words[first..=last] {
        [only] => only & head & tail != 0,
        [first, middle @ .., last] => middle.iter().fold(first & head | last & tail, |any, word| any | word) != 0,
        [] => false,
    }
}

impl Mask<'_> {
    pub(super) const EVERY: Self = Self::All(Vec::new());

    /// How many points it holds, and whether that is an estimate.
    pub(super) fn count(&self, points: usize) -> (usize, bool) {
        let shares = |children: &[Self], share: fn(f64) -> f64| -> f64 {
            children.iter().map(|child| share(child.count(points).0 as f64 / points as f64)).product()
        };
        match self {
            Self::Bitmap { count, .. } => (*count, false),
            Self::Ranges(values) => (values.postings, false),
            Self::Not(child) => {
                let (count, estimated) = child.count(points);
                (points.saturating_sub(count), estimated)
            }
            Self::All(children) => ((points as f64 * shares(children, |share| share)) as usize, !children.is_empty()),
            Self::Any(children) => ((points as f64 * (1.0 - shares(children, |share| 1.0 - share))) as usize, true),
        }
    }

    /// How many fields it reads on demand.
    pub(super) fn fields_read(&self) -> usize {
        match self {
            Self::Bitmap { .. } => 0,
            Self::Ranges(_) => 1,
            Self::Not(child) => child.fields_read(),
            Self::All(children) | Self::Any(children) => children.iter().map(Self::fields_read).sum(),
        }
    }

    pub(super) fn words(&self) -> Option<&[u64]> {
        match self {
            Self::Bitmap { words, .. } => Some(words),
            _ => None,
        }
    }

    /// Asks for the memory that [`Mask::fill`] will read for some words.
    pub(super) fn prefetch(&self, words: std::ops::Range<usize>) {
        match self {
            Self::Bitmap { words: held, .. } => kernels::prefetch_all(&held[words]),
            Self::Ranges(values) => {
                kernels::prefetch_all(&values.column.ordinals[words.start * 64..words.end.min(words.start + 16) * 64]);
            }
            Self::Not(child) => child.prefetch(words),
            Self::All(children) | Self::Any(children) => {
                children.iter().for_each(|child| child.prefetch(words.clone()))
            }
        }
    }

    /// Writes its bits from word `first` on.
    pub(super) fn fill(&self, first: usize, out: &mut [u64]) {
        match self {
            Self::Bitmap { words, .. } => out.copy_from_slice(&words[first..][..out.len()]),
            Self::Ranges(values) => kernels::within(&values.column.ordinals[first * 64..], &values.ranges, out),
            Self::Not(child) => {
                child.fill(first, out);
                out.iter_mut().for_each(|word| *word = !*word);
            }
            Self::All(children) if children.is_empty() => out.fill(u64::MAX),
            Self::All(children) | Self::Any(children) => {
                let (is_all, mut other) = (matches!(self, Self::All(_)), [0; 32]);
                for (at, out) in out.chunks_mut(32).enumerate() {
                    children[0].fill(first + 32 * at, out);
                    for child in &children[1..] {
                        if is_all && out.iter().all(|&word| word == 0) {
                            break;
                        }
                        child.fill(first + 32 * at, &mut other[..out.len()]);
                        let join = if is_all { kernels::intersect } else { kernels::unite };
                        join(out, &other);
                    }
                }
            }
        }
    }

    pub(super) fn contains(&self, point: u32) -> bool {
        match self {
            Self::Bitmap { words, .. } => bit(words, point),
            Self::Ranges(values) => {
                let ordinal = values.column.ordinals[point as usize];
                values.ranges.iter().fold(false, |inside, range| inside | range.contains(&ordinal))
            }
            Self::Not(child) => !child.contains(point),
            Self::All(children) => children.iter().all(|child| child.contains(point)),
            Self::Any(children) => children.iter().fold(false, |inside, child| inside | child.contains(point)),
        }
    }

    /// Keeps the points that are inside, or those that are not.
    pub(super) fn retain(&self, points: &mut Buffer<u32>, inside: bool) {
        match self {
            Self::Bitmap { words, .. } => points.retain(|point| bit(words, point) == inside),
            Self::Ranges(Values { column, ranges, .. }) if ranges.len() == 1 => {
                let (ordinals, start, len) = (&column.ordinals[..], ranges[0].start, ranges[0].len() as u32);
                points.retain(|point| (ordinals[point as usize].wrapping_sub(start) < len) == inside);
            }
            Self::Not(child) => child.retain(points, !inside),
            Self::All(children) if inside => children.iter().for_each(|child| child.retain(points, true)),
            _ => points.retain(|point| self.contains(point) == inside),
        }
    }

    /// Writes a map of the clusters that may hold one of its points.
    pub(super) fn clusters(&self, starts: &[u32], map: &mut [u64]) {
        let mut mark = |holds: &dyn Fn(usize) -> bool| {
            for (at, word) in map.iter_mut().enumerate() {
                let clusters = 64 * at..(64 * at + 64).min(starts.len() - 1);
                *word = clusters.fold(0, |word, cluster| word | u64::from(holds(cluster)) << (cluster % 64));
            }
        };
        match self {
            Self::Bitmap { clusters: Some(clusters), .. } => map.copy_from_slice(clusters),
            Self::Bitmap { count, .. } if *count > 32 * starts.len() => map.fill(u64::MAX),
            Self::Bitmap { words, .. } => mark(&|cluster| has_any(words, starts[cluster], starts[cluster + 1])),
            Self::Ranges(Values { column, ranges, .. }) => {
                let (spans, low, high) = (&column.spans[..], ranges[0].start, ranges[ranges.len() - 1].end);
                for (word, spans) in map.iter_mut().zip(spans.chunks(64)) {
                    let meets = spans.iter().map(|&[start, end]| (start < high) & (low < end));
                    *word = meets.enumerate().fold(0, |word, (at, meets)| word | u64::from(meets) << at);
                }
            }
            Self::Not(_) => map.fill(u64::MAX),
            Self::All(children) | Self::Any(children) => {
                let (is_all, mut other) = (matches!(self, Self::All(_)), smallvec::SmallVec::<[u64; 16]>::from(&*map));
                map.fill(if is_all { u64::MAX } else { 0 });
                for child in children {
                    child.clusters(starts, &mut other);
                    let join = if is_all { kernels::intersect } else { kernels::unite };
                    join(map, &other);
                }
            }
        }
    }

    pub(super) fn recycle(self, bitmaps: &mut Bitmaps) {
        match self {
            Self::Bitmap { words: Cow::Owned(words), .. } => bitmaps.give(words),
            Self::Bitmap { .. } | Self::Ranges(_) => {}
            Self::Not(child) => child.recycle(bitmaps),
            Self::All(children) | Self::Any(children) => children.into_iter().for_each(|child| child.recycle(bitmaps)),
        }
    }

    fn owns_bitmap(&self) -> bool {
        match self {
            Self::Bitmap { words, .. } => matches!(words, Cow::Owned(_)),
            Self::Ranges(_) => false,
            Self::Not(child) => child.owns_bitmap(),
            Self::All(children) | Self::Any(children) => children.iter().any(Self::owns_bitmap),
        }
    }
}

/// Makes masks. Bitmaps are joined as they come, so memory follows a filter's depth and not its size.
pub(super) struct Builder<'b> {
    pub(super) points: usize,
    pub(super) bitmaps: &'b mut Bitmaps,
    /// Whether only a few points will be tested, so that nothing is worth working out for all of them.
    pub(super) for_few: bool,
}

fn owned<'a>(words: Vec<u64>, count: usize) -> Mask<'a> {
    Mask::Bitmap { words: Cow::Owned(words), count, clusters: None }
}

fn mark(words: &mut [u64], points: &[u32]) {
    points.iter().for_each(|&point| words[point as usize / 64] |= 1 << (point % 64));
}

impl Builder<'_> {
    pub(super) fn mask<'a>(&mut self, node: Node<'a>) -> Mask<'a> {
        match node {
            Node::Present(words, count) => Mask::Bitmap { words: Cow::Borrowed(words), count, clusters: None },
            Node::Points(points) => self.of_points(&points),
            Node::Values(values) => self.of_values(values),
            Node::Not(child) => Mask::Not(Box::new(self.mask(*child))),
            Node::All(children) => self.join(children, true),
            Node::Any(children) => self.join(children, false),
        }
    }

    fn zeroed(&mut self) -> Vec<u64> {
        let mut words = self.bitmaps.take(self.points);
        words.fill(0);
        words
    }

    pub(super) fn of_points<'a>(&mut self, points: &[u32]) -> Mask<'a> {
        let mut words = self.zeroed();
        mark(&mut words, points);
        owned(words, points.len())
    }

    fn of_values<'a>(&mut self, values: Values<'a>) -> Mask<'a> {
        let column = values.column;
        if let Some((words, clusters)) = values.single().and_then(|ordinal| column.maps(ordinal)) {
            return Mask::Bitmap { words: Cow::Borrowed(words), count: values.postings, clusters: Some(clusters) };
        }
        let frequent = || {
            values.ranges.iter().flat_map(|range| {
                let from = column.frequent.partition_point(|&ordinal| ordinal < range.start);
                column.frequent[from..].iter().copied().take_while(|&ordinal| ordinal < range.end)
            })
        };
        if !column.is_list() && values.ranges.len() <= MAX_RANGES {
            let spared: usize = frequent().map(|ordinal| column.postings.get(ordinal as usize).len()).sum();
            let marking = values.postings - spared + frequent().count() * self.points / BITS_PER_MARK;
            if self.for_few || marking * BROAD * 8 > self.points * (7 + values.ranges.len()) {
                return Mask::Ranges(values);
            }
        }
        let (mut words, mut frequent) = (self.zeroed(), frequent().peekable());
        for range in &values.ranges {
            let mut from = range.start as usize;
            while let Some(ordinal) = frequent.next_if(|&ordinal| ordinal < range.end) {
                mark(&mut words, column.postings.joined(from..(ordinal as usize).max(from)));
                kernels::unite(&mut words, column.maps(ordinal).map_or(&[], |maps| maps.0));
                from = ordinal as usize + 1;
            }
            mark(&mut words, column.postings.joined(from..range.end as usize));
        }
        let count = if column.is_list() { kernels::count_bits(&words) } else { values.postings };
        owned(words, count)
    }

    /// The same mask as one bitmap of its own.
    pub(super) fn settled<'a>(&mut self, mask: Mask<'a>) -> Mask<'a> {
        if let Mask::Bitmap { words: Cow::Owned(_), .. } = mask {
            return mask;
        }
        let mut words = self.bitmaps.take(self.points);
        mask.fill(0, &mut words);
        mask.recycle(self.bitmaps);
        words[(self.points - 1) / 64] &= u64::MAX >> (63 - (self.points - 1) % 64);
        let count = kernels::count_bits(&words);
        owned(words, count)
    }

    /// Two bitmaps as one.
    fn merged<'a>(&mut self, a: Mask<'a>, b: Mask<'a>, is_all: bool) -> Mask<'a> {
        let (into, other) = if b.owns_bitmap() { (b, a) } else { (a, b) };
        let mut words = match into {
            Mask::Bitmap { words: Cow::Owned(words), .. } => words,
            stored => {
                let mut words = self.bitmaps.take(self.points);
                stored.fill(0, &mut words);
                words
            }
        };
        let join = if is_all { kernels::intersect } else { kernels::unite };
        let count = join(&mut words, other.words().unwrap_or_default());
        other.recycle(self.bitmaps);
        owned(words, count)
    }

    fn join<'a>(&mut self, children: Vec<Node<'a>>, is_all: bool) -> Mask<'a> {
        let (mut bitmap, mut lazy) = (None, Vec::new());
        for child in children {
            let mut child = self.mask(child);
            let is_bitmap = child.words().is_some();
            if lazy.len() < MAX_LAZY && !child.owns_bitmap() && (self.for_few || !is_bitmap) {
                lazy.push(child);
                continue;
            }
            if !is_bitmap {
                child = self.settled(child);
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
