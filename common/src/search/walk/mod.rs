//! The calibrated walk: descent within the fiber, on codes, from the matches of the best clusters.
//!
//! It tests the filter before any distance, and expands several points at once so that their memory is fetched side by
//! side. Where the fiber is too thin to hold a walk together, or the walk is lost, it hands over to the scan.

mod report;

use report::{Finished, Reporter};

use super::atlas::{ClusterRanker, ClusterRanking, MatchLister, cluster_forecasts, region_forecast};
use super::cascade::{Projection, Shortlist};
use super::paper::IndexGraph;
use super::visited::VisitedSet;
use super::{Progress, SearchError};
use crate::fiber::MaskedFiber;
use crate::index::{ClusterId, Costs, Index, PointId, ScanEffort};
use crate::kernels::{self, Buffer};

/// Under this mean number of matching neighbours, the fiber is likely to fall apart.
const CONNECTED: usize = 4;
/// A walk starts from at least this many clusters, and from about this many matches of each but the nearest.
const SEED_CLUSTERS: usize = 6;
const SEEDS_PER_CLUSTER: usize = 48;
/// Restarts go on while they improve the best matches, up to this many.
const MAX_RESTARTS: usize = 8;

/// What a walk and its restarts read.
#[derive(Debug, Default)]
pub struct Footprint {
    seeds: usize,
    hops: usize,
    neighbours: usize,
    matching_neighbours: usize,
    discovered: usize,
}

impl Footprint {
    /// Whether the points had too few matching neighbours for the walk to be trusted.
    pub(super) fn is_cut(&self) -> bool {
        self.matching_neighbours < CONNECTED * self.hops
    }

    /// In the unit of [`Costs`].
    pub(super) fn cost(&self, costs: &Costs) -> f32 {
        let listed = 0.4 * self.neighbours as f32 + 0.5 * self.matching_neighbours as f32;
        1.5 * costs.ranking + 1.2 * self.seeds as f32 + 35.0 * self.hops as f32 + listed + 1.5 * self.discovered as f32
    }
}

/// Makes a shortlist by following edges within the fiber.
#[derive(Debug, Default)]
pub struct FiberWalker {
    ranker: ClusterRanker,
    frontier: Frontier,
    reporter: Reporter,
}

/// What the walks of one query have seen.
#[derive(Debug, Default)]
struct Frontier {
    shortlist: Shortlist,
    seen: VisitedSet,
    expanded: VisitedSet,
    /// Matches that have just been seen, and are yet to be estimated.
    discovered: Buffer<u32>,
    /// The clusters that the last seeds were taken from.
    seed_clusters: Vec<ClusterId>,
    lister: MatchLister,
    /// For each member of the shortlist its key, or −∞ if it has been expanded.
    open_keys: Buffer<f32>,
    /// The points that are expanded together.
    expanding: Buffer<u32>,
}

impl FiberWalker {
    /// Walks until the best `width` matches seen have all been expanded and a restart finds no better one.
    pub fn walk(
        &mut self,
        projection: &mut Projection<'_>,
        fiber: MaskedFiber<'_>,
        width: usize,
        left_out: Option<PointId>,
        progress: &mut Progress<'_>,
    ) -> Result<Footprint, SearchError> {
        let index = projection.index();
        let frontier = &mut self.frontier;
        frontier.seen.reset(index.points());
        frontier.expanded.reset(index.points());
        frontier.shortlist.clear();
        let mut ranking = self.ranker.rank(projection, fiber, 0.0);
        let per_cluster = fiber.matches.max(1).div_ceil(ranking.present.max(1)).min(SEEDS_PER_CLUSTER);
        let seed_clusters = (3 * width).div_ceil(per_cluster).max(SEED_CLUSTERS);
        let at_once = (width / 4).max(6);
        let mut footprint = Footprint::default();
        for _ in 0..=MAX_RESTARTS {
            let hops_before = footprint.hops;
            let seen_before = frontier.seen.members().len();
            frontier.seed(projection, fiber, &mut ranking, seed_clusters);
            let seeds = frontier.discovered.len();
            footprint.seeds += seeds;
            while !frontier.discovered.is_empty() {
                progress.check_cancelled()?;
                projection.measure_around(&frontier.discovered);
                frontier.shortlist.add(projection, &frontier.discovered);
                progress.points_scored += frontier.discovered.len();
                frontier.shortlist.tighten(projection, width, width / 12);
                while frontier.expand(index, fiber, at_once, &mut footprint) && frontier.discovered.is_empty() {}
            }
            if footprint.hops == hops_before {
                break;
            }
            progress.walks += 1;
            if progress.observer.wants_walks() {
                let seen = &frontier.seen.members()[seen_before..];
                let finished = Finished {
                    clusters: &frontier.seed_clusters,
                    seeds: &seen[..seeds],
                    path: &frontier.expanded.members()[hops_before..],
                    new_matches: seen.len(),
                    has_converged: frontier.seen.members().len() == frontier.expanded.members().len(),
                };
                self.reporter.report(&IndexGraph { vector: projection.vector, fiber, left_out }, finished, progress);
            }
        }
        Ok(footprint)
    }

