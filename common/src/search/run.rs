//! Takes one query from its plan to its page.

use super::budget::Budget;
use super::cascade::{self, Accuracy, Estimator, Rescorer};
use super::exact::ExactScorer;
use super::gather::{Aim, Gatherer};
use super::paging::{Shortfall, page};
use super::paper::{IndexGraph, PaperSearch};
use super::planner::{AccessPath, plan};
use super::rank::Rank;
use super::scan;
use super::vector::QueryVector;
use super::walk::{Course, Goal};
use super::{Answer, Observer, Origin, Progress, Query, SearchError, Strategy};
use crate::fiber::{Fiber, FilterScratch};
use crate::index::{Index, PointId};
use crate::kernels::QuantizedVector;

/// Where groups leave a page short, the next ranking is this many times as deep.
const DEEPER: usize = 4;

/// The memory of a search, kept by each thread for its next one. It carries no result over.
#[derive(Debug, Default)]
pub struct Scratch {
    /// A stored point that is the query, where it is stored at half precision.
    widened: Vec<f32>,
    pub(super) quantized: QuantizedVector,
    pub(super) stages: Stages,
}

/// Each stage, with the buffers that it owns.
#[derive(Debug, Default)]
pub(super) struct Stages {
    pub(super) filter: FilterScratch,
    pub(super) estimator: Estimator,
    gatherer: Gatherer,
    paper: PaperSearch,
    pub(super) rescorer: Rescorer,
    exact: ExactScorer,
}

/// What stays the same while a query is ranked, however often.
#[derive(Clone, Copy)]
struct Request<'a> {
    query: &'a Query,
    vector: QueryVector<'a>,
    /// The stored point that is the query.
    left_out: Option<PointId>,
    /// The hits of the page and of those before it.
    wanted: usize,
    budget: Budget,
}

/// Answers a query, telling the observer the plan and each walk as it goes.
pub fn search(
    index: &Index,
    query: &Query,
    scratch: &mut Scratch,
    observer: &mut impl Observer,
) -> Result<Answer, SearchError> {
    let Scratch { widened, quantized, stages } = scratch;
    let (given, left_out) = match &query.origin {
        Origin::Vector(vector) => (&vector[..], None),
        Origin::Like(point) => (index.contents().vectors.full(point.0, widened), Some(*point)),
    };
    let mut fiber = Fiber::new(index, &query.filter, index.costs().worth_listing, &mut stages.filter);
    cascade::prefetch_rows(index, fiber.points_at_hand(), query.k);
    let vector = QueryVector::new(index, given, quantized)?;
    if matches!(query.strategy, Strategy::Beam | Strategy::Guided) {
        // A stall's regime is judged against the selectivity.
        fiber.count(&mut stages.filter);
    }

    let wanted = query.k.saturating_add(query.offset).min(index.points());
    let mut depth = wanted + usize::from(left_out.is_some());
    let (mut path, reason) = plan(index, query, fiber.outline(), depth);
    // These paths list the fiber anyway, so the plan may as well give its exact size.
    if matches!(path, AccessPath::Exact | AccessPath::Rows { .. } | AccessPath::Codes) {
        fiber.list(&mut stages.filter);
    }
    let mut progress = Progress::new(observer);
    progress.draft_plan(fiber.matches(), fiber.is_estimated(), index.points(), reason);

    let request = Request { query, vector, left_out, wanted, budget: Budget::new(query.target_recall) };
    let hits = loop {
        let ranked = stages.rank(request, path, &mut fiber, depth, &mut progress)?;
        let (hits, shortfall) = page(index, query, ranked, depth, left_out);
        match (shortfall, path) {
            (None, _) | (_, AccessPath::Paper(_)) => break hits,
            (Some(Shortfall::Threshold), AccessPath::Exact | AccessPath::Rows { is_certain: true }) => break hits,
            // Only a search that misses nothing can say that fewer than k points pass the threshold.
            (Some(Shortfall::Threshold), _) => path = AccessPath::Rows { is_certain: true },
            (Some(Shortfall::Depth), _) => {
                depth = depth.saturating_mul(DEEPER);
                (path, _) = plan(index, query, fiber.outline(), depth);
            }
        }
    };
    fiber.recycle(&mut stages.filter);
    Ok(Answer {
        hits,
        strategy: progress.strategy,
        walks: progress.walks,
        points_scored: progress.points_scored as u64,
    })
}

impl Stages {
    /// The best `k` matches that a path finds, best first.
    fn rank(
        &mut self,
        request: Request<'_>,
        path: AccessPath,
        fiber: &mut Fiber<'_>,
        mut k: usize,
        progress: &mut Progress<'_>,
    ) -> Result<&[Rank], SearchError> {
        let Self { filter, estimator, gatherer, paper, rescorer, exact } = self;
        let Request { query, vector, left_out, wanted, budget } = request;
        // A threshold may be a score that `exact` gave, so it is held against the same digits.
        let mut accuracy = Accuracy { is_certain: true, has_exact_scores: query.score_threshold.is_some() };
        let aim = Aim { k, budget, left_out };
        let candidates = match path {
            AccessPath::Exact => {
                progress.announce(Strategy::Exact, None);
                return exact.rank(vector, every_match(fiber, filter, progress), k, progress);
            }
            AccessPath::Rows { is_certain } => {
                progress.announce(Strategy::Scan, None);
                accuracy.is_certain = is_certain;
                every_match(fiber, filter, progress)
            }
            AccessPath::Codes => {
                progress.announce(Strategy::Scan, None);
                let points = fiber.list(filter);
                scan::prefetch_codes(vector.index, points);
                gatherer.read_codes(&mut estimator.project(vector), points, aim, progress)?;
                return rescorer.finish(vector, gatherer.shortlist.best(), k, accuracy, progress);
            }
            AccessPath::Clusters { effort, walking } => {
                let projection = &mut estimator.project(vector);
                gatherer.read_clusters(projection, fiber.masked(filter), aim, effort, walking, progress)?;
                return rescorer.finish(vector, gatherer.shortlist.best(), k, accuracy, progress);
            }
            AccessPath::WalkThenRows => {
                progress.announce(Strategy::Walk, None);
                let course = Course { breadth: k, goal: Goal::Stalled, left_out };
                gatherer.walk_once(&mut estimator.project(vector), fiber.masked(filter), course, progress)?;
                every_match(fiber, filter, progress)
            }
            AccessPath::Paper(strategy) => {
                progress.announce(strategy, None);
                let graph = IndexGraph { vector, fiber: fiber.masked(filter), left_out };
                let found = paper.find(&graph, query, wanted, progress)?;
                // These strategies never go deeper, so groups choose among all that they found.
                k = if query.grouping.is_some() { found.len().max(1) } else { wanted };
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
