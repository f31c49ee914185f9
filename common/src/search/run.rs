//! Takes one query from its plan to its page.

use super::cascade::{self, Accuracy, Estimator, Rescorer};
use super::exact::ExactScorer;
use super::paging::{Shortfall, page};
use super::paper::{IndexGraph, PaperSearch};
use super::planner::{AccessPath, plan};
use super::rank::Rank;
use super::scan::{self, Scanner};
use super::vector::QueryVector;
use super::walk::FiberWalker;
use super::{Answer, Observer, Origin, Plan, Progress, Query, SearchError, Strategy};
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
    scanner: Scanner,
    pub(super) walker: FiberWalker,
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
    let strategy = path.strategy();
    if observer.wants_walks() {
        // These paths list the fiber anyway, so the plan may as well give its exact size.
        if matches!(path, AccessPath::Exact | AccessPath::Rows { .. } | AccessPath::Codes(_)) {
            fiber.list(&mut stages.filter);
        }
        let matches = fiber.matches() as u64;
        let selectivity = matches as f64 / index.points() as f64;
        observer.plan(Plan { strategy, matches, matches_estimated: fiber.is_estimated(), selectivity, reason });
    }

    let request = Request { query, vector, left_out, wanted };
    let mut progress = Progress::new(observer);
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
    Ok(Answer { hits, strategy, walks: progress.walks, points_scored: progress.points_scored as u64 })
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
        let Self { filter, estimator, scanner, walker, paper, rescorer, exact } = self;
        let Request { query, vector, left_out, wanted } = request;
        // A threshold may be a score that `exact` gave, so it is held against the same digits.
        let mut accuracy = Accuracy { is_certain: false, has_exact_scores: query.score_threshold.is_some() };
        let candidates = match path {
            AccessPath::Exact => return exact.rank(vector, every_match(fiber, filter, progress), k, progress),
            AccessPath::Rows { is_certain } => {
                accuracy.is_certain = is_certain;
                every_match(fiber, filter, progress)
            }
            AccessPath::Codes(effort) => {
                let points = fiber.list(filter);
                scan::prefetch_codes(vector.index, points);
                scanner.scan_points(&mut estimator.project(vector, effort.slack), points, k, progress)?.points()
            }
            AccessPath::Clusters(effort) => {
                let fiber = fiber.masked(filter);
                scanner
                    .scan_clusters(&mut estimator.project(vector, effort.slack), fiber, k, effort, progress)?
                    .points()
            }
            AccessPath::Walk { scan: None, .. } => {
                walker.walk(&mut estimator.project(vector, 0.0), fiber.masked(filter), k, left_out, progress)?;
                accuracy.is_certain = true;
                every_match(fiber, filter, progress)
            }
            AccessPath::Walk { scan: Some(effort), width } => {
                let fiber = fiber.masked(filter);
                let projection = &mut estimator.project(vector, effort.slack);
                let footprint = walker.walk(projection, fiber, width.unwrap_or(k).max(k), left_out, progress)?;
                let is_trusted = width.is_some() && !footprint.is_cut();
                match walker.shortlist(projection, k, effort).filter(|_| is_trusted) {
                    Some(shortlist) => shortlist.points(),
                    None => scanner.scan_clusters(projection, fiber, k, effort, progress)?.points(),
                }
            }
            AccessPath::Paper(_) => {
                let graph = IndexGraph { vector, fiber: fiber.masked(filter), left_out };
                let found = paper.find(&graph, query, wanted, progress)?;
                // These strategies never go deeper, so groups choose among all that they found.
                k = if query.grouping.is_some() { found.len().max(1) } else { wanted };
                accuracy.is_certain = true;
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
