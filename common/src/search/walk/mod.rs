//! The walk: descent along the graph's edges, on codes, from the matches of the best clusters.
//!
//! It expands every match whose key is within a margin of its best ones, several at once so that their memory is fetched
//! side by side. It then restarts in the clusters that may hold a hit to which no edge has led. It hands over to a scan of
//! those clusters if the margin takes in too much, or if the edges cannot be trusted.

mod frontier;
mod margin;
mod marks;
mod report;
mod restart;

use frontier::Frontier;
use margin::Neighbourhood;
use marks::Marks;
use report::Reporter;
use restart::{Restarts, Seeding};

use crate::index::{MOST_LEADING, PointId, WalkEffort, leading_edges};
use crate::kernels::{self, Buffer};
use crate::search::cascade::{Projection, Shortlist};
use crate::search::fitted::{DENSE, HOPS_AT_ONCE, LEAST_MATCHES_PER_HOP, MOST_BLUR, NEAR, SHORT_IN_RUN};
use crate::search::paper::IndexGraph;
use crate::search::plan::TopK;
use crate::search::scan::{BestEstimates, Reach, Rounds, scan_points};
use crate::search::{Cause, Method, Progress, SearchError, Termination};

/// Adds to a shortlist by following edges.
#[derive(Debug, Default)]
pub struct FiberWalker {
    marks: Marks,
    frontier: Frontier,
    /// The best keys that are known, and the estimates of the points that have been seen since.
    best: BestEstimates,
    keys: Vec<f32>,
    restarts: Restarts,
    /// The points that are expanded together.
    expanding: Buffer<u32>,
    /// Matches that have just been seen, and are yet to be estimated.
    discovered: Buffer<u32>,
    reporter: Reporter,
    /// The most that the last query showed at any stall.
    pub(in crate::search) farness: f32,
}

/// What one walk goes by, and what it has done.
struct State<'a> {
    graph: IndexGraph<'a>,
    /// Its `k` is the walk's breadth.
    top_k: TopK,
    effort: WalkEffort,
    /// The share of the points around the query that match.
    density: f32,
    /// Whether so many points match, there and elsewhere, that few edges are lost.
    is_dense: bool,
    /// Both are absent until the shortlist has been settled.
    around: Option<Neighbourhood>,
    reach: Option<Reach>,
    /// What it would cost to scan instead, in codes.
    by_scanning: f32,
    hops: usize,
    codes: usize,
    /// The rescored points that the frontier has been told of.
    rescored: usize,
}

impl FiberWalker {
    /// Walks from the current round, whose matches are in the shortlist and not rescored. It leaves the shortlist settled
    /// for the best `top_k.k`, which is its breadth.
    pub fn walk(
        &mut self,
        projection: &mut Projection<'_>,
        rounds: &mut Rounds<'_>,
        top_k: TopK,
        effort: WalkEffort,
        shortlist: &mut Shortlist,
        progress: &mut Progress<'_>,
    ) -> Result<(), SearchError> {
        let mut state = self.start(projection, rounds, top_k, effort, shortlist, progress);
        let (mut seeding, mut has_handed_over) = (Seeding::ForWalk, false);
        self.farness = 0.0;
        loop {
            if seeding == Seeding::ForWalk && !self.descend(projection, &mut state, shortlist, progress)? {
                seeding = Seeding::AsScan;
            }
            shortlist.settle(projection, top_k.budget.hidden(false), progress)?;
            let (around, reach) = self.learn(projection, rounds, &mut state, shortlist);
            if seeding == Seeding::ForWalk && around.is_some() && self.has_match_to_expand(projection, &state) {
                continue;
            }
            self.farness = self.farness.max(around.map_or(1.0, |around| around.farness));
            let is_lost = around.is_some_and(|around| effort.is_lost_at(around.farness));
            seeding = seeding.max(state.seeding(projection, around, shortlist.best().floor()));
            let walks_on = around.filter(|_| seeding == Seeding::ForWalk);
            let share = walks_on.map_or(1.0, |around| around.share_of_reach(top_k.k, top_k.budget));
            let floor = if is_lost { f32::NEG_INFINITY } else { reach.floor_at(share) };
            if walks_on.is_none() && !has_handed_over && (rounds.has_more(floor) || self.restarts.has_more()) {
                has_handed_over = true;
                self.reporter.report(&state.graph, Termination::Converged, progress);
                progress.hand_over(Method::Restarts, Cause::WalkRanOut);
            }
            if rounds.advance(projection, projection.index().points() as f32, floor, progress) {
                self.restarts.list(projection, rounds, progress)?;
            }
            self.restarts.seed(projection, (seeding, share), top_k, shortlist, &mut self.marks);
            if self.restarts.seeds.is_empty() {
                progress.step.stop = walks_on.is_none().then(|| rounds.scan_state(projection, floor));
                let termination = if walks_on.is_some() { Termination::EarlyStop } else { Termination::Converged };
                self.reporter.report(&state.graph, termination, progress);
                return Ok(());
            }
            let seeds = &self.restarts.seeds;
            if has_handed_over {
                scan_points(projection, seeds, top_k.k, shortlist, None, progress)?;
            } else {
                let estimates = shortlist.add_all(projection, seeds);
                progress.count_codes(seeds.len());
                self.best.add(estimates.keys, top_k.k);
                self.frontier.add(estimates, 0.0);
                self.reporter.seeded(projection, seeds, progress);
            }
            if projection.index().short_codes().is_some() {
                // They were counted on their short codes.
                progress.points_scored -= seeds.len();
            }
        }
    }

