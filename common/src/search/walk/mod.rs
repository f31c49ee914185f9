//! The walk: descent along the graph's edges, on codes, from the matches of the best clusters.
//!
//! It expands its best matches, several at once so that their memory is fetched side by side, until `stop` finds
//! that few true neighbours are unseen and it has seen enough points to tell. If it runs out of matches to expand first,
//! it restarts from the scan's next round, and crosses gaps through points outside the filter. At worst it therefore reads
//! what the scan would.

mod coverage;
mod frontier;
mod marks;
mod report;
mod stop;

use frontier::Frontier;
use marks::Marks;
use report::Reporter;
use stop::{Evidence, Verdict};

use crate::index::PointId;
use crate::kernels::{self, Buffer};
use crate::search::cascade::{Projection, Shortlist};
use crate::search::paper::IndexGraph;
use crate::search::plan::MissBudget;
use crate::search::scan::{Rounds, scan_points};
use crate::search::{Cause, Method, Progress, SearchError, Termination};

/// The seeds with the best estimates that are expanded before any row is read.
const FIRST_HOPS: usize = 6;
/// The hits that are expanded together: this many, or a third of the breadth.
const HOPS_AT_ONCE: usize = 10;
/// Fewer hits than this are not worth a step of their own.
const LEAST_HOPS: usize = 3;
/// The share of the best points that may stay hidden among the estimates while the walk goes on.
const HIDDEN_MEANWHILE: f32 = 0.1;
/// Where rounding cannot tell the best points apart, as with copies of one vector, this many times the breadth count.
const MOST_TIES: usize = 4;
/// The first round of restarts is this many times as large as the round of seeds, and each later one this many times
/// as large as the last.
const FIRST_RESTART: f32 = 2.0;
const GROWTH: f32 = 1.5;
/// After a restart, the points beyond the hits that are expanded for each match of its round. That takes about
/// as long as the round.
const WIDER_HOPS_PER_MATCH: f32 = 0.04;
/// Under this density they find fewer matches, and are cut in proportion.
const DENSE: f32 = 0.3;

/// When a walk is over.
#[derive(Clone, Copy, Debug)]
pub enum StopRule {
    /// When few enough true neighbours are thought to be unseen, or a scan would stop.
    Unseen(MissBudget),
    /// Only when a scan would stop.
    Scanned(MissBudget),
    /// When the best matches have been expanded. It never restarts.
    Stalled,
}

/// What a walk looks for.
#[derive(Clone, Copy, Debug)]
pub struct WalkPlan {
    /// The best matches that it keeps and expands.
    pub breadth: usize,
    /// When it is over.
    pub stop_rule: StopRule,
    /// The stored point that is the query.
    pub left_out: Option<PointId>,
}

/// Adds to a shortlist by following edges.
#[derive(Debug, Default)]
pub struct FiberWalker {
    marks: Marks,
    frontier: Frontier,
    /// The points that are expanded together.
    expanding: Buffer<u32>,
    /// Matches that have just been seen, and are yet to be estimated.
    discovered: Buffer<u32>,
    reporter: Reporter,
}

