//! How far each cluster's points lie from its center.

use super::array::Array;
use super::sections::{Kind, Misfit, Sections, fits};

/// For each cluster, a distance from its center that none of its points exceeds.
pub static RADII: Kind<Array<f32>> = Kind::required("radii", 1);

/// A cluster holds an outlier if its radius is this many times the usual one.
const OUTLYING: f32 = 1.5;

/// The radii of an index's clusters.
#[derive(Clone, Debug, Default)]
pub(crate) struct Radii {
    /// As [`RADII`] has them.
    pub(crate) of_cluster: Vec<f32>,
    /// Their median.
    pub(crate) usual: f32,
}

impl Radii {
    /// There is at least one cluster.
    pub(super) fn open(sections: &Sections, clusters: usize) -> Result<Self, Misfit> {
        let of_cluster = sections.require(&RADII, "")?.to_vec();
        fits(of_cluster.len() == clusters, "clusters and their radii")?;
        let usual = *of_cluster.clone().select_nth_unstable_by(of_cluster.len() / 2, f32::total_cmp).1;
        Ok(Self { of_cluster, usual })
    }

    /// Whether some point of a cluster lies far from all others.
    pub(crate) fn holds_outlier(&self, cluster: usize) -> bool {
        self.of_cluster[cluster] > OUTLYING * self.usual
    }
}
