//! Finds every match that may pass a threshold, from bounds that hold for any query.
//!
//! No point of a cluster is farther from its center than the cluster's radius, and no estimate errs by more than its
//! code's width. Only the points that neither bound rules out need their rows read.

use std::ops::Range;

use super::atlas::MatchLister;
use super::cascade::Projection;
use super::vector::QueryVector;
use super::{Progress, SearchError};
use crate::fiber::MaskedFiber;
use crate::index::ClusterId;
use crate::kernels::{Buffer, Pool};
use crate::schema::Metric;

/// What rounding can do to a key, as a share of the product of the two lengths. Rows, axes and centers are each rounded
/// to eight bits, and each of those errs by at most a tenth of this.
const ROUNDING: f32 = 0.02;
/// The points whose matches are listed and estimated between two looks at the observer.
const POINTS_AT_ONCE: usize = 4096;

/// The buffers of that search.
#[derive(Debug, Default)]
pub(super) struct Sieve {
    lister: MatchLister,
    ranges: Vec<Range<u32>>,
    matches: Buffer<u32>,
    kept: Pool,
}

/// The most by which rounding lowers the estimate of a point whose key reaches `key`.
fn margin(vector: QueryVector<'_>, key: f32) -> f32 {
    let length = vector.quantized.squared_norm.sqrt();
    match vector.metric {
        // A cluster's spread is the length of its longest vector.
        Metric::Dot => ROUNDING * length * vector.index.contents().codes.spreads.iter().copied().fold(0.0, f32::max),
        // Such a point is longer than the query by at most their distance.
        Metric::Cosine | Metric::L2 => {
            let longest = length + (-2.0 * key).max(0.0).sqrt();
            ROUNDING * longest * longest
        }
    }
}

/// The best key within `radius` of a center whose key is `base`.
fn best_within(vector: QueryVector<'_>, base: f32, radius: f32) -> f32 {
    match vector.metric {
        Metric::Dot => base + vector.quantized.squared_norm.sqrt() * radius,
        Metric::Cosine | Metric::L2 => {
            let distance = ((-2.0 * base).max(0.0).sqrt() - radius).max(0.0);
            -0.5 * distance * distance
        }
    }
}

impl Sieve {
    /// Some matches, among which are all whose score is as good as the threshold.
    pub(super) fn may_pass(
        &mut self,
        projection: &mut Projection<'_>,
        fiber: MaskedFiber<'_>,
        threshold: f32,
        progress: &mut Progress<'_>,
    ) -> Result<&[u32], SearchError> {
        let Self { lister, ranges, matches, kept } = self;
        let vector = projection.vector;
        let index = vector.index;
        let key = vector.key_of(threshold);
        let margin = margin(vector, key);
        let floor = key - margin;
        projection.measure_all();
        projection.use_whole_widths(margin);

        let clusters = (0..).map(ClusterId).zip(projection.bases().iter().zip(&index.radii().of_cluster));
        let mut open = clusters
            .filter(|&(_, (&base, &radius))| best_within(vector, base + margin, radius) >= floor)
            .map(|(cluster, _)| index.members(cluster))
            .peekable();
        kept.clear();
        while open.peek().is_some() {
            progress.check_cancelled()?;
            ranges.clear();
            let mut covered = 0;
            while let Some(members) = open.next_if(|_| covered < POINTS_AT_ONCE) {
                covered += members.len();
                ranges.push(members);
            }
            lister.list(fiber, ranges.iter().cloned(), matches);
            projection.estimate(matches, floor, kept);
            progress.step.clusters_read += ranges.len();
            progress.count_codes(matches.len());
        }
        Ok(&kept.ids)
    }
}