impl FiberWalker {
    /// Walks from the current round, whose matches are in the shortlist and not rescored.
    pub fn walk(
        &mut self,
        projection: &mut Projection<'_>,
        rounds: &mut Rounds<'_>,
        plan: WalkPlan,
        shortlist: &mut Shortlist,
        progress: &mut Progress<'_>,
    ) -> Result<(), SearchError> {
        let fiber = rounds.fiber();
        let graph = IndexGraph { vector: projection.vector, fiber, left_out: plan.left_out };
        self.marks.reset(projection.index().points());
        self.marks.cover(rounds.ranges());
        self.frontier.clear();
        self.frontier.add(shortlist.estimates());
        self.reporter.start();
        self.reporter.seeded(rounds, rounds.matches(), progress);
        shortlist.set_k(plan.breadth);

        let at_once = HOPS_AT_ONCE.max(plan.breadth / 3);
        let mut round_size = FIRST_RESTART * rounds.first_size();
        let mut wider_hops = 0;
        self.expanding.clear();
        self.frontier.choose_open(FIRST_HOPS, &mut self.marks, &mut self.expanding);
        let termination = loop {
            self.expand(projection, &graph, shortlist, progress)?;
            shortlist.settle(projection, HIDDEN_MEANWHILE, progress)?;
            let mut floor = shortlist.best().floor().max(rounds.to_beat);
            if let StopRule::Unseen(budget) | StopRule::Scanned(budget) = plan.stop_rule {
                floor = floor.min(rounds.stretched_floor(projection, shortlist.best(), budget));
            }
            let best = shortlist.best().first(MOST_TIES * plan.breadth);
            self.expanding.clear();
            if let StopRule::Unseen(budget) = plan.stop_rule
                && best.points.len() >= plan.breadth
            {
                let index = projection.index();
                let share_left = rounds.share_left(projection, floor);
                let evidence = Evidence {
                    unseen_share: coverage::unseen_share(&self.marks, best.points, share_left),
                    share_left,
                    seen: self.marks.seen(),
                    least_seen: budget.least_seen(index, plan.breadth),
                };
                let is_connected =
                    || coverage::is_connected(&self.marks, index, rounds.upcoming(coverage::UPCOMING, floor));
                match stop::verdict(evidence, budget, is_connected) {
                    Verdict::Stop => break Termination::EarlyStop,
                    Verdict::LookBeyond => self.frontier.choose_open(at_once, &mut self.marks, &mut self.expanding),
                    Verdict::GoOn => {}
                }
                if !self.expanding.is_empty() {
                    continue;
                }
            }
            self.frontier.choose_hits(best, at_once, &mut self.marks, &mut self.expanding);
            if self.expanding.len() >= LEAST_HOPS {
                continue;
            }
            if let StopRule::Stalled = plan.stop_rule {
                if self.expanding.is_empty() {
                    break Termination::Converged;
                }
            } else if wider_hops > 0 {
                progress.count_codes(self.frontier.add_bridges(projection, fiber, &self.marks));
                self.frontier.choose_open(std::mem::take(&mut wider_hops), &mut self.marks, &mut self.expanding);
            } else if next_round(projection, rounds, round_size, floor, progress) {
                self.restart(projection, &graph, rounds, plan, shortlist, progress)?;
                wider_hops = (round_size * WIDER_HOPS_PER_MATCH * (rounds.density() / DENSE).min(1.0)) as usize;
                round_size *= GROWTH;
            } else {
                progress.step.stop = Some(rounds.scan_state(projection, floor));
                break Termination::Converged;
            }
        };
        self.reporter.report(&graph, termination, progress);
        Ok(())
    }

    /// Follows the edges of the chosen points, and estimates the matches that are new.
    fn expand(
        &mut self,
        projection: &mut Projection<'_>,
        graph: &IndexGraph<'_>,
        shortlist: &mut Shortlist,
        progress: &mut Progress<'_>,
    ) -> Result<(), SearchError> {
        progress.check_cancelled()?;
        let index = projection.index();
        let list_starts = &index.graph().starts[..];
        self.expanding.iter().for_each(|&point| kernels::prefetch(&list_starts[point as usize]));
        index.fetch_neighbours(&self.expanding, projection.vector.fetcher);
        let lists = self.expanding.iter().map(|&point| index.neighbours(PointId(point)));
        lists.clone().for_each(kernels::prefetch_all);
        let new = self.marks.sight(lists);
        self.discovered.clear();
        self.discovered.extend(new);
        if !graph.fiber.is_everything() {
            self.frontier.note(new);
            graph.fiber.retain(&mut self.discovered);
        }
        projection.measure_around(&self.discovered);
        self.frontier.add(shortlist.add_all(projection, &self.discovered));
        progress.count_codes(self.discovered.len());
        self.reporter.stepped(&self.expanding, self.discovered.len());
        Ok(())
    }

    /// Estimates the matches of a new round that no edge has led to. If there are any, they begin a new walk.
    fn restart(
        &mut self,
        projection: &mut Projection<'_>,
        graph: &IndexGraph<'_>,
        rounds: &Rounds<'_>,
        plan: WalkPlan,
        shortlist: &mut Shortlist,
        progress: &mut Progress<'_>,
    ) -> Result<(), SearchError> {
        let Self { marks, discovered, reporter, .. } = self;
        discovered.clear();
        discovered.extend(rounds.matches());
        discovered.retain(|point| !marks.get(point).is_seen());
        marks.cover(rounds.ranges());
        if !discovered.is_empty() {
            reporter.report(graph, Termination::Converged, progress);
            reporter.seeded(rounds, discovered, progress);
        }
        scan_points(projection, discovered, plan.breadth, shortlist, None, progress)
    }
}

/// Lists the round from which a walk restarts, if there is one. The first of them begins a step of the account.
fn next_round(
    projection: &mut Projection<'_>,
    rounds: &mut Rounds<'_>,
    size: f32,
    floor: f32,
    progress: &mut Progress<'_>,
) -> bool {
    if progress.step.method == Method::Walk && rounds.has_cluster_reaching(floor) {
        progress.hand_over(Method::Restarts, Cause::WalkRanOut);
    }
    rounds.advance(projection, size, floor, progress)
}
