//! The clusters of the anchor atlas. Its members by field and value are the columns' postings.

use std::ops::Range;

use rkyv::{Archive, Serialize};

use super::Panels;
use crate::archive::Array;

/// The most clusters: a code names its cluster in sixteen bits.
pub const MAX_CLUSTERS: usize = 1 << 16;

/// No cluster is empty.
#[derive(Archive, Serialize)]
pub struct Atlas {
    /// Cluster `c` is the points `starts[c]..starts[c + 1]`.
    pub starts: Array<u32>,
    /// The k-means centroids; a centered query's products with them rank the clusters.
    pub centroids: Panels,
}

impl ArchivedAtlas {
    #[inline]
    pub(crate) fn clusters(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline]
    pub(crate) fn members(&self, cluster: usize) -> Range<u32> {
        self.starts[cluster]..self.starts[cluster + 1]
    }

    pub(crate) fn cluster_of(&self, point: u32) -> usize {
        self.starts.partition_point(|&start| start <= point) - 1
    }

    pub(super) fn is_sound(&self, points: usize, dimensions: usize) -> bool {
        (2..=MAX_CLUSTERS + 1).contains(&self.starts.len())
            && self.starts.is_sorted_by(|a, b| a < b)
            && (self.starts[0], self.starts[self.clusters()] as usize) == (0, points)
            && self.centroids.is_sound(self.clusters(), dimensions)
    }
}