    /// Whether the last walk met a point.
    pub(super) fn has_seen(&self, point: u32) -> bool {
        self.frontier.seen.contains(point)
    }

    /// The last walk's candidates for the best `k`, unless it found too few or is lost.
    pub(super) fn shortlist(
        &mut self,
        projection: &mut Projection<'_>,
        k: usize,
        effort: ScanEffort,
    ) -> Option<&Shortlist> {
        let shortlist = &mut self.frontier.shortlist;
        shortlist.tighten_afresh(projection, k, k / 12);
        (shortlist.points().len() >= k && !is_lost(projection, effort, shortlist.floor())).then_some(shortlist)
    }
}

/// Whether most of the clusters that a scan can usually rule out may still hold a hit. The query is then far from
/// everything that the walk found, and the graph has no slope that leads to its answer.
fn is_lost(projection: &mut Projection<'_>, effort: ScanEffort, floor: f32) -> bool {
    let clusters = projection.index().clusters();
    let is_most = |count: usize| count as f32 > (0.8 + 0.2 * effort.read) * clusters as f32;
    if let Some(regions) = projection.regions {
        let may_hold = |&region: &usize| region_forecast(projection, regions, region).at(effort.reach) >= floor;
        if !is_most((0..regions.len()).filter(may_hold).map(|region| regions.clusters(region).len()).sum()) {
            return false;
        }
        projection.measure_all();
    }
    is_most(cluster_forecasts(projection, 0..clusters).filter(|forecast| forecast.at(effort.reach) >= floor).count())
}

impl Frontier {
    /// Discovers some matches of about `count` of the best clusters that no walk has entered.
    fn seed(
        &mut self,
        projection: &mut Projection<'_>,
        fiber: MaskedFiber<'_>,
        ranking: &mut ClusterRanking<'_>,
        mut count: usize,
    ) {
        let index = projection.index();
        // So many of a cluster's first points are likely to hold the seeds wanted of it.
        let span = (SEEDS_PER_CLUSTER * index.points() / fiber.matches.max(1)).min(u32::MAX as usize) as u32;
        self.discovered.clear();
        while self.discovered.is_empty() {
            let taken = ranking.take(projection, count, f32::NEG_INFINITY);
            self.seed_clusters.clear();
            if taken.clusters.is_empty() {
                break;
            }
            self.seed_clusters
                .extend(taken.clusters.iter().filter(|&&cluster| !self.seen.is_near(index.members(cluster))));
            let ranges = self.seed_clusters.iter().map(|&cluster| {
                let members = index.members(cluster);
                let end = if cluster == taken.nearest { members.end } else { members.start.saturating_add(span) };
                members.start..end.min(members.end)
            });
            self.lister.list(fiber, ranges, &mut self.discovered);
            count += count.div_ceil(2);
        }
        self.seen.insert_new(&mut self.discovered);
    }

    /// Expands about `count` of the best unexpanded candidates, and discovers their unseen matching neighbours. False
    /// if there was none to expand.
    fn expand(&mut self, index: &Index, fiber: MaskedFiber<'_>, count: usize, footprint: &mut Footprint) -> bool {
        let Self { shortlist, seen, expanded, discovered, open_keys, expanding, .. } = self;
        let list_starts = &index.contents().graph.starts[..];
        let candidates = shortlist.points().iter().zip(shortlist.keys());
        for (slot, (&point, &key)) in open_keys.reset(shortlist.points().len()).iter_mut().zip(candidates) {
            kernels::prefetch(&list_starts[point as usize]);
            *slot = if expanded.contains(point) { f32::NEG_INFINITY } else { key };
        }
        let threshold = kernels::kth_largest(open_keys, count, count / 2, shortlist.floor().max(f32::MIN));
        expanding.clear();
        kernels::positions_at_least(open_keys, threshold, expanding);
        expanding.truncate(2 * count);
        expanding.iter_mut().for_each(|at| *at = shortlist.points()[*at as usize]);
        expanded.insert_new(expanding);

        expanding.iter().for_each(|&point| kernels::prefetch_all(index.neighbours(PointId(point))));
        discovered.clear();
        expanding.iter().for_each(|&point| discovered.extend(index.neighbours(PointId(point))));
        footprint.hops += expanding.len();
        footprint.neighbours += discovered.len();
        fiber.retain(discovered);
        footprint.matching_neighbours += discovered.len();
        seen.insert_new(discovered);
        footprint.discovered += discovered.len();
        !expanding.is_empty()
    }
}
