//! Ranks the clusters that may hold a match by their forecasts, and hands them out best first.

use std::ops::Range;

use super::cluster_forecasts;
use super::regions::RegionScores;
use crate::bits;
use crate::fiber::MaskedFiber;
use crate::index::{ClusterId, Tier};
use crate::kernels::{self, Buffer};
use crate::schema::Metric;
use crate::search::cascade::{Projection, SPENT};
use crate::search::fitted::FAR_FROM_CENTERS;

/// The buffers of a [`ClusterRanking`].
#[derive(Debug, Default)]
pub struct ClusterRanker {
    /// The forecast of each ranked cluster: all of a flat atlas, and of a two-level one those of the regions entered.
    forecasts: Buffer<f32>,
    /// Which cluster each is, in a two-level atlas.
    clusters: Vec<u32>,
    regions: RegionScores,
    presence: Vec<u64>,
    /// Positions in `forecasts` while they are chosen, and then the clusters that stand there.
    taken: Buffer<u32>,
}

/// The clusters that one query has not read yet.
pub struct ClusterRanking<'a> {
    buffers: &'a mut ClusterRanker,
    fiber: MaskedFiber<'a>,
    reach: f32,
    /// How many clusters may hold a match.
    pub(in crate::search) present: usize,
    /// The best key of a ranked cluster's center.
    nearest_base: f32,
}

impl ClusterRanker {
    /// Ranks the clusters by the key of a point that is `reach` spreads better than each one's level.
    pub fn rank<'a>(
        &'a mut self,
        projection: &Projection<'_>,
        fiber: MaskedFiber<'a>,
        reach: f32,
    ) -> ClusterRanking<'a> {
        self.forecasts.clear();
        self.clusters.clear();
        self.regions.clear();
        let nearest_base = f32::NEG_INFINITY;
        let mut ranking = ClusterRanking { buffers: self, fiber, reach, present: 0, nearest_base };
        ranking.present = match projection.regions {
            Some(regions) => ranking.buffers.regions.start(projection, regions, fiber, reach).min(fiber.matches.max(1)),
            None => ranking.add(projection, 0..projection.index().clusters()),
        };
        ranking
    }
}

impl ClusterRanking<'_> {
    /// Adds some measured clusters to the ranking, and counts those that may hold a match.
    fn add(&mut self, projection: &Projection<'_>, clusters: Range<usize>) -> usize {
        let ClusterRanker { forecasts, presence, taken, .. } = self.buffers;
        let first = forecasts.len();
        for (slot, forecast) in
            forecasts.spare(clusters.len()).iter_mut().zip(cluster_forecasts(projection, clusters.clone()))
        {
            *slot = forecast.at(self.reach);
        }
        forecasts.advance(clusters.len());

        // A twin of the query lies in the cluster whose center is nearest, however far that is. That cluster therefore
        // gets the best forecast.
        let bases = &projection.bases()[clusters.clone()];
        let best = kernels::kth_largest(bases, 1, 0, f32::MIN);
        if best > self.nearest_base {
            taken.clear();
            kernels::positions_at_least(bases, best, taken);
            let at = taken.first().copied().unwrap_or_default() as usize;
            self.nearest_base = best;
            forecasts[first + at] = kernels::kth_largest(forecasts, 1, 0, f32::MIN);
        }

        // A query that is far from every center may lie beside an outlier, and chance decided which cluster holds that.
        let radii = projection.index().radii();
        let is_far = -2.0 * self.nearest_base > (FAR_FROM_CENTERS * radii.usual).powi(2);
        if is_far && projection.vector.metric != Metric::Dot {
            let best = kernels::kth_largest(forecasts, 1, 0, f32::MIN);
            for cluster in clusters.clone().filter(|&cluster| radii.holds_outlier(cluster)) {
                forecasts[first + cluster - clusters.start] = best;
            }
        }

        self.fiber.presence(Tier::Clusters, clusters.clone(), presence);
        let mut present = clusters.len();
        bits::each_clear(presence, clusters.clone(), |cluster| {
            forecasts[first + cluster - clusters.start] = SPENT;
            present -= 1;
        });
        present
    }

    /// The forecast that about `count` unread clusters reach, or the floor if that is higher.
    fn threshold(&self, count: usize, floor: f32) -> f32 {
        kernels::kth_largest(&self.buffers.forecasts, count, 1 + count / 2, floor.max(f32::MIN))
    }

    /// The best forecast of an unread cluster, or of a region that has not been entered.
    pub(in crate::search) fn best_unread(&self) -> Option<f32> {
        let ranked = kernels::kth_largest(&self.buffers.forecasts, 1, 0, f32::MIN);
        Some(ranked.max(self.buffers.regions.best())).filter(|&best| best > f32::MIN)
    }

    /// About how many unread clusters have a forecast that reaches the floor.
    pub(in crate::search) fn reaching(&self, projection: &Projection<'_>, floor: f32) -> usize {
        let floor = floor.max(f32::MIN);
        let ranked = kernels::count_reaching(&self.buffers.forecasts, floor);
        // A region's forecast is that of its best cluster. About a third of the others reach the floor too.
        ranked + projection.regions.map_or(0, |regions| self.buffers.regions.clusters_reaching(regions, floor) / 3)
    }

    /// Hands out about `count` of the best unread clusters whose forecasts reach the floor, in the order of their numbers.
    /// If it hands out none, no unread one is likely to hold a key above the floor.
    pub fn take(&mut self, projection: &mut Projection<'_>, count: usize, floor: f32) -> &[ClusterId] {
        let mut threshold = self.threshold(count, floor);
        // A region is entered if it may hold a better cluster than those that would be taken without it.
        let mut regions_at_once = 2;
        while let Some(regions) = projection.regions {
            let ranked_before = self.buffers.forecasts.len();
            for _ in 0..regions_at_once {
                let Some(region) = self.buffers.regions.pop(threshold) else { break };
                let clusters = regions.clusters(region);
                projection.measure_region(regions, region);
                self.buffers.clusters.extend(clusters.start as u32..clusters.end as u32);
                self.add(projection, clusters);
            }
            if self.buffers.forecasts.len() == ranked_before {
                break;
            }
            threshold = self.threshold(count, floor);
            regions_at_once *= 2;
        }
        let ClusterRanker { forecasts, clusters, taken, .. } = self.buffers;
        taken.clear();
        kernels::positions_at_least(forecasts, threshold, taken);
        taken.iter().for_each(|&at| forecasts[at as usize] = SPENT);
        if projection.regions.is_some() {
            taken.iter_mut().for_each(|at| *at = clusters[*at as usize]);
            taken.sort_unstable();
        }
        bytemuck::cast_slice(taken)
    }
}
