//! From rankings to the hits that were asked for: threshold, groups, offset and k.
//!
//! All pages of a query are cut from one sequence. Its start is the ranking of depth k, and each deeper ranking appends
//! the hits that are not yet in it. The depths depend on k and never on the offset, so every page rebuilds the same
//! sequence, and no hit can come on two of them.

use std::collections::HashMap;

use smallvec::SmallVec;

use crate::index::PointId;
use crate::schema::Metric;
use crate::search::cascade::Rank;
use crate::search::{Hit, Query};
use crate::segments::{Comparable, Segments};

/// A shallow ranking costs mostly what any ranking does, so the next is this many times as deep.
const SHALLOW_GROWTH: usize = 5;
/// A deep one costs by its depth, so the next is twice as deep and this much more.
const DEEP_EXTRA: usize = 200;

/// The depth of the ranking that extends the sequence after one of this depth.
pub fn next_page_depth(depth: usize) -> usize {
    depth.saturating_mul(SHALLOW_GROWTH).min(depth.saturating_mul(2).saturating_add(DEEP_EXTRA))
}

/// Why a ranking added no more hits.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::search) enum End {
    /// The sequence is as long as it was asked to be.
    Full,
    /// The rest of the ranking is past the threshold.
    Threshold,
    /// The ranking is used up.
    Ranking,
}

/// Builds a query's sequence of hits, and keeps the part that is its page.
pub(in crate::search) struct Pager<'a> {
    index: &'a Segments,
    query: &'a Query,
    left_out: Option<PointId>,
    page: Vec<Hit>,
    /// The points that came before the page.
    skipped: Vec<PointId>,
    /// The length of the sequence.
    position: usize,
    /// For each value, the hits that hold it.
    groups: HashMap<Comparable<'a>, u32>,
}

impl<'a> Pager<'a> {
    pub(in crate::search) fn new(index: &'a Segments, query: &'a Query, left_out: Option<PointId>) -> Self {
        let page = Vec::with_capacity(query.k.min(index.points()));
        Self { index, query, left_out, page, skipped: Vec::new(), position: 0, groups: HashMap::new() }
    }

    /// The length of the sequence.
    pub(in crate::search) fn position(&self) -> usize {
        self.position
    }

    /// Leaves the places up to this one empty.
    pub(in crate::search) fn skip_to(&mut self, position: usize) {
        self.position = position;
    }

    /// Appends the new hits of a ranking, until the sequence has this `length`.
    pub(in crate::search) fn extend(&mut self, ranked: &[Rank], length: usize) -> End {
        let metric = self.index.schema().metric;
        let query = self.query;
        let hits = ranked.iter().map(|rank| rank.hit(metric));
        let is_plain = query.score_threshold.is_none() && query.grouping.is_none() && self.left_out.is_none();
        if is_plain && self.position == 0 && ranked.len() >= length && query.offset == 0 {
            self.page.extend(hits.take(length));
            self.position = length;
            return End::Full;
        }
        let mut taken: Vec<PointId> = self.page.iter().map(|hit| hit.point).chain(self.skipped.clone()).collect();
        taken.sort_unstable();
        for hit in hits {
            if Some(hit.point) == self.left_out || taken.binary_search(&hit.point).is_ok() {
                continue;
            }
            let is_worse = |limit: f32| if metric == Metric::L2 { hit.score > limit } else { hit.score < limit };
            if query.score_threshold.is_some_and(is_worse) {
                return End::Threshold;
            }
            if !self.join_groups(hit.point) {
                continue;
            }
            if self.position < query.offset {
                self.skipped.push(hit.point);
            } else {
                self.page.push(hit);
            }
            self.position += 1;
            if self.position >= length {
                return End::Full;
            }
        }
        End::Ranking
    }

    /// Counts a point in its groups, unless one of them is full.
    fn join_groups(&mut self, point: PointId) -> bool {
        let Some(grouping) = self.query.grouping else { return true };
        let (part, point) = self.index.locate(point);
        // Within one segment a value's ordinal names it, and is cheaper to come by.
        let comparable = |&ordinal: &u32| match self.index.parts().len() {
            1 => Comparable::SortValue(ordinal.into()),
            _ => Comparable::of(part, grouping.field, ordinal as usize),
        };
        let mut held: SmallVec<[_; 1]> = part.ordinals(grouping.field, point).iter().map(comparable).collect();
        if held.iter().any(|value| self.groups.get(value).is_some_and(|&members| members >= grouping.size)) {
            return false;
        }
        held.sort_unstable();
        held.dedup();
        held.into_iter().for_each(|value| *self.groups.entry(value).or_default() += 1);
        true
    }

    /// The page, best first. A later ranking may have added a hit that is better than an earlier one.
    pub(in crate::search) fn finish(mut self) -> Vec<Hit> {
        let metric = self.index.schema().metric;
        let order = |hit: &Hit| Rank::new(metric, hit.score, 0);
        if !self.page.is_sorted_by_key(order) {
            self.page.sort_by_key(order);
        }
        self.page
    }
}
