//! The terms of a cluster's forecast.

use fiber_common::schema::Metric;

/// The terms from which a search bounds a cluster's best score, given its center's. [`Codes`](fiber_common::index::Codes) has the formula.
pub(super) struct ClusterBound {
    pub(super) lift: f32,
    pub(super) offset: f32,
    pub(super) spread: f32,
}

impl ClusterBound {
    /// `radius` is the root mean square distance of the cluster's points from its center, `mean_radius` is the mean of
    /// that over all clusters, and `norms` are the lengths of the cluster's vectors.
    pub(super) fn new(metric: Metric, radius: f32, mean_radius: f32, norms: &[f32]) -> Self {
        match metric {
            Metric::Cosine => {
                // The mean of unit vectors has the length √(1 − radius²), and the lift takes it back to the sphere.
                let lift = (1.0 - radius * radius).max(0.01).sqrt().recip();
                Self { lift, offset: lift * (1.0 - 0.5 * radius * radius) - 1.0, spread: mean_radius * mean_radius }
            }
            Metric::Dot => {
                // The lift is the ratio of the longest vector's length to the mean length.
                let longest = norms.iter().copied().fold(0.0, f32::max);
                let sum = norms.iter().sum::<f32>();
                let lift = if sum > 0.0 { longest / sum * norms.len() as f32 } else { 1.0 };
                Self { lift, offset: 0.0, spread: longest }
            }
            Metric::L2 => Self { lift: 1.0, offset: 0.0, spread: mean_radius * radius.max(mean_radius) },
        }
    }
}
