//! One query on one segment: its fiber, its plan, and its rankings to any depth.

use super::gather::Gatherer;
use super::threshold::ThresholdScan;
use crate::fiber::{Fiber, FilterScratch, MaskedFiber};
use crate::index::{Fetcher, Index, PointId};
use crate::kernels::QuantizedVector;
use crate::schema::FieldId;
use crate::search::account::SegmentPlace;
use crate::search::cascade::{self, Accuracy, Estimator, ExactScorer, QueryVector, Rank, Rescorer};
use crate::search::paper::{IndexGraph, PaperSearch};
use crate::search::plan::{AccessPath, MissBudget, TopK, plan, reads_cover};
use crate::search::{Cause, Method, Progress, Query, Reason, SearchError, Strategy};

/// The memory of a search on one segment. Its sets of points keep that segment's size.
#[derive(Debug, Default)]
pub(in crate::search) struct SegmentScratch {
    pub(in crate::search) quantized: QuantizedVector,
    pub(in crate::search) stages: Stages,
}

/// Each stage, with the buffers that it owns.
#[derive(Debug, Default)]
pub(in crate::search) struct Stages {
    pub(in crate::search) filter: FilterScratch,
    pub(in crate::search) estimator: Estimator,
    pub(in crate::search) gatherer: Gatherer,
    threshold_scan: ThresholdScan,
    paper: PaperSearch,
    pub(in crate::search) rescorer: Rescorer,
    exact: ExactScorer,
}

/// What a query is to every segment.
#[derive(Clone, Copy)]
pub(in crate::search) struct Request<'a> {
    pub(in crate::search) query: &'a Query,
    pub(in crate::search) vector: &'a [f32],
    /// The stored point that is the query.
    pub(in crate::search) left_out: Option<PointId>,
    pub(in crate::search) fetcher: &'a Fetcher,
    /// The depth of the first ranking.
    pub(in crate::search) depth: usize,
}

/// What stays the same while a segment is ranked, however often.
pub(in crate::search) struct SegmentSearch<'a> {
    pub(in crate::search) place: SegmentPlace,
    query: &'a Query,
    vector: QueryVector<'a>,
    /// The stored point that is the query, if it is in this segment.
    left_out: Option<PointId>,
    budget: MissBudget,
    to_beat: f32,
    pub(in crate::search) fiber: Fiber<'a>,
    pub(in crate::search) path: AccessPath,
    /// Why the first ranking takes its path.
    pub(in crate::search) reason: Reason,
    stages: &'a mut Stages,
}

impl<'a> SegmentSearch<'a> {
    /// Plans the first ranking. It gives nothing for a later segment that has no match.
    #[inline]
    pub(in crate::search) fn new(
        index: &'a Index,
        place: SegmentPlace,
        request: Request<'a>,
        scratch: &'a mut SegmentScratch,
        is_cancelled: &dyn Fn() -> bool,
    ) -> Result<Option<Self>, SearchError> {
        let SegmentScratch { quantized, stages } = scratch;
        let query = request.query;
        let mut fiber = Fiber::covered_if(
            index,
            &query.filter,
            index.costs().worth_listing,
            &mut stages.filter,
            is_cancelled,
            |fiber| reads_cover(index, query.strategy, query.target_recall, fiber, request.depth),
        )?;
        if place.number > 0 && fiber.matches() == 0 && !fiber.is_estimated() {
            fiber.recycle(&mut stages.filter);
            return Ok(None);
        }
        cascade::prefetch_rows(index, fiber.points_at_hand(), query.k);
        let vector = QueryVector::new(index, request.vector, quantized, request.fetcher)?;
        if matches!(query.strategy, Strategy::Beam | Strategy::Guided) {
            // A stall's regime is judged against the selectivity.
            fiber.count(&mut stages.filter);
        }
        let (path, reason) = plan(index, query.strategy, query.target_recall, fiber.outline(), request.depth);
        // These paths list the fiber anyway, so the plan may as well give its exact size.
        if matches!(path, AccessPath::Exact | AccessPath::Rows { .. } | AccessPath::Codes)
            || (matches!(path, AccessPath::ShortCodes) && fiber.outline().cover.is_none())
        {
            fiber.list(&mut stages.filter);
        }
        let left_out = request.left_out.and_then(|point| point.0.checked_sub(place.first_point));
        let left_out = left_out.filter(|&point| (point as usize) < index.points()).map(PointId);
        let budget = MissBudget::new(query.target_recall);
        Ok(Some(Self {
            place,
            query,
            vector,
            left_out,
            budget,
            to_beat: f32::NEG_INFINITY,
            fiber,
            path,
            reason,
            stages,
        }))
    }

