//! Lists the matches of the best clusters, a round at a time.

use std::ops::Range;

use super::stretch::Stretch;
use crate::fiber::MaskedFiber;
use crate::index::ScanEffort;
use crate::kernels::Buffer;
use crate::search::atlas::{ClusterRanker, ClusterRanking, MatchLister};
use crate::search::cascade::{Projection, RowScores};
use crate::search::fitted::{FIRST_CLUSTERS, FIRST_MATCHES, SECOND_SHARE};
use crate::search::plan::MissBudget;
use crate::search::{Progress, ScanState};

/// The buffers of [`Rounds`].
#[derive(Debug, Default)]
pub struct RoundBuffers {
    ranker: ClusterRanker,
    round: Round,
}

#[derive(Debug, Default)]
struct Round {
    /// The points that it covers, and those of them that match.
    ranges: Vec<Range<u32>>,
    matches: Buffer<u32>,
    /// The rest of each cluster of which the first round took only a part.
    unfinished: Vec<Range<u32>>,
    lister: MatchLister,
    stretches: Buffer<f32>,
}

/// The current round of one query, and the clusters that it has not read.
pub struct Rounds<'a> {
    ranking: ClusterRanking<'a>,
    round: &'a mut Round,
    fiber: MaskedFiber<'a>,
    effort: ScanEffort,
    /// The mean number of matches in a cluster that has any.
    per_cluster: f32,
    first_size: f32,
    density: f32,
    /// See [`TopK::to_beat`](crate::search::plan::TopK::to_beat).
    pub(in crate::search) to_beat: f32,
}

/// How far a scan would look among the clusters.
#[derive(Clone, Copy, Debug)]
pub(in crate::search) struct Reach {
    floor: f32,
    stretch: Stretch,
    /// What the stretch calls for, and what calibration does. A scan takes the longer.
    stretched: f32,
    calibrated: f32,
}

impl Reach {
    /// The floor at which a cluster is read with this share of it.
    pub(in crate::search) fn floor_at(self, share: f32) -> f32 {
        self.floor - self.stretch.shortfall(share * self.stretched.max(self.calibrated))
    }

    /// The floor at which a cluster is read if a point as stretched as the best, and somewhat more, would be a hit in it.
    pub(super) fn stretched_floor(self) -> f32 {
        self.floor - self.stretch.shortfall(self.stretched)
    }
}

impl RoundBuffers {
    /// Ranks the clusters, and lists the first round for the best `k`. That is never empty unless the fiber is.
    pub fn start<'a>(
        &'a mut self,
        projection: &mut Projection<'_>,
        fiber: MaskedFiber<'a>,
        k: usize,
        effort: ScanEffort,
        progress: &mut Progress<'_>,
    ) -> Rounds<'a> {
        let index = projection.index();
        let round = &mut self.round;
        let mut ranking = self.ranker.rank(projection, fiber, effort.reach);
        let matches = fiber.matches.max(1) as f32;
        let per_cluster = matches / ranking.present.max(1) as f32;
        let size = FIRST_MATCHES[0] + FIRST_MATCHES[1] * k as f32;
        let count = ((size / per_cluster) as usize).saturating_add(1).max(FIRST_CLUSTERS);
        // So many of a cluster's first points are likely to hold its share of the round, and half as much again.
        let span = (1.5 * size / count as f32 * index.points() as f32 / matches) as u32;

        round.clear();
        round.unfinished.clear();
        let taken = ranking.take(projection, count, f32::NEG_INFINITY);
        for &cluster in taken {
            let Range { start, end } = index.members(cluster);
            let middle = if count > FIRST_CLUSTERS { end } else { start.saturating_add(span).min(end) };
            round.ranges.push(start..middle);
            round.unfinished.extend((middle < end).then_some(middle..end));
        }
        progress.step.clusters_read += taken.len();
        round.list(fiber);
        let covered: usize = round.ranges.iter().map(Range::len).sum();
        let density = round.matches.len() as f32 / covered.max(1) as f32;
        let mut rounds = Rounds {
            ranking,
            round,
            fiber,
            effort,
            per_cluster,
            first_size: size,
            density,
            to_beat: f32::NEG_INFINITY,
        };
        let mut size = size;
        while rounds.matches().is_empty() && rounds.advance(projection, size, f32::NEG_INFINITY, progress) {
            size *= 2.0;
        }
        rounds
    }
}

