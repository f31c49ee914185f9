//! The clusters of the anchor atlas, and the regions above them. Its members by field and value are the columns' postings.

use std::ops::Range;

use rkyv::{Archive, Serialize};

use super::Array;
use super::Panels;
use super::sections::{Kind, Section};

/// The most clusters: a code names its cluster in sixteen bits.
pub const MAX_CLUSTERS: usize = 1 << 16;

/// The section of the atlas.
pub static ATLAS: Kind<Atlas> = Kind::required("atlas", 1);

impl Section for Atlas {}

/// No cluster is empty.
#[derive(Archive, Serialize)]
pub struct Atlas {
    /// Cluster `c` is the points `starts[c]..starts[c + 1]`.
    pub starts: Array<u32>,
    /// The k-means centroids; a centered query's products with them rank the clusters.
    pub centroids: Panels,
    /// The upper level of a two-level atlas.
    pub regions: Option<Regions>,
}

/// The paper's super-clusters: runs of clusters, which a search ranks only once their region looks promising.
#[derive(Archive, Serialize, Default)]
pub struct Regions {
    /// Region `r` is the clusters `firsts[r]..firsts[r + 1]`.
    pub firsts: Array<u32>,
    /// It is also the points `starts[r]..starts[r + 1]`.
    pub starts: Array<u32>,
    /// As [`Atlas::centroids`].
    pub centroids: Panels,
    /// Each region's mean on the codes' axes, with the bias that makes a product its key.
    pub centers: Panels,
    /// The best key in a region is likely to be under `lift * base + margin + reach * spread`, where `base` is
    /// the key of the region's center. For dot the last two are per unit of the query's length.
    pub forecasts: Array<[f32; 3]>,
}

/// A level of the atlas, whose groups are runs of points: the clusters, or the regions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Tier {
    Clusters,
    Regions,
}

impl Atlas {
    /// Where the groups of each level start, the clusters first. A flat atlas has no regions.
    pub fn tiers(&self) -> [&[u32]; 2] {
        [&self.starts, self.regions.as_ref().map_or(&[0], |regions| &regions.starts)]
    }
}

impl ArchivedRegions {
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.forecasts.len()
    }

    #[inline]
    pub(crate) fn clusters(&self, region: usize) -> Range<usize> {
        self.firsts[region] as usize..self.firsts[region + 1] as usize
    }

    fn is_sound(&self, cluster_starts: &[u32], dimensions: usize, axes: usize) -> bool {
        let starts = self.firsts.iter().map(|&first| cluster_starts.get(first as usize));
        self.firsts.len() == self.len() + 1
            && self.firsts.is_sorted_by(|a, b| a < b)
            && (self.firsts[0], self.firsts[self.len()] as usize) == (0, cluster_starts.len() - 1)
            && starts.eq(self.starts.iter().map(Some))
            && self.centroids.is_sound(self.len(), dimensions)
            && self.centers.is_sound(self.len(), axes)
    }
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

    /// Where the groups of a level start, and the last one ends.
    #[inline]
    pub(crate) fn starts(&self, tier: Tier) -> &[u32] {
        match tier {
            Tier::Clusters => &self.starts,
            Tier::Regions => self.regions.as_ref().map_or(&[0], |regions| &regions.starts),
        }
    }

    pub(crate) fn is_sound(&self, points: usize, dimensions: usize, axes: usize) -> bool {
        (2..=MAX_CLUSTERS + 1).contains(&self.starts.len())
            && self.starts.is_sorted_by(|a, b| a < b)
            && (self.starts[0], self.starts[self.clusters()] as usize) == (0, points)
            && self.centroids.is_sound(self.clusters(), dimensions)
            && self.regions.as_ref().is_none_or(|regions| regions.is_sound(&self.starts, dimensions, axes))
    }
}
