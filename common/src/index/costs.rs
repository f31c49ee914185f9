//! What each step of a search costs on one index. The unit is one code, fetched at random and scored.

use super::atlas::{ArchivedAtlas, Tier};
use super::calibration::{Calibration, DEFAULT_TARGET};

/// The k for which it is decided, once, which fibers to list. A wrong guess costs a little time.
const USUAL_K: usize = 25;
/// A fiber of this many points is always listed.
const ALWAYS_LISTED: usize = 64;

/// The cost of each step, where 1 is a code fetched at random and scored.
#[derive(Clone, Copy, Debug, Default)]
pub struct Costs {
    /// Scoring a coarse row.
    pub row: f32,
    /// Turning a query to the codes' axes.
    pub(crate) projection: f32,
    /// Ranking the clusters.
    pub(crate) ranking: f32,
    /// Listing the matches of every cluster.
    listing: f32,
    points: f32,
    /// The size up to which a fiber is likely to be read whole.
    pub(crate) worth_listing: usize,
}

impl Costs {
    pub(super) fn of(atlas: &ArchivedAtlas, axes: usize, dimensions: usize, count: usize, scans: &Calibration) -> Self {
        let (clusters, regions) = (atlas.clusters(), atlas.starts(Tier::Regions).len() - 1);
        let points = count as f32;
        // A search enters about a third of the regions.
        let ranked = if regions > 0 { regions + clusters / 3 } else { clusters };
        let mut costs = Self {
            row: 1.5 + 1.2 * dimensions.div_ceil(64) as f32,
            projection: 100.0 + 0.25 * (axes * (dimensions + ranked) / 64) as f32,
            ranking: 500.0 + ranked as f32,
            listing: 8.0 * clusters as f32 + points / 64.0,
            points,
            worth_listing: 0,
        };
        let is_thin = |&size: &usize| {
            let effort = scans.effort(size, USUAL_K, DEFAULT_TARGET);
            let read = effort.map_or(1.0, |effort| effort.read);
            size < count && size as f32 <= costs.clusters(size as f32, read)
        };
        let sizes = std::iter::successors(Some(ALWAYS_LISTED), |size| Some(size + size / 8));
        costs.worth_listing = sizes.take_while(is_thin).last().unwrap_or(ALWAYS_LISTED);
        costs
    }

    /// Reading a share of the clusters. Codes that lie close together cost less.
    pub fn clusters(&self, matches: f32, read: f32) -> f32 {
        self.ranking + read * (self.listing + matches * (1.0 - 0.45 * (matches / self.points).sqrt()))
    }
}
