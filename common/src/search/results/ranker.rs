//! Ranks the matches of all segments together, by their nearness to a vector.
//!
//! The first segment is ranked to the full depth. A later one is mostly small, and holds few of the best points. It is
//! therefore ranked only as deep as its share of the matches suggests, and again if all that it gave are among the best.
//! That first ranking has an easier target, and either passes over clusters that cannot beat the hits so far.

use smallvec::SmallVec;

use crate::fiber::MaskedFiber;
use crate::index::{MISSES, PointId};
use crate::schema::FieldId;
use crate::search::account::SegmentPlace;
use crate::search::cascade::{Rank, checked_norm};
use crate::search::fitted::{SEGMENT_EASING, SEGMENT_MARGIN};
use crate::search::nearest::{Request, SegmentScratch, SegmentSearch};
use crate::search::plan::AccessPath;
use crate::search::{Cause, Method, Plan, Progress, Query, Reason, SearchError, Strategy};
use crate::segments::{Comparable, Segments};

/// One query's search of every segment.
pub(super) struct Ranker<'a> {
    index: &'a Segments,
    query: &'a Query,
    searches: SmallVec<[SegmentSearch<'a>; 1]>,
    merged: &'a mut Vec<Rank>,
}

impl<'a> Ranker<'a> {
    /// `scratches` has one for each segment.
    #[inline]
    pub(super) fn new(
        index: &'a Segments,
        request: Request<'a>,
        scratches: &'a mut [SegmentScratch],
        merged: &'a mut Vec<Rank>,
        is_cancelled: &dyn Fn() -> bool,
    ) -> Result<Self, SearchError> {
        let mut searches = SmallVec::new();
        let mut first_cluster = 0;
        for (number, ((part, first_point), scratch)) in (0..).zip(index.numbered().zip(scratches)) {
            let place = SegmentPlace { number, first_point, first_cluster };
            if let Some(search) = SegmentSearch::new(part, place, request, scratch, is_cancelled)? {
                searches.push(search);
            }
            first_cluster += part.clusters() as u32;
        }
        if searches.is_empty() {
            checked_norm(index.schema(), request.vector)?;
        }
        Ok(Self { index, query: request.query, searches, merged })
    }

    /// Hands its memory on.
    #[inline]
    pub(super) fn recycle(self) {
        self.searches.into_iter().for_each(SegmentSearch::recycle);
    }

    pub(super) fn matches(&self) -> usize {
        self.searches.iter().map(|search| search.fiber.matches()).sum()
    }

    /// The plan of the first segment, with the matches of all.
    pub(super) fn plan(&self) -> Plan {
        // An estimate may count points that have been deleted.
        let matches = self.matches().min(self.index.points());
        Plan {
            strategy: Strategy::Auto,
            matches: matches as u64,
            matches_estimated: self.searches.iter().any(|search| search.fiber.is_estimated()),
            selectivity: matches as f64 / self.index.points().max(1) as f64,
            reason: self.searches.first().map_or(Reason::FewMatches, |first| first.reason),
            follow_up: self.follow_up(),
        }
    }

    /// What may call for another ranking after the first.
    fn follow_up(&self) -> Option<Cause> {
        let query = self.query;
        let later_page = (query.offset > 0).then_some(Cause::LaterPage);
        let groups = query.grouping.map(|_| Cause::Groups);
        match () {
            () if self.is_by_paper() => later_page,
            () if self.is_exact() => groups,
            () if self.misses_nothing() => groups.or(later_page),
            () => query.score_threshold.map(|_| Cause::Threshold).or(groups).or(later_page),
        }
    }

    pub(super) fn is_by_paper(&self) -> bool {
        matches!(self.query.strategy, Strategy::Beam | Strategy::Guided)
    }

    pub(super) fn is_exact(&self) -> bool {
        self.searches.iter().all(|search| matches!(search.path, AccessPath::Exact))
    }

    /// Whether its rankings hold the very best points, down to any threshold.
    pub(super) fn misses_nothing(&self) -> bool {
        self.searches.iter().all(|search| search.path.misses_nothing())
    }

    /// Makes them do so from now on.
    pub(super) fn miss_nothing(&mut self) {
        self.searches.iter_mut().for_each(SegmentSearch::miss_nothing);
    }

