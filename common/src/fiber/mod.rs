//! The fiber of a filter: the points that satisfy it, worked out no further than the search needs.
//!
//! A narrow fiber is listed from the postings of its rarest test. A broad one is a mask, whose ranges over common
//! values are read only for the clusters and points that the search visits. A search on short codes needs neither
//! where postings cover the fiber.

mod builder;
mod cover;
mod elements;
mod exclude;
mod interrupt;
mod mask;
mod masked;
mod ordinals;
mod record;
mod resolve;
mod scratch;
mod values;
mod words;

use builder::Builder;
use cover::Cover;
pub(crate) use cover::{Candidates, Extent};
pub(crate) use elements::Members;
pub use interrupt::Cancelled;
use interrupt::Interrupt;
use mask::Mask;
pub use masked::MaskedFiber;
pub use record::{Record, satisfies};
use resolve::{Node, among_live, resolve};
pub use scratch::FilterScratch;

use crate::filter::Predicate;
use crate::index::Index;
use crate::kernels::Buffer;

/// Testing a listed point costs about as much as intersecting and listing this many bits of two bitmaps.
const BITS_PER_TEST: usize = 64;
/// Fewer postings are read faster on their codes than short codes could choose among them.
const LEAST_COVER: usize = 256;

/// The live points of an index that satisfy a filter. It has a list, a mask or a cover, and makes a list or a mask when
/// asked.
pub struct Fiber<'a> {
    index: &'a Index,
    /// In no particular order.
    list: Option<Buffer<u32>>,
    mask: Option<Mask<'a>>,
    covered: Option<Box<Covered<'a>>>,
    matches: usize,
    is_estimated: bool,
}

/// A fiber's cover.
struct Covered<'a> {
    cover: Cover<'a>,
    outline: Outline,
    /// The filter, until it has been worked out as a list or a mask.
    node: Option<Node<'a>>,
}

/// The size of a fiber, and what it costs to read.
#[derive(Clone, Copy)]
pub(crate) struct Outline {
    pub(crate) matches: usize,
    /// Whether all its points can be had without a pass over a mask.
    pub(crate) is_listed: bool,
    /// The fields whose values such a pass compares.
    pub(crate) fields_read: usize,
    /// The size of its cover, if it has one.
    pub(crate) cover: Option<Extent>,
}

impl FilterScratch {
    fn builder(&mut self, index: &Index, for_few: bool) -> Builder<'_> {
        Builder { points: index.points(), bitmaps: &mut self.bitmaps, for_few }
    }
}

/// Takes the test with the fewest points out of a filter, if listing those and testing them is the cheapest way.
fn take_rarest<'a>(node: &mut Node<'a>, points: usize, few: usize) -> Option<Node<'a>> {
    if let Node::All(children) = node {
        let (count, at) = (0..children.len()).filter_map(|at| Some((children[at].listable()?, at))).min()?;
        return (count <= points / BITS_PER_TEST).then(|| children.swap_remove(at));
    }
    (node.listable()? <= few).then(|| std::mem::replace(node, Node::EVERY))
}

impl<'a> Fiber<'a> {
    /// Lists the fiber if it is likely to hold no more than `few` points.
    pub fn new(index: &'a Index, filter: &Predicate, few: usize, scratch: &mut FilterScratch) -> Self {
        Self::unless_cancelled(index, filter, few, scratch, &|| false).expect("it is never cancelled")
    }

    /// The same, but a long filter is given up once the caller is.
    pub fn unless_cancelled(
        index: &'a Index,
        filter: &Predicate,
        few: usize,
        scratch: &mut FilterScratch,
        is_cancelled: &dyn Fn() -> bool,
    ) -> Result<Self, Cancelled> {
        Self::covered_if(index, filter, few, scratch, is_cancelled, |_| false)
    }

    /// The same, but it is left as a cover if it has one that `is_wanted`.
    pub(crate) fn covered_if(
        index: &'a Index,
        filter: &Predicate,
        few: usize,
        scratch: &mut FilterScratch,
        is_cancelled: &dyn Fn() -> bool,
        is_wanted: impl FnOnce(Outline) -> bool,
    ) -> Result<Self, Cancelled> {
        let interrupt = &Interrupt::new(is_cancelled);
        let node = resolve(index, filter, interrupt);
        interrupt.check()?;
        let Some((mut cover, outline)) = Self::cover_of(index, &node).filter(|&(_, outline)| is_wanted(outline)) else {
            return Self::worked_out(index, node, few, scratch, interrupt);
        };
        let rest = among_live(index, cover::rest(&node));
        let is_estimated = cover.may_repeat || !rest.is_every();
        cover.rest = (!rest.is_every()).then(|| scratch.builder(index, true).mask(rest, interrupt));
        interrupt.check()?;
        let covered = Some(Box::new(Covered { cover, outline, node: Some(node) }));
        Ok(Self { index, list: None, mask: None, covered, matches: outline.matches, is_estimated })
    }

    fn cover_of(index: &Index, node: &Node<'a>) -> Option<(Cover<'a>, Outline)> {
        let postings = index.short_codes().and_then(|_| cover::postings(node)).filter(|&count| count >= LEAST_COVER)?;
        let (cover, extent) = Cover::of(node)?;
        let live = index.live().map_or(index.points(), |live| live.count());
        let matches = ((cover::share(node, index.points()) * live as f64).round() as usize).min(postings);
        let is_listed = node.listable().is_some() || (!cover.may_repeat && postings <= index.points() / BITS_PER_TEST);
        let fields_read = cover::broad_ranges(node, index.points());
        Some((cover, Outline { matches, is_listed, fields_read, cover: Some(extent) }))
    }