    /// Hands its memory on.
    #[inline]
    pub(in crate::search) fn recycle(self) {
        self.fiber.recycle(&mut self.stages.filter);
    }

    /// Plans a ranking of another depth or target. A path that misses nothing stays.
    pub(in crate::search) fn plan_for(&mut self, depth: usize, target_recall: f32) {
        let index = self.vector.index;
        self.to_beat = f32::NEG_INFINITY;
        if !self.path.misses_nothing() {
            (self.path, _) = plan(index, self.query.strategy, target_recall, self.fiber.outline(), depth);
            self.budget = MissBudget::new(target_recall);
        }
    }

    /// Takes the points that hold any of some values out of its fiber. The ordinals rise.
    pub(in crate::search) fn exclude(&mut self, field: FieldId, ordinals: &[u32]) {
        self.fiber.exclude(field, ordinals, self.vector.index.costs().worth_listing, &mut self.stages.filter);
    }

    /// Lets the planned ranking pass over points that are worse than this one.
    pub(in crate::search) fn must_beat(&mut self, rank: Rank) {
        self.to_beat = self.vector.key_of(rank.hit(self.vector.metric).score);
    }

    /// Takes a path that finds every match within the threshold.
    pub(in crate::search) fn miss_nothing(&mut self) {
        self.path = match self.path {
            AccessPath::Rows { .. } => AccessPath::Rows { is_certain: true },
            path if path.misses_nothing() => path,
            // The error of a fitted code has no bound that a query knows, and a fused threshold is none on the vector.
            _ if self.vector.index.fit().is_some() || self.query.text.is_some() => {
                AccessPath::Rows { is_certain: true }
            }
            _ => AccessPath::Bounds,
        };
    }

    /// Whether a ranking of this depth costs less than a deeper one, and still reaches the target.
    pub(in crate::search) fn gains_at(&self, depth: usize) -> bool {
        let effort = || self.vector.index.calibration().effort(self.fiber.matches(), depth, self.query.target_recall);
        match self.path {
            AccessPath::Rows { .. } if self.vector.index.calibration().bands.is_empty() => true,
            AccessPath::Rows { .. } | AccessPath::Codes | AccessPath::ShortCodes | AccessPath::Clusters(_) => {
                effort().is_some()
            }
            _ => false,
        }
    }

