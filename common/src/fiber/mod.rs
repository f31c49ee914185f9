//! The fiber of a filter: the points that satisfy it, worked out no further than the search needs.
//!
//! A narrow fiber is listed from the postings of its rarest test. A broad one is a [`Mask`], whose ranges over common
//! values are read only for the clusters and points that the search visits.

mod builder;
mod mask;
mod resolve;

use std::ops::Range;

use builder::{Bitmaps, Builder};
use mask::Mask;
use resolve::{Node, resolve};

use crate::filter::Predicate;
use crate::index::{Index, Tier};
use crate::kernels::{self, Buffer};

/// Testing a listed point costs about as much as intersecting and listing this many bits of two bitmaps.
const BITS_PER_TEST: usize = 64;

/// The same against comparing a field's values, of which this many share a cache line.
const VALUES_PER_TEST: usize = 16;

enum Form<'a> {
    /// In no particular order.
    Listed(Buffer<u32>),
    Masked(Mask<'a>),
}

/// The points of an index that satisfy a filter.
pub(crate) struct Fiber<'a> {
    index: &'a Index,
    form: Form<'a>,
    /// How many there are.
    pub(crate) matches: usize,
    /// Whether `matches` assumes that the filter's tests are independent.
    pub(crate) estimated: bool,
}

/// The size of a fiber, and what it costs to read.
#[derive(Clone, Copy)]
pub(crate) struct Outline {
    pub(crate) matches: usize,
    /// Whether all its points can be had without a pass over a mask.
    pub(crate) is_listed: bool,
    /// The fields whose values such a pass compares.
    pub(crate) fields_read: usize,
}

/// Memory that outlives a fiber, for the next one.
#[derive(Debug, Default)]
pub(crate) struct Spare {
    bitmaps: Bitmaps,
    list: Buffer<u32>,
}

impl<'a> Fiber<'a> {
    /// Lists the fiber if it is likely to hold no more than `few` points.
    pub(crate) fn new(index: &'a Index, filter: &Predicate, few: usize, spare: &mut Spare) -> Self {
        let mut builder = Builder { points: index.points(), bitmaps: &mut spare.bitmaps, for_few: false };
        let (mut node, points) = (resolve(index, filter), index.points());
        let rarest = match &mut node {
            Node::All(children) => (0..children.len())
                .filter_map(|at| Some((children[at].listable()?, at)))
                .min()
                .filter(|&(count, _)| count <= points / BITS_PER_TEST)
                .map(|(_, at)| children.swap_remove(at)),
            node if node.listable().is_some_and(|count| count <= few) => Some(std::mem::replace(node, Node::EVERY)),
            _ => None,
        };
        let Some(rarest) = rarest else {
            let mask = builder.mask(node);
            let (matches, estimated) = mask.count(points);
            let mut fiber = Self { index, form: Form::Masked(mask), matches, estimated };
            if matches <= few {
                fiber.list(spare);
            }
            return fiber;
        };
        let mut list = std::mem::take(&mut spare.list);
        list.clear();
        rarest.each_list(|points| list.extend(points));
        if !node.is_every() {
            builder.for_few = true;
            let rest = builder.mask(node);
            rest.retain(&mut list, true);
            rest.recycle(&mut spare.bitmaps);
        }
        Self::listed(index, list)
    }

    /// The fiber of some distinct points.
    pub(crate) fn listed(index: &'a Index, points: Buffer<u32>) -> Self {
        Self { index, matches: points.len(), estimated: false, form: Form::Listed(points) }
    }

    /// Every match, after which `matches` is exact.
    pub(crate) fn list(&mut self, spare: &mut Spare) -> &[u32] {
        if let Form::Masked(mask) = &self.form {
            let mut list = std::mem::take(&mut spare.list);
            list.clear();
            match mask {
                Mask::Ranges(values) => values.lists().for_each(|points| list.extend(points)),
                _ => self.within(std::slice::from_ref(&(0..self.index.points() as u32)), spare, &mut list),
            }
            std::mem::replace(self, Self::listed(self.index, list)).recycle(spare);
        }
        match &self.form {
            Form::Listed(list) => list,
            Form::Masked(_) => unreachable!("it has just been listed"),
        }
    }

