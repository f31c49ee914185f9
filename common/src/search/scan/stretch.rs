//! How far one query's best points lie above their own clusters' levels.
//!
//! The calibrated reach suits queries like the stored points. The best points of another kind of query can lie much
//! farther above their levels, and then the unread clusters hold such points too.

use crate::kernels::{self, Buffer};
use crate::search::atlas::cluster_forecast;
use crate::search::cascade::Projection;
use crate::search::fitted::{MOST_RISE, UNFORECAST};

/// One query's stretch, and the calibrated reach that it is held against.
#[derive(Clone, Copy, Debug)]
pub(in crate::search) struct Stretch {
    stretch: f32,
    reach: f32,
    /// The mean spread of the best points' clusters, which turns a reach into a key.
    spread: f32,
}

impl Stretch {
    /// Of some points of measured clusters, with their keys, and the least of those if it is to limit them.
    /// `buffer` is overwritten.
    pub(in crate::search) fn of(
        projection: &Projection<'_>,
        best: impl Iterator<Item = (u32, f32)>,
        floor: f32,
        reach: f32,
        buffer: &mut Buffer<f32>,
    ) -> Self {
        buffer.clear();
        let mut spreads = 0.0;
        for (point, key) in best {
            let forecast = cluster_forecast(projection, projection.cluster_of(point));
            // A twin of the query lies far above the floor, which says nothing of what a cluster needs to reach that.
            let rise = (key - forecast.level).min(MOST_RISE * (floor - forecast.level));
            buffer.extend(&[rise / forecast.spread.max(f32::MIN_POSITIVE)]);
            spreads += forecast.spread;
        }
        let count = buffer.len();
        let stretch = kernels::kth_largest(buffer, 1 + (UNFORECAST * count as f32) as usize, 0, 0.0);
        Self { stretch: stretch.min(f32::MAX.sqrt()), reach, spread: spreads / count.max(1) as f32 }
    }

    /// The reach that is so many times the stretch.
    pub(in crate::search) fn times(self, times: f32) -> f32 {
        times * self.stretch
    }

    /// What is taken off the floor to give this reach in place of the calibrated one. It may be negative.
    pub(in crate::search) fn shortfall(self, reach: f32) -> f32 {
        (reach - self.reach) * self.spread
    }
}
