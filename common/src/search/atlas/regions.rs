//! The upper level of a two-level atlas: a search ranks the clusters of only those regions that it enters.

use super::region_forecast;
use crate::bits;
use crate::fiber::MaskedFiber;
use crate::index::{ArchivedRegions, Tier};
use crate::search::cascade::Projection;

/// The regions that may hold a match and have not been entered.
#[derive(Debug, Default)]
pub(super) struct RegionScores {
    /// Each region with its forecast, the best last.
    waiting: Vec<(f32, u32)>,
    presence: Vec<u64>,
}

impl RegionScores {
    /// Forgets the last query.
    pub(super) fn clear(&mut self) {
        self.waiting.clear();
    }

    /// The best forecast of a waiting region, or −∞.
    pub(super) fn best(&self) -> f32 {
        self.waiting.last().map_or(f32::NEG_INFINITY, |&(forecast, _)| forecast)
    }

    /// Ranks the regions that may hold a match, and counts their clusters.
    pub(super) fn start(
        &mut self,
        projection: &Projection<'_>,
        regions: &ArchivedRegions,
        fiber: MaskedFiber<'_>,
        reach: f32,
    ) -> usize {
        fiber.presence(Tier::Regions, 0..regions.len(), &mut self.presence);
        let present = (0..regions.len()).filter(|&region| bits::get(&self.presence, region as u32));
        let scored = |region| (region_forecast(projection, regions, region).at(reach).max(f32::MIN), region as u32);
        self.waiting.extend(present.clone().map(scored));
        self.waiting.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        present.map(|region| regions.clusters(region).len()).sum()
    }

    /// The number of clusters in the waiting regions whose forecasts reach the floor.
    pub(super) fn clusters_reaching(&self, regions: &ArchivedRegions, floor: f32) -> usize {
        let reaching = self.waiting.iter().filter(|(forecast, _)| *forecast >= floor);
        reaching.map(|&(_, region)| regions.clusters(region as usize).len()).sum()
    }

    /// Takes the best region, if its forecast reaches the floor.
    pub(super) fn pop(&mut self, floor: f32) -> Option<usize> {
        self.waiting.pop_if(|(forecast, _)| *forecast >= floor).map(|(_, region)| region as usize)
    }
}