    /// Every match if they have been listed, and otherwise none.
    pub(crate) fn points_at_hand(&self) -> &[u32] {
        if let Form::Listed(list) = &self.form { list } else { &[] }
    }

    /// What the planner needs to know of its form.
    pub(crate) fn outline(&self) -> Outline {
        let (is_listed, fields_read) = match &self.form {
            Form::Listed(_) => (true, 0),
            Form::Masked(mask) => (matches!(mask, Mask::Ranges(_)), mask.fields_read()),
        };
        Outline { matches: self.matches, is_listed, fields_read }
    }

    /// Makes `matches` exact.
    pub(crate) fn count(&mut self, spare: &mut Spare) {
        if let (Form::Masked(mask), true) = (&mut self.form, self.estimated) {
            let mut builder = Builder { points: self.index.points(), bitmaps: &mut spare.bitmaps, for_few: false };
            *mask = builder.settled(std::mem::replace(mask, Mask::EVERY));
            (self.matches, self.estimated) = mask.count(self.index.points());
        }
    }

    /// Readies the fiber for tests of clusters and single points.
    pub(crate) fn mask(&mut self, spare: &mut Spare) {
        if let Form::Listed(list) = &mut self.form {
            let mut builder = Builder { points: self.index.points(), bitmaps: &mut spare.bitmaps, for_few: false };
            let mask = builder.of_points(list);
            spare.list = std::mem::take(list);
            self.form = Form::Masked(mask);
        }
    }

    fn masked(&self) -> &Mask<'a> {
        match &self.form {
            Form::Masked(mask) => mask,
            Form::Listed(_) => unreachable!("`mask` is called first"),
        }
    }

    /// Appends the matches in some ranges of points. Needs [`Fiber::mask`].
    pub(crate) fn within(&self, ranges: &[Range<u32>], spare: &mut Spare, out: &mut Buffer<u32>) {
        let (mask, span) =
            (self.masked(), |range: &Range<u32>| range.start as usize / 64..(range.end as usize).div_ceil(64));
        if let Some(words) = mask.words() {
            ranges
                .iter()
                .filter(|range| range.len() < 1 << 14)
                .for_each(|range| kernels::prefetch_all(&words[span(range)]));
            return kernels::set_bits(words, ranges, out);
        }
        if let Mask::All(children) = mask
            && let [Mask::Bitmap { words, count, .. }, rest @ ..] = &children[..]
            && count * VALUES_PER_TEST < self.index.points()
            && out.is_empty()
        {
            kernels::set_bits(words, ranges, out);
            return rest.iter().for_each(|child| child.retain(out, true));
        }
        let mut words = spare.bitmaps.take(self.index.points());
        for (at, range) in ranges.iter().enumerate() {
            if let Some(later) = ranges.get(at + 2) {
                mask.prefetch(span(later));
            }
            mask.fill(span(range).start, &mut words[span(range)]);
        }
        kernels::set_bits(&words, ranges, out);
        spare.bitmaps.give(words);
    }

    /// Drops the points outside the fiber. Needs [`Fiber::mask`].
    pub(crate) fn retain(&self, points: &mut Buffer<u32>) {
        self.masked().retain(points, true);
    }

    /// Whether a point is in the fiber. Needs [`Fiber::mask`].
    pub(crate) fn contains(&self, point: u32) -> bool {
        self.masked().contains(point)
    }

    /// Sets the bits of `map` for those of some cells that may hold a match, and clears them for the others among them.
    /// Needs [`Fiber::mask`].
    pub(crate) fn cells(&self, tier: Tier, cells: Range<usize>, map: &mut Vec<u64>) {
        map.resize(cells.end.div_ceil(64), 0);
        let words = &mut map[cells.start / 64..];
        self.masked().cells(tier, self.index.contents().atlas.starts(tier), cells, words);
    }

    /// Hands its memory on.
    pub(crate) fn recycle(self, spare: &mut Spare) {
        match self.form {
            Form::Listed(list) => spare.list = list,
            Form::Masked(mask) => mask.recycle(&mut spare.bitmaps),
        }
    }
}
