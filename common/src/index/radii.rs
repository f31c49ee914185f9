//! How far each cluster's points lie from its center. It is worked out from the codes when an index is loaded.

use super::codes::ArchivedCodes;

/// A cluster holds an outlier if its radius is this many times the usual one.
const OUTLYING: f32 = 1.5;

/// The radii of an index's clusters.
#[derive(Clone, Debug, Default)]
pub(crate) struct Radii {
    /// For each cluster, a distance from its center that none of its points exceeds.
    pub(crate) of_cluster: Vec<f32>,
    /// Their median.
    pub(crate) usual: f32,
}

impl Radii {
    pub(super) fn of(codes: &ArchivedCodes, cluster_starts: &[u32]) -> Self {
        let of_cluster = crate::search::cluster_radii(&codes.widths, &codes.steps, &codes.points, cluster_starts);
        let usual = *of_cluster.clone().select_nth_unstable_by(of_cluster.len() / 2, f32::total_cmp).1;
        Self { of_cluster, usual }
    }

    /// Whether some point of a cluster lies far from all others.
    pub(crate) fn holds_outlier(&self, cluster: usize) -> bool {
        self.of_cluster[cluster] > OUTLYING * self.usual
    }
}
