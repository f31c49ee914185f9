//! The best key that a cluster or a region is likely to hold, judged from its center alone.

use std::ops::Range;

use crate::index::ArchivedRegions;
use crate::search::cascade::Projection;

/// A likely best key, as a line in the calibrated *reach*.
#[derive(Clone, Copy, Debug)]
pub(in crate::search) struct Forecast {
    /// The key of the center, moved out to where the best points lie.
    pub(in crate::search) level: f32,
    /// How widely the points' keys scatter around that.
    pub(in crate::search) spread: f32,
}

impl Forecast {
    /// The key of a point that is `reach` spreads better than the level.
    #[inline]
    pub(in crate::search) fn at(self, reach: f32) -> f32 {
        self.level + reach * self.spread
    }
}

/// The forecast of each of some measured clusters.
pub(in crate::search) fn cluster_forecasts<'a>(
    projection: &'a Projection<'_>,
    clusters: Range<usize>,
) -> impl Iterator<Item = Forecast> + 'a {
    let codes = projection.index().codes();
    let factor = projection.spread_factor();
    let [bases, lifts, offsets, spreads] =
        [projection.bases(), &codes.lifts, &codes.offsets, &codes.spreads].map(|values| &values[clusters.clone()]);
    let clusters = bases.iter().zip(lifts).zip(offsets).zip(spreads);
    clusters
        .map(move |(((base, lift), offset), spread)| Forecast { level: lift * base + offset, spread: spread * factor })
}

/// The forecast of one measured cluster.
#[inline]
pub(in crate::search) fn cluster_forecast(projection: &Projection<'_>, cluster: usize) -> Forecast {
    let codes = projection.index().codes();
    let level = codes.lifts[cluster] * projection.bases()[cluster] + codes.offsets[cluster];
    Forecast { level, spread: codes.spreads[cluster] * projection.spread_factor() }
}

/// The forecast of a region's best cluster.
pub(in crate::search) fn region_forecast(
    projection: &Projection<'_>,
    regions: &ArchivedRegions,
    region: usize,
) -> Forecast {
    let [lift, margin, spread] = regions.forecasts[region];
    let factor = projection.spread_factor();
    Forecast { level: lift * projection.region_bases()[region] + margin * factor, spread: spread * factor }
}
