//! Takes one query from its plan to its page.

use super::bounds::Sieve;
use super::budget::{Aim, Budget};
use super::cascade::{self, Accuracy, Estimator, Rescorer};
use super::exact::ExactScorer;
use super::gather::Gatherer;
use super::paging::{End, Pager, next_page_depth};
use super::paper::{IndexGraph, PaperSearch};
use super::planner::{AccessPath, plan};
use super::rank::Rank;
use super::scan;
use super::vector::QueryVector;
use super::walk::{Course, Goal};
use super::{Answer, Cause, Method, Observer, Origin, Plan, Progress, Query, SearchError, Strategy};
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
    pub(super) gatherer: Gatherer,
    sieve: Sieve,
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

    let first_depth = query.k.min(index.points());
    let (path, reason) = plan(index, query, fiber.outline(), first_depth + usize::from(left_out.is_some()));
    // These paths list the fiber anyway, so the plan may as well give its exact size.
    if matches!(path, AccessPath::Exact | AccessPath::Rows { .. } | AccessPath::Codes) {
        fiber.list(&mut stages.filter);
    }
    let mut progress = Progress::new(observer);
    progress.draft_plan(Plan {
        strategy: Strategy::Auto,
        matches: fiber.matches() as u64,
        matches_estimated: fiber.is_estimated(),
        selectivity: fiber.matches() as f64 / index.points() as f64,
        reason,
        sequel: sequel(query, path),
    });

    let request = Request { query, vector, left_out, budget: Budget::on(index, query.target_recall) };
    let mut pager = Pager::new(index, query, left_out);
    match path {
        AccessPath::Paper(_) => stages.page_by_paper(request, path, &mut fiber, &mut pager, &mut progress)?,
        _ => stages.page(request, path, &mut fiber, &mut pager, &mut progress)?,
    }
    fiber.recycle(&mut stages.filter);
    Ok(progress.into_answer(pager.finish()))
}

/// What may call for another pass after one by this path.
fn sequel(query: &Query, path: AccessPath) -> Option<Cause> {
    let later_page = (query.offset > 0).then_some(Cause::LaterPage);
    let groups = query.grouping.map(|_| Cause::Groups);
    match path {
        AccessPath::Paper(_) => later_page,
        AccessPath::Exact => groups,
        _ if path.misses_nothing() => groups.or(later_page),
        _ => query.score_threshold.map(|_| Cause::Threshold).or(groups).or(later_page),
    }
}

impl Stages {
    /// Ranks by `path`, and then deeper, until the page is full or no more points can be on it.
    fn page(
        &mut self,
        request: Request<'_>,
        mut path: AccessPath,
        fiber: &mut Fiber<'_>,
        pager: &mut Pager<'_>,
        progress: &mut Progress<'_>,
    ) -> Result<(), SearchError> {
        let Request { query, vector, left_out, .. } = request;
        let index = vector.index;
        let spare = usize::from(left_out.is_some());
        let wanted = query.k.saturating_add(query.offset).min(index.points());
        let mut depth = query.k.min(index.points());
        loop {
            // An exact ranking starts with every shallower one, so it need not be built up in passes.
            if matches!(path, AccessPath::Exact) {
                depth = depth.max(wanted);
            }
            progress.step.depth = depth;
            let ranked = self.rank(request, path, fiber, depth + spare, progress)?;
            let is_whole_fiber = ranked.len() < depth + spare;
            match pager.extend(ranked, wanted) {
                End::Full => return Ok(()),
                _ if is_whole_fiber => return Ok(()),
                End::Threshold if path.misses_nothing() => return Ok(()),
                End::Threshold => {
                    progress.go_on(Cause::Threshold);
                    let is_few = matches!(path, AccessPath::Rows { .. });
                    path = if is_few { AccessPath::Rows { is_certain: true } } else { AccessPath::Bounds };
                }
                End::Ranking => {
                    progress.go_on(if pager.position() < depth { Cause::Groups } else { Cause::LaterPage });
                    depth = if query.grouping.is_some() { depth * DEEPER } else { next_page_depth(depth) };
                    if !path.misses_nothing() {
                        (path, _) = plan(index, query, fiber.outline(), depth + spare);
                    }
                }
            }
        }
    }

    /// The paper's strategies never go deeper to fill a page. Where a pass finds too few hits, their places stay empty.
    fn page_by_paper(
        &mut self,
        request: Request<'_>,
        path: AccessPath,
        fiber: &mut Fiber<'_>,
        pager: &mut Pager<'_>,
        progress: &mut Progress<'_>,
    ) -> Result<(), SearchError> {
        let points = request.vector.index.points();
        let wanted = request.query.k.saturating_add(request.query.offset).min(points);
        let mut depth = request.query.k.min(points);
        loop {
            progress.step.depth = depth;
            pager.extend(self.rank(request, path, fiber, depth, progress)?, depth.min(wanted));
            if depth >= wanted {
                return Ok(());
            }
            pager.skip_to(depth);
            progress.go_on(Cause::LaterPage);
            depth = next_page_depth(depth).min(points);
        }
    }

    /// The best `k` matches that a path finds, best first.
    fn rank(
        &mut self,
        request: Request<'_>,
        path: AccessPath,
        fiber: &mut Fiber<'_>,
        mut k: usize,
        progress: &mut Progress<'_>,
    ) -> Result<&[Rank], SearchError> {
        let Self { filter, estimator, gatherer, sieve, paper, rescorer, exact } = self;
        let Request { query, vector, left_out, budget } = request;
        // A threshold may be a score that `exact` gave, so it is held against the same digits.
        let mut accuracy = Accuracy { is_certain: true, has_exact_scores: query.score_threshold.is_some() };
        let aim = Aim { k, budget, left_out };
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
                scan::prefetch_codes(vector.index, points);
                gatherer.read_codes(&mut estimator.project(vector), points, aim, progress)?;
                return rescorer.finish(vector, gatherer.shortlist.best(), k, accuracy, progress);
            }
            AccessPath::Clusters { effort, walking } => {
                let projection = &mut estimator.project(vector);
                gatherer.read_clusters(projection, fiber.masked(filter), aim, effort, walking, progress)?;
                return rescorer.finish(vector, gatherer.shortlist.best(), k, accuracy, progress);
            }
            AccessPath::Bounds => {
                progress.choose(Method::Bounds, None);
                let threshold = query.score_threshold.expect("only a threshold leads here");
                sieve.may_pass(&mut estimator.project(vector), fiber.masked(filter), threshold, progress)?
            }
            AccessPath::WalkThenRows => {
                progress.choose(Method::Walk, None);
                let course = Course { breadth: k, goal: Goal::Stalled, left_out };
                gatherer.walk_once(&mut estimator.project(vector), fiber.masked(filter), course, progress)?;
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
