//! What an index keeps of the sample of queries that it was built with.
//!
//! Codes that are *fitted* to the sample spend their bits where those queries differ from each other. What all queries
//! share is taken out of each, and its product with every point is stored exactly, as the code's bias.

use rkyv::{Archive, Serialize};

use super::array::Array;
use super::sections::{Kind, Section};

/// It changes what the codes mean, so a reader must know it.
pub static FIT: Kind<Fit> = Kind::required("codes.fit", 1);
/// The sample itself, row after row. No search reads it: updates and compactions fit and calibrate on it again.
pub static QUERIES: Kind<Array<f32>> = Kind::optional("queries", 1);

/// How a query is prepared for fitted codes, once it is centered like the points.
#[derive(Archive, Serialize)]
pub struct Fit {
    /// The mean query. For dot it has length 1 or 0, and a query loses all of its part in this direction.
    pub mean_query: Array<f32>,
    /// What each remaining coordinate is multiplied by before it meets the axes, so that none drowns the others.
    pub weights: Array<f32>,
    /// The codes and the clusters' centers are measured from this point.
    pub mean_point: Array<f32>,
    /// For each cluster, the part of its center's key that the mean query gives.
    pub cluster_biases: Array<f32>,
    /// The squared length of a whitened query, as a share of that of the weighted one.
    pub whitened_share: f32,
}

impl Section for Fit {}

impl ArchivedFit {
    pub(super) fn is_sound(&self, dimensions: usize, clusters: usize, regions: usize) -> bool {
        [self.mean_query.len(), self.weights.len(), self.mean_point.len()] == [dimensions; 3]
            && self.cluster_biases.len() == clusters
            && regions == 0
    }
}