impl Round {
    fn clear(&mut self) {
        self.ranges.clear();
        self.matches.clear();
    }

    fn list(&mut self, fiber: MaskedFiber<'_>) {
        self.lister.list(fiber, self.ranges.iter().cloned(), &mut self.matches);
    }
}

impl<'a> Rounds<'a> {
    /// Lists a round of about `size` matches, from the best unread clusters whose forecasts reach the floor. False if
    /// there is no such cluster.
    pub(in crate::search) fn advance(
        &mut self,
        projection: &mut Projection<'_>,
        size: f32,
        floor: f32,
        progress: &mut Progress<'_>,
    ) -> bool {
        let index = projection.index();
        self.round.clear();
        self.round.ranges.append(&mut self.round.unfinished);
        let count = ((size / self.per_cluster) as usize).saturating_add(1);
        for &cluster in self.ranking.take(projection, count, floor) {
            self.round.ranges.push(index.members(cluster));
            progress.step.clusters_read += 1;
        }
        if self.round.ranges.is_empty() {
            return false;
        }
        self.round.list(self.fiber);
        true
    }

    /// Whether an unread cluster's forecast may reach the floor.
    pub(in crate::search) fn has_cluster_reaching(&self, floor: f32) -> bool {
        self.ranking.best_unread().is_some_and(|best| best >= floor)
    }

    /// Whether there may be another round at this floor.
    pub(in crate::search) fn has_more(&self, floor: f32) -> bool {
        !self.round.unfinished.is_empty() || self.has_cluster_reaching(floor)
    }

    /// The floor and the best unread forecast, as scores.
    pub(in crate::search) fn scan_state(&self, projection: &Projection<'_>, floor: f32) -> ScanState {
        let score = |key: f32| projection.vector.score_of(key);
        ScanState {
            needed: floor.is_finite().then(|| score(floor)),
            best_unread: self.ranking.best_unread().map(score),
        }
    }

    /// The matches of this round.
    pub fn matches(&self) -> &[u32] {
        &self.round.matches
    }

    /// The points that this round covers.
    pub(in crate::search) fn ranges(&self) -> &[Range<u32>] {
        &self.round.ranges
    }

    pub(in crate::search) fn fiber(&self) -> MaskedFiber<'a> {
        self.fiber
    }

    /// The fiber's density around the query: the share of matches among the points of the first round.
    pub(in crate::search) fn density(&self) -> f32 {
        self.density
    }

    /// How far a scan would reach for the `best` points.
    pub(in crate::search) fn reach_for(
        &mut self,
        projection: &Projection<'_>,
        best: &RowScores,
        budget: MissBudget,
    ) -> Reach {
        // Where rows are certain, the floor lies well under the k-th key, and would limit every point's stretch.
        let limit = if budget.needs_certain_rows() { f32::INFINITY } else { best.floor() };
        let stretch = Stretch::of(projection, best.hits(), limit, self.effort.reach, &mut self.round.stretches);
        let stretched = stretch.times(budget.reach_per_stretch());
        Reach { floor: best.floor().max(self.to_beat), stretch, stretched, calibrated: self.effort.reach }
    }

    /// The size of a scan's second round.
    pub(super) fn second_size(&self) -> f32 {
        (2.0 * self.first_size).max(SECOND_SHARE * self.effort.read * self.fiber.matches as f32)
    }

    /// About how many matches lie in the unread clusters whose forecasts reach the floor.
    pub(in crate::search) fn matches_left(&self, projection: &Projection<'_>, floor: f32) -> f32 {
        let index = projection.index();
        // Where the fiber is denser around the query than elsewhere, it is so in the next clusters too, though less.
        let nearby = self.density * index.points() as f32 / index.clusters() as f32;
        let per_cluster = self.per_cluster.max((nearby * self.per_cluster).sqrt());
        self.ranking.reaching(projection, floor) as f32 * per_cluster
    }
}