    /// Descends from the current round until it stalls, with no margin and no restart.
    pub(in crate::search) fn walk_once(
        &mut self,
        projection: &mut Projection<'_>,
        rounds: &Rounds<'_>,
        top_k: TopK,
        shortlist: &mut Shortlist,
        progress: &mut Progress<'_>,
    ) -> Result<(), SearchError> {
        let mut state = self.start(projection, rounds, top_k, WalkEffort::UNTRUSTED, shortlist, progress);
        self.descend(projection, &mut state, shortlist, progress)?;
        self.reporter.report(&state.graph, Termination::Converged, progress);
        Ok(())
    }

    fn start<'a, 'b: 'a, 'c: 'a>(
        &mut self,
        projection: &Projection<'b>,
        rounds: &Rounds<'c>,
        top_k: TopK,
        effort: WalkEffort,
        shortlist: &mut Shortlist,
        progress: &Progress<'_>,
    ) -> State<'a> {
        let (fiber, points) = (rounds.fiber(), projection.index().points());
        self.marks.reset(points);
        self.marks.cover(rounds.ranges());
        self.frontier.clear();
        self.frontier.add(shortlist.estimates(), 0.0);
        self.best.clear();
        self.best.add(shortlist.estimates().keys, top_k.k);
        self.restarts.clear();
        self.reporter.start();
        self.reporter.seeded(projection, rounds.matches(), progress);
        shortlist.set_k(top_k.k);
        State {
            graph: IndexGraph { vector: projection.vector, fiber, left_out: top_k.left_out },
            top_k,
            effort,
            is_dense: rounds.density().min(fiber.matches as f32 / points as f32) > DENSE,
            around: None,
            reach: None,
            density: rounds.density(),
            by_scanning: f32::INFINITY,
            hops: 0,
            codes: 0,
            rescored: 0,
        }
    }

    /// The estimate that a match must reach to be expanded.
    fn bar(&self, projection: &Projection<'_>, state: &State<'_>) -> f32 {
        let floor = self.best.floor(projection);
        let around = state.around.unwrap_or_else(|| Neighbourhood::guessed(projection, floor));
        floor - around.margin(state.effort.margin, state.top_k.budget)
    }

    fn has_match_to_expand(&mut self, projection: &Projection<'_>, state: &State<'_>) -> bool {
        self.frontier.find(self.bar(projection, state), &self.marks.expanded) > 0
    }

    /// Expands every match within the margin, best first. It gives up, with false, once a scan would cost less.
    fn descend(
        &mut self,
        projection: &mut Projection<'_>,
        state: &mut State<'_>,
        shortlist: &mut Shortlist,
        progress: &mut Progress<'_>,
    ) -> Result<bool, SearchError> {
        loop {
            let waiting = self.frontier.find(self.bar(projection, state), &self.marks.expanded);
            if waiting == 0 {
                return Ok(true);
            }
            // Each match that waits is likely to lead to another, and no walk should cost more than the scan that it spares.
            let ahead = 2 * waiting.saturating_sub(HOPS_AT_ONCE) * state.codes / state.hops.max(1);
            if ahead.max(state.codes) as f32 > state.by_scanning {
                return Ok(false);
            }
            // Where many wait, the bar has all but settled, and they would be expanded in any order.
            self.frontier.choose(HOPS_AT_ONCE.max(waiting / 2), &mut self.marks.expanded, &mut self.expanding);
            self.expand(projection, state, shortlist, progress)?;
        }
    }

    /// Follows the edges of the chosen points, and estimates the matches that are new.
    fn expand(
        &mut self,
        projection: &mut Projection<'_>,
        state: &mut State<'_>,
        shortlist: &mut Shortlist,
        progress: &mut Progress<'_>,
    ) -> Result<(), SearchError> {
        progress.check_cancelled()?;
        let index = projection.index();
        let list_starts = &index.graph().starts[..];
        self.expanding.iter().for_each(|&point| kernels::prefetch(&list_starts[point as usize]));
        index.fetch_neighbours(&self.expanding, projection.vector.fetcher);
        let lists = self.expanding.iter().map(|&point| index.neighbours(PointId(point)));
        let leads = state.keeps_to_leading_edges();
        let prefetched = if leads { MOST_LEADING } else { usize::MAX };
        lists.clone().for_each(|list| kernels::prefetch_all(&list[..list.len().min(prefetched)]));
        let lists = lists.map(|list| if leads { leading_edges(list) } else { list });
        self.discovered.clear();
        self.discovered.extend(self.marks.sight(lists));
        if !state.graph.fiber.is_everything() {
            state.graph.fiber.retain(&mut self.discovered);
        }
        projection.measure_around(&self.discovered);
        let estimates = shortlist.add_all(projection, &self.discovered);
        self.best.add(estimates.keys, state.top_k.k);
        self.frontier.add(estimates, 0.0);
        state.hops += self.expanding.len();
        state.codes += self.discovered.len();
        progress.count_codes(self.discovered.len());
        self.reporter.stepped(&state.graph, &self.expanding, self.discovered.len(), progress);
        Ok(())
    }

    /// Goes by the true keys of a settled shortlist from now on. It gives no neighbourhood if the estimates cannot steer
    /// a walk.
    fn learn(
        &mut self,
        projection: &Projection<'_>,
        rounds: &mut Rounds<'_>,
        state: &mut State<'_>,
        shortlist: &Shortlist,
    ) -> (Option<Neighbourhood>, Reach) {
        let best = shortlist.best();
        let Some(even) = shortlist.even() else {
            return (None, rounds.reach_for(projection, best, state.top_k.budget));
        };
        // This puts true keys on the scale of the estimates.
        let shift = even - best.floor();
        let new = shortlist.rescored_since(state.rescored);
        state.rescored += new.points.len();
        self.keys.clear();
        self.keys.extend(best.hits().map(|(_, key)| key));
        let reach = match state.reach.filter(|_| new.points.is_empty()) {
            Some(reach) => reach,
            None => {
                self.frontier.add(new, shift);
                state.around = Some(Neighbourhood::of(projection, best, &self.keys, state.density));
                let reach = rounds.reach_for(projection, best, state.top_k.budget);
                let per_match = if projection.index().short_codes().is_some() { SHORT_IN_RUN } else { 1.0 };
                state.by_scanning = per_match * rounds.matches_left(projection, reach.floor_at(1.0));
                *state.reach.insert(reach)
            }
        };
        self.keys.iter_mut().for_each(|key| *key += shift);
        self.best.clear();
        self.best.add(&self.keys, state.top_k.k);
        (state.around, reach)
    }
}

impl State<'_> {
    /// Leading edges join near points. The answers to a far query are often joined only by the longer ones.
    fn keeps_to_leading_edges(&self) -> bool {
        self.is_dense && self.around.is_none_or(|around| around.farness < NEAR)
    }

    /// How a walk that has stalled at this `floor` must go on.
    fn seeding(&self, projection: &Projection<'_>, around: Option<Neighbourhood>, floor: f32) -> Seeding {
        let is_too_far = around.is_none_or(|around| around.farness >= self.effort.farthest);
        // The edges were chosen on rounded vectors, so they are chance among points that rounding cannot tell apart.
        let is_blurred = projection.noise > MOST_BLUR * floor.abs();
        let falls_apart = (self.codes as f32) < LEAST_MATCHES_PER_HOP * self.hops as f32;
        match () {
            () if is_too_far || is_blurred => Seeding::All,
            () if falls_apart && !self.is_dense => Seeding::AsScan,
            () => Seeding::ForWalk,
        }
    }
}