    pub(in crate::search) fn masked(&mut self) -> MaskedFiber<'_> {
        self.fiber.masked(&mut self.stages.filter)
    }

    /// Some distinct points, each with the score that a ranking would give it.
    pub(in crate::search) fn score(
        &mut self,
        points: &[u32],
        progress: &mut Progress<'_>,
    ) -> Result<&[Rank], SearchError> {
        progress.points_scored += points.len();
        let accuracy = Accuracy { is_certain: true, has_exact_scores: self.query.score_threshold.is_some() };
        match self.path {
            _ if points.is_empty() => Ok(&[]),
            AccessPath::Exact => self.stages.exact.rank_by_point(self.vector, points, points.len(), progress),
            // One more than there are, so that none is dropped.
            _ => self.stages.rescorer.rank(self.vector, points, points.len() + 1, accuracy, progress),
        }
    }

    /// The best `k` matches that the path finds, best first.
    pub(in crate::search) fn rank(
        &mut self,
        mut k: usize,
        progress: &mut Progress<'_>,
    ) -> Result<&[Rank], SearchError> {
        let Self { query, vector, left_out, budget, to_beat, path, ref mut fiber, ref mut stages, .. } = *self;
        let Stages { filter, estimator, gatherer, threshold_scan, paper, rescorer, exact } = &mut **stages;
        // A threshold may be a score that `exact` gave, so it is held against the same digits.
        let mut accuracy = Accuracy { is_certain: true, has_exact_scores: query.score_threshold.is_some() };
        let top_k = TopK { k, budget, left_out, to_beat };
        let candidates = match path {
            AccessPath::Exact => {
                progress.choose(Method::Exact, None);
                return exact.rank(vector, every_match(fiber, filter, progress), k, progress);
            }
            AccessPath::Rows { is_certain } => {
                progress.choose(Method::Rows, None);
                accuracy.is_certain = is_certain;
                every_match(fiber, filter, progress)
            }
            AccessPath::Codes => {
                progress.choose(Method::Codes, None);
                let points = fiber.list(filter);
                cascade::prefetch_codes(vector.index, points);
                gatherer.read_codes(&mut estimator.project(vector), points, top_k, progress)?;
                return rescorer.finish(vector, gatherer.shortlist.best(), k, accuracy, progress);
            }
            AccessPath::ShortCodes => {
                progress.choose(Method::Codes, None);
                let (candidates, matches) = fiber.candidates(filter);
                cascade::prefetch_runs(vector, &candidates.pieces);
                gatherer.read_short_codes(&mut estimator.project(vector), &candidates, matches, top_k, progress)?;
                return rescorer.finish(vector, gatherer.shortlist.best(), k, accuracy, progress);
            }
            AccessPath::Clusters(plan) => {
                let projection = &mut estimator.project(vector);
                if !gatherer.read_clusters(projection, fiber.masked(filter), top_k, plan, progress)? {
                    progress.choose(Method::Codes, Some(Reason::ThinFiber));
                    let (candidates, matches) = fiber.candidates(filter);
                    cascade::prefetch_runs(vector, &candidates.pieces);
                    gatherer.read_short_codes(projection, &candidates, matches, top_k, progress)?;
                }
                return rescorer.finish(vector, gatherer.shortlist.best(), k, accuracy, progress);
            }
            AccessPath::Bounds => {
                progress.choose(Method::Bounds, None);
                let threshold = query.score_threshold.expect("only a threshold leads here");
                threshold_scan.may_pass(&mut estimator.project(vector), fiber.masked(filter), threshold, progress)?
            }
            AccessPath::WalkThenRows => {
                progress.choose(Method::Walk, None);
                gatherer.walk_once(&mut estimator.project(vector), fiber.masked(filter), top_k, progress)?;
                progress.hand_over(Method::Rows, Cause::OutOfReach);
                every_match(fiber, filter, progress)
            }
            AccessPath::Paper(strategy) => {
                progress.choose(if strategy == Strategy::Beam { Method::Beam } else { Method::Guided }, None);
                let graph = IndexGraph { vector, fiber: fiber.masked(filter), left_out };
                let found = paper.find(&graph, query, k, progress)?;
                // These strategies never go deeper, so groups choose among all that they found.
                if query.grouping.is_some() {
                    k = found.len().max(1);
                }
                found
            }
        };
        rescorer.rank(vector, candidates, k, accuracy, progress)
    }
}

/// The whole fiber, counted as scored.
fn every_match<'a>(fiber: &'a mut Fiber<'_>, scratch: &mut FilterScratch, progress: &mut Progress<'_>) -> &'a [u32] {
    let points = fiber.list(scratch);
    progress.points_scored += points.len();
    points
}
