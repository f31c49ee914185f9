//! A broad fiber: bitmaps where they are stored or cheap to make, and ranges that are read on demand.

use std::ops::{Deref, Range};

use super::scratch::Bitmaps;
use super::values::Values;
use crate::bits;
use crate::index::{StoredColumn, Tier};
use crate::kernels::{self, Buffer};

/// The words of a bitmap.
pub(super) enum Bits<'a> {
    /// In the archive.
    Stored(&'a [u64]),
    /// Made from a sparse column. It is treated as a stored one, so that no plan depends on how a column is laid out.
    Unpacked(Vec<u64>),
    /// Made for this filter, which may change it.
    Made(Vec<u64>),
}

impl Deref for Bits<'_> {
    type Target = [u64];

    #[inline]
    fn deref(&self) -> &[u64] {
        match self {
            Self::Stored(words) => words,
            Self::Unpacked(words) | Self::Made(words) => words,
        }
    }
}

/// Bits past the last point are zero in a `Bitmap`, and may be set by a `Not` or an empty `All`.
pub(super) enum Mask<'a> {
    Bitmap {
        words: Bits<'a>,
        count: usize,
        /// For a frequent value, its column and its position among those.
        stored: Option<(&'a StoredColumn, usize)>,
    },
    /// Of a dense column that is no list.
    Ranges(Values<'a>),
    Not(Box<Mask<'a>>),
    All(Vec<Mask<'a>>),
    Any(Vec<Mask<'a>>),
}

/// Words of a mask that are worked out at a time, so that they stay in registers and the first cache.
const CHUNK: usize = 32;
/// With more matches than this to a group, nearly every group has one, and looking costs more than it saves.
const MATCHES_PER_GROUP: usize = 32;

impl Mask<'_> {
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

    /// How many bitmaps and ranges a pass over it reads.
    pub(super) fn tests(&self) -> usize {
        match self {
            Self::Bitmap { .. } | Self::Ranges(_) => 1,
            Self::Not(child) => child.tests(),
            Self::All(children) | Self::Any(children) => children.iter().map(Self::tests).sum(),
        }
    }

    pub(super) fn words(&self) -> Option<&[u64]> {
        match self {
            Self::Bitmap { words, .. } => Some(words),
            _ => None,
        }
    }

    /// Asks for the memory that [`Mask::fill`] will read for some words.
    pub(super) fn prefetch(&self, words: Range<usize>) {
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
                let is_all = matches!(self, Self::All(_));
                let mut other = [0; CHUNK];
                for (at, out) in out.chunks_mut(CHUNK).enumerate() {
                    children[0].fill(first + CHUNK * at, out);
                    for child in &children[1..] {
                        if is_all && out.iter().all(|&word| word == 0) {
                            break;
                        }
                        child.fill(first + CHUNK * at, &mut other[..out.len()]);
                        let join = if is_all { kernels::intersect } else { kernels::unite };
                        join(out, &other);
                    }
                }
            }
        }
    }

    pub(super) fn contains(&self, point: u32) -> bool {
        match self {
            Self::Bitmap { words, .. } => bits::get(words, point),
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
            Self::Bitmap { words, .. } => {
                let words = &words[..];
                let ask_for = |point: u32| kernels::prefetch(&words[point as usize / 64]);
                points.retain_asking(ask_for, |point| bits::get(words, point) == inside);
            }
            Self::Ranges(Values { column, ranges, .. }) if ranges.len() == 1 => {
                let ordinals = &column.ordinals[..];
                let start = ranges[0].start;
                let len = ranges[0].len() as u32;
                let ask_for = |point: u32| kernels::prefetch(&ordinals[point as usize]);
                // An ordinal below the start wraps around, so one comparison tests both ends.
                points.retain_asking(ask_for, |point| (ordinals[point as usize].wrapping_sub(start) < len) == inside);
            }
            Self::Not(child) => child.retain(points, !inside),
            Self::All(children) if inside => children.iter().for_each(|child| child.retain(points, true)),
            _ => points.retain(|point| self.contains(point) == inside),
        }
    }

    /// Marks which of some clusters or regions may hold one of its points. `map` is the words that hold their bits, and its other
    /// bits are left with no meaning.
    pub(super) fn presence(&self, tier: Tier, starts: &[u32], groups: Range<usize>, map: &mut [u64]) {
        let first = groups.start / 64;
        let mut mark = |holds: &dyn Fn(usize) -> bool| {
            for (word, at) in map.iter_mut().zip(first..) {
                let own = groups.start.max(64 * at)..groups.end.min(64 * at + 64);
                *word = own.fold(0, |word, group| word | u64::from(holds(group)) << (group % 64));
            }
        };
        match self {
            Self::Bitmap { stored: Some((column, at)), .. } => {
                map.copy_from_slice(&column.presence_map(tier, *at)[first..][..map.len()]);
            }
            Self::Bitmap { count, .. } if *count > MATCHES_PER_GROUP * starts.len() => map.fill(u64::MAX),
            Self::Bitmap { words, .. } => mark(&|group| bits::any(words, starts[group]..starts[group + 1])),
            Self::Ranges(Values { column, ranges, .. }) => {
                let spans = &column.spans(tier)[64 * first..];
                let low = ranges[0].start;
                let high = ranges[ranges.len() - 1].end;
                for (word, spans) in map.iter_mut().zip(spans.chunks(64)) {
                    let meets = spans.iter().map(|&[start, end]| (start < high) & (low < end));
                    *word = meets.enumerate().fold(0, |word, (at, meets)| word | u64::from(meets) << at);
                }
            }
            Self::Not(_) => map.fill(u64::MAX),
            Self::All(children) | Self::Any(children) => {
                let is_all = matches!(self, Self::All(_));
                let mut other = smallvec::SmallVec::<[u64; 16]>::from(&*map);
                map.fill(if is_all { u64::MAX } else { 0 });
                for child in children {
                    child.presence(tier, starts, groups.clone(), &mut other);
                    let join = if is_all { kernels::intersect } else { kernels::unite };
                    join(map, &other);
                }
            }
        }
    }

    pub(super) fn recycle(self, bitmaps: &mut Bitmaps) {
        match self {
            Self::Bitmap { words: Bits::Made(words) | Bits::Unpacked(words), .. } => bitmaps.give(words),
            Self::Bitmap { .. } | Self::Ranges(_) => {}
            Self::Not(child) => child.recycle(bitmaps),
            Self::All(children) | Self::Any(children) => children.into_iter().for_each(|child| child.recycle(bitmaps)),
        }
    }

    pub(super) fn owns_bitmap(&self) -> bool {
        match self {
            Self::Bitmap { words, .. } => matches!(words, Bits::Made(_)),
            Self::Ranges(_) => false,
            Self::Not(child) => child.owns_bitmap(),
            Self::All(children) | Self::Any(children) => children.iter().any(Self::owns_bitmap),
        }
    }
}
