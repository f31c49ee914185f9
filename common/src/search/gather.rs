//! Fills a shortlist by scanning and walking, and rescores it as far as the budget needs.

use super::budget::{Aim, Budget};
use super::cascade::{Projection, Shortlist};
use super::planner::{Walking, walk_cost};
use super::scan::{Leaders, RoundBuffers, scan_clusters, scan_points};
use super::walk::{Course, FiberWalker, Goal};
use super::{Method, Progress, Reason, SearchError};
use crate::fiber::MaskedFiber;
use crate::index::{DEFAULT_TARGET, ScanEffort};

/// A walk that starts where a broad fiber is thin soon reaches this share of the fiber's usual density.
const REACHED_SHARE: f32 = 0.7;

/// A shortlist, and the stages that fill it.
#[derive(Debug, Default)]
pub struct Gatherer {
    pub(super) shortlist: Shortlist,
    rounds: RoundBuffers,
    leaders: Leaders,
    walker: FiberWalker,
}

impl Gatherer {
    /// Estimates every one of some points.
    pub fn read_codes(
        &mut self,
        projection: &mut Projection<'_>,
        points: &[u32],
        aim: Aim,
        progress: &mut Progress<'_>,
    ) -> Result<(), SearchError> {
        projection.measure_around(points);
        self.shortlist.start(projection, aim.k, aim.budget);
        scan_points(projection, points, aim.k, &mut self.shortlist, None, progress)?;
        self.shortlist.settle(projection, aim.budget.hidden(true), progress)
    }

    /// Estimates the matches of the best clusters, and then scans on or walks.
    pub fn read_clusters(
        &mut self,
        projection: &mut Projection<'_>,
        fiber: MaskedFiber<'_>,
        aim: Aim,
        effort: ScanEffort,
        walking: Walking,
        progress: &mut Progress<'_>,
    ) -> Result<(), SearchError> {
        let Self { shortlist, rounds, leaders, walker } = self;
        let Aim { k, budget, left_out, to_beat } = aim;
        let rounds = &mut rounds.start(projection, fiber, k, effort, progress);
        rounds.to_beat = to_beat;
        shortlist.start(projection, k, budget);
        leaders.clear();
        leaders.add(shortlist.add(projection, rounds.matches()).keys, k);
        progress.count_codes(rounds.matches().len());
        progress.check_cancelled()?;

        let breadth = budget.breadth(k);
        let density = rounds.density();
        let floor = leaders.floor(projection);
        let selectivity = fiber.matches as f32 / projection.index().points() as f32;
        let is_cheaper = || {
            walk_cost(projection.index(), breadth, density.max(REACHED_SHARE * selectivity))
                < rounds.matches_left(projection, floor)
        };
        // A walk steers by the estimates, so they must know something of the query. It judges its misses by the edges.
        let may_end_early = projection.lies_on_the_axes() && budget.trusts_edges();
        if walking == Walking::Always || (walking == Walking::IfCheaper && may_end_early && is_cheaper()) {
            progress.choose(Method::Walk, (walking != Walking::Always).then_some(Reason::DenseFiber { density }));
            let goal = if may_end_early { Goal::Unseen(budget) } else { Goal::Scanned(budget) };
            walker.walk(projection, rounds, Course { breadth, goal, left_out }, shortlist, progress)?;
            shortlist.set_k(k);
            return shortlist.settle(projection, budget.hidden(false), progress);
        }
        progress.choose(Method::Clusters, None);
        scan_clusters(projection, rounds, floor.max(to_beat), aim, shortlist, leaders, progress)
    }

    /// Walks from the best clusters, with no regard to any calibration.
    pub(super) fn walk_once(
        &mut self,
        projection: &mut Projection<'_>,
        fiber: MaskedFiber<'_>,
        course: Course,
        progress: &mut Progress<'_>,
    ) -> Result<(), SearchError> {
        let Self { shortlist, rounds, walker, .. } = self;
        let effort = ScanEffort { reach: 0.0, read: 0.0, slack: 0.0, rescored: 0.0 };
        let rounds = &mut rounds.start(projection, fiber, course.breadth, effort, progress);
        shortlist.start(projection, course.breadth, Budget::new(DEFAULT_TARGET));
        shortlist.add(projection, rounds.matches());
        progress.count_codes(rounds.matches().len());
        walker.walk(projection, rounds, course, shortlist, progress)
    }
}