    /// Takes the points that hold any of some values out of every fiber, and says whether a match is left.
    pub(super) fn exclude(&mut self, field: FieldId, values: &[Comparable<'_>]) -> bool {
        for search in &mut self.searches {
            let part = &self.index.parts()[search.place.number as usize];
            search.exclude(field, &Comparable::ordinals_in(values, part, field));
        }
        let has_match = |search: &SegmentSearch<'_>| search.fiber.matches() > 0 || search.fiber.is_estimated();
        self.searches.retain(|search| search.place.number == 0 || has_match(search));
        self.searches.iter().any(has_match)
    }

    /// The fiber of each segment that has one, after that one's number.
    pub(super) fn fibers(&mut self) -> impl Iterator<Item = (u32, MaskedFiber<'_>)> + use<'_, 'a> {
        self.searches.iter_mut().map(|search| (search.place.number, search.masked()))
    }

    /// The score of each of some rising matches.
    pub(super) fn scores(&mut self, points: &[PointId], progress: &mut Progress<'_>) -> Result<Vec<f32>, SearchError> {
        let mut scored = Vec::with_capacity(points.len());
        for search in &mut self.searches {
            let SegmentPlace { number, first_point, .. } = search.place;
            let own = points.iter().filter_map(|point| point.0.checked_sub(first_point));
            let own = Vec::from_iter(
                own.take_while(|&point| (point as usize) < self.index.parts()[number as usize].points()),
            );
            scored.extend(search.score(&own, progress)?.iter().map(|rank| rank.moved_by(first_point)));
        }
        scored.sort_unstable_by_key(|rank| rank.point());
        debug_assert_eq!(scored.len(), points.len());
        Ok(scored.iter().map(|rank| rank.hit(self.index.schema().metric).score).collect())
    }

    /// Plans the next ranking.
    pub(super) fn plan_for(&mut self, depth: usize) {
        self.searches.iter_mut().for_each(|search| search.plan_for(depth, self.query.target_recall));
    }

    /// The best `k` matches that are found, best first, and whether that ranking [misses nothing](Self::misses_nothing).
    /// The paper's strategies may give more.
    #[inline]
    pub(super) fn rank(&mut self, k: usize, progress: &mut Progress<'_>) -> Result<(&[Rank], bool), SearchError> {
        if self.searches.len() == 1 {
            let misses_nothing = self.misses_nothing();
            return Ok((self.searches[0].rank(k, progress)?, misses_nothing));
        }
        self.rank_each(k, progress)?;
        Ok((&self.merged[..], self.misses_nothing()))
    }

    fn rank_each(&mut self, k: usize, progress: &mut Progress<'_>) -> Result<(), SearchError> {
        let all_matches = self.matches().max(1);
        let kept = if self.is_by_paper() && self.query.grouping.is_some() { usize::MAX } else { k };
        let is_exact = self.is_exact();
        let Self { index, query, searches, merged } = self;
        merged.clear();
        if searches.is_empty() {
            progress.choose(Method::Rows, None);
        }
        for search in searches {
            let place = search.place;
            let shallow = likely_depth(k, search.fiber.matches() as f32 / all_matches as f32);
            let mut depth = if place.number > 0 && search.gains_at(shallow) { shallow } else { k };
            loop {
                if place.number > 0 {
                    progress.go_on(Cause::Segment);
                    progress.step.depth = depth;
                    search.plan_for(depth, eased_target(query.target_recall, depth, k));
                    if let Some(&kth) = merged.get(k - 1) {
                        search.must_beat(kth);
                    }
                }
                progress.enter(place);
                let ranked = search.rank(depth, progress)?;
                let ahead = |last: &Rank| merged.partition_point(|rank| rank.score_order() < last.score_order());
                if ranked.get(depth - 1).is_none_or(|last| ahead(last) + depth >= k) {
                    merged.extend(ranked.iter().map(|rank| rank.moved_by(place.first_point)));
                    break;
                }
                depth = k;
            }
            if is_exact {
                let id = |rank: &Rank| index.id(PointId(rank.point()));
                merged.sort_by(|a, b| a.score_order().cmp(&b.score_order()).then_with(|| id(a).cmp(id(b))));
            } else {
                merged.sort();
            }
            merged.truncate(kept);
        }
        Ok(())
    }
}

/// A depth that most likely passes the hits of a segment with this share of the matches.
fn likely_depth(k: usize, share: f32) -> usize {
    let expected = k as f32 * share;
    (((expected + SEGMENT_MARGIN * expected.sqrt()).round() as usize).saturating_add(1)).min(k)
}

/// The target of a ranking that gives at most `depth` of the `k` hits, so that its misses count for less.
fn eased_target(target_recall: f32, depth: usize, k: usize) -> f32 {
    let miss = (1.0 - target_recall) * (1.0 + SEGMENT_EASING * (k - depth) as f32 / depth as f32);
    // It aims no lower than calibration reaches.
    if depth == k { target_recall } else { target_recall.min(1.0 - miss.min(MISSES[0])) }
}
