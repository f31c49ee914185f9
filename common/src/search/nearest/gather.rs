//! Fills a shortlist by scanning and walking, and rescores it as far as the budget needs.

use crate::fiber::{Candidates, MaskedFiber};
use crate::index::{ScanEffort, WalkEffort};
use crate::search::cascade::{Projection, Shortlist};
use crate::search::fitted::{REACHED_SHARE, WALK_AGAINST_RUNS};
use crate::search::plan::{ClusterPlan, TopK, Walking, breadth, walk_cost};
use crate::search::scan::{BestEstimates, RoundBuffers, ShortScan, scan_clusters, scan_points};
use crate::search::walk::FiberWalker;
use crate::search::{Method, Progress, Reason, SearchError};

/// A shortlist, and the stages that fill it.
#[derive(Debug, Default)]
pub struct Gatherer {
    pub(in crate::search) shortlist: Shortlist,
    rounds: RoundBuffers,
    best_estimates: BestEstimates,
    pub(in crate::search) walker: FiberWalker,
    pub(in crate::search) short_scan: ShortScan,
}

impl Gatherer {
    /// Estimates every one of some points.
    pub fn read_codes(
        &mut self,
        projection: &mut Projection<'_>,
        points: &[u32],
        top_k: TopK,
        progress: &mut Progress<'_>,
    ) -> Result<(), SearchError> {
        projection.measure_around(points);
        self.shortlist.start(projection, top_k.k, top_k.budget);
        scan_points(projection, points, top_k.k, &mut self.shortlist, None, progress)?;
        self.shortlist.settle(projection, top_k.budget.hidden(true), progress)
    }

    /// Estimates some candidates, of which about so many are `matches`, on their short codes, and the best matches on their codes.
    pub(in crate::search) fn read_short_codes(
        &mut self,
        projection: &mut Projection<'_>,
        candidates: &Candidates<'_>,
        matches: usize,
        top_k: TopK,
        progress: &mut Progress<'_>,
    ) -> Result<(), SearchError> {
        self.shortlist.start(projection, top_k.k, top_k.budget);
        self.short_scan.read(projection, candidates, matches, top_k, &mut self.shortlist, progress)
    }

    /// Estimates the matches of the best clusters, and then scans on or walks. It gives up, with false, if either would
    /// cost more than `by_short_codes`.
    pub fn read_clusters(
        &mut self,
        projection: &mut Projection<'_>,
        fiber: MaskedFiber<'_>,
        top_k: TopK,
        ClusterPlan { effort, walking, by_short_codes }: ClusterPlan,
        progress: &mut Progress<'_>,
    ) -> Result<bool, SearchError> {
        let Self { shortlist, rounds, best_estimates, walker, .. } = self;
        let TopK { k, budget, to_beat, .. } = top_k;
        let rounds = &mut rounds.start(projection, fiber, k, effort, progress);
        rounds.to_beat = to_beat;
        shortlist.start(projection, k, budget);
        best_estimates.clear();
        best_estimates.add(shortlist.add(projection, rounds.matches()).keys, k);
        progress.count_codes(rounds.matches().len());
        progress.check_cancelled()?;

        let breadth = breadth(k);
        let density = rounds.density();
        let floor = best_estimates.floor(projection);
        let selectivity = fiber.matches as f32 / projection.index().points() as f32;
        let by_walking = walk_cost(projection.index(), breadth, density.max(REACHED_SHARE * selectivity));
        // A walk steers by the estimates, so they must know something of the query.
        let walk = match walking {
            Walking::IfCheaper(effort) if projection.lies_on_the_axes() => (by_walking
                < rounds.matches_left(projection, floor))
            .then_some((effort, Some(Reason::DenseFiber { density }))),
            Walking::Always(effort) if projection.lies_on_the_axes() => Some((effort, None)),
            Walking::Always(_) => Some((WalkEffort::UNTRUSTED, None)),
            _ => None,
        };
        if by_short_codes.is_finite() {
            let by_scanning = rounds.matches_left(projection, floor.max(to_beat));
            let by_clusters =
                if walk.is_some() { by_scanning.min(WALK_AGAINST_RUNS * by_walking) } else { by_scanning };
            if by_short_codes < by_clusters || projection.is_unlike_the_sample() {
                return Ok(false);
            }
        }
        if let Some((effort, reason)) = walk {
            progress.choose(Method::Walk, reason);
            walker.walk(projection, rounds, TopK { k: breadth, ..top_k }, effort, shortlist, progress)?;
            if k < breadth {
                shortlist.set_k(k);
                shortlist.settle(projection, budget.hidden(false), progress)?;
            }
        } else {
            progress.choose(Method::Clusters, None);
            scan_clusters(projection, rounds, floor.max(to_beat), top_k, shortlist, best_estimates, progress)?;
        }
        Ok(true)
    }

    /// Walks from the best clusters, with no regard to any calibration.
    pub(in crate::search) fn walk_once(
        &mut self,
        projection: &mut Projection<'_>,
        fiber: MaskedFiber<'_>,
        top_k: TopK,
        progress: &mut Progress<'_>,
    ) -> Result<(), SearchError> {
        let Self { shortlist, rounds, walker, .. } = self;
        let effort = ScanEffort { reach: 0.0, read: 0.0, rescored: 0.0 };
        let rounds = &mut rounds.start(projection, fiber, top_k.k, effort, progress);
        shortlist.start(projection, top_k.k, top_k.budget);
        shortlist.add(projection, rounds.matches());
        progress.count_codes(rounds.matches().len());
        walker.walk_once(projection, rounds, top_k, shortlist, progress)
    }
}