    fn worked_out(
        index: &'a Index,
        mut node: Node<'a>,
        few: usize,
        scratch: &mut FilterScratch,
        interrupt: &Interrupt<'_>,
    ) -> Result<Self, Cancelled> {
        let rarest = take_rarest(&mut node, index.points(), few);
        let node = among_live(index, node);
        let Some(rarest) = rarest else {
            let mask = scratch.builder(index, false).mask(node, interrupt);
            interrupt.check()?;
            let (matches, is_estimated) = mask.count(index.points());
            let mut fiber = Self { index, list: None, mask: Some(mask), covered: None, matches, is_estimated };
            if matches <= few {
                fiber.list(scratch);
            }
            return Ok(fiber);
        };
        let mut list = scratch.empty_list();
        rarest.each_list(|points| list.extend(points));
        if !node.is_every() {
            let rest = scratch.builder(index, true).mask(node, interrupt);
            interrupt.check()?;
            rest.retain(&mut list, true);
            rest.recycle(&mut scratch.bitmaps);
        }
        Ok(Self { index, matches: list.len(), is_estimated: false, list: Some(list), mask: None, covered: None })
    }

    /// The fiber of some distinct points.
    pub fn of_points(index: &'a Index, points: &[u32], scratch: &mut FilterScratch) -> Self {
        let mut list = scratch.empty_list();
        list.extend(points);
        Self { index, matches: list.len(), is_estimated: false, list: Some(list), mask: None, covered: None }
    }

    /// Its cover if it has one, and otherwise its list, with about how many of those are matches.
    pub(crate) fn candidates(&mut self, scratch: &mut FilterScratch) -> (Candidates<'_>, usize) {
        if self.covered.is_none() {
            self.list(scratch);
        }
        let of_cover = self.covered.as_ref().map(|covered| covered.cover.candidates());
        (of_cover.unwrap_or_else(|| Candidates::of_matches(self.points_at_hand())), self.matches)
    }

    /// Gives it a mask or a list, if it has only a cover.
    fn work_out(&mut self, scratch: &mut FilterScratch) {
        if let Some(node) = self.covered.as_mut().and_then(|covered| covered.node.take()) {
            let fiber = Self::worked_out(self.index, node, 0, scratch, &Interrupt::new(&|| false));
            *self = Self { covered: self.covered.take(), ..fiber.expect("it is never cancelled") };
        }
    }

    /// How many points it holds.
    pub fn matches(&self) -> usize {
        self.matches
    }

    /// Whether [`Fiber::matches`] assumes that the filter's tests are independent.
    pub(crate) fn is_estimated(&self) -> bool {
        self.is_estimated
    }

    /// Every match, after which [`Fiber::matches`] is exact.
    pub fn list(&mut self, scratch: &mut FilterScratch) -> &[u32] {
        self.work_out(scratch);
        self.list.get_or_insert_with(|| {
            let mut list = scratch.empty_list();
            if let Some(mask) = self.mask.take() {
                MaskedFiber { index: self.index, mask: &mask, matches: self.matches, is_estimated: self.is_estimated }
                    .list(scratch, &mut list);
                mask.recycle(&mut scratch.bitmaps);
            }
            self.matches = list.len();
            self.is_estimated = false;
            list
        })
    }

    /// Every match if they have been listed, and otherwise none.
    pub(crate) fn points_at_hand(&self) -> &[u32] {
        self.list.as_deref().unwrap_or_default()
    }

    /// The fiber in the form that tests clusters and single points.
    pub fn masked(&mut self, scratch: &mut FilterScratch) -> MaskedFiber<'_> {
        self.work_out(scratch);
        let points = self.list.as_deref().unwrap_or_default();
        let mask = self.mask.get_or_insert_with(|| scratch.builder(self.index, false).of_points(points));
        MaskedFiber { index: self.index, mask, matches: self.matches, is_estimated: self.is_estimated }
    }

    /// What the planner needs to know of its form.
    pub(crate) fn outline(&self) -> Outline {
        if let Some(covered) = &self.covered {
            return Outline { matches: self.matches, ..covered.outline };
        }
        let unlisted = self.mask.as_ref().filter(|_| self.list.is_none());
        Outline {
            matches: self.matches,
            is_listed: unlisted.is_none_or(|mask| matches!(mask, Mask::Ranges(_))),
            fields_read: unlisted.map_or(0, Mask::fields_read),
            cover: None,
        }
    }

    /// Makes [`Fiber::matches`] exact.
    pub(crate) fn count(&mut self, scratch: &mut FilterScratch) {
        self.work_out(scratch);
        if let Some(mask) = self.mask.take_if(|_| self.is_estimated) {
            let mask = scratch.builder(self.index, false).materialized(mask);
            (self.matches, self.is_estimated) = mask.count(self.index.points());
            self.mask = Some(mask);
        }
    }

    /// Hands its memory on.
    pub fn recycle(self, scratch: &mut FilterScratch) {
        if let Some(list) = self.list {
            scratch.list = list;
        }
        for mask in [self.mask, self.covered.and_then(|covered| covered.cover.rest)].into_iter().flatten() {
            mask.recycle(&mut scratch.bitmaps);
        }
    }
}
