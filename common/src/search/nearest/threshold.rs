//! Finds every match that may pass a threshold, from bounds that need no calibration.
//!
//! No point of a cluster is farther from its center than the cluster's radius, and no estimate errs by more than its
//! code's width. Only the points that neither bound rules out need their rows read.

use std::ops::Range;

use crate::fiber::MaskedFiber;
use crate::index::ClusterId;
use crate::kernels::{self, Buffer, FINE_STEPS, Pool};
use crate::schema::Metric;
use crate::search::atlas::MatchLister;
use crate::search::cascade::{Projection, QueryVector};
use crate::search::{Progress, SearchError};

/// What the rounding of rows, axes and centers can do to a key, as a share of the product of the two lengths. Each is
/// rounded to eight bits, and errs by about a tenth of this.
const ROUNDING: f32 = 0.015;
/// What the rounding of a code's bias can do, as a share of the square of its cluster's radius.
const BIAS_ROUNDING: f32 = 0.006;
/// The points whose matches are listed and estimated between two looks at the observer.
const POINTS_AT_ONCE: usize = 4096;
/// A first look at the leading planes pays while it leaves no more than one point in so many.
const MOST_LOOKED_TWICE: usize = 3;

/// The buffers of that search.
#[derive(Debug, Default)]
pub(in crate::search) struct ThresholdScan {
    lister: MatchLister,
    ranges: Vec<Range<u32>>,
    matches: Buffer<u32>,
    /// Those that their leading planes do not rule out.
    likelier: Pool,
    kept: Pool,
}

/// The most by which rounding lowers the estimate of a point whose key reaches `key`.
fn margin(vector: QueryVector<'_>, key: f32) -> f32 {
    let length = vector.quantized.squared_norm.sqrt();
    // An estimate leaves out the query's fine plane, which for a query with one large coordinate is much.
    let fine: &[i8] = bytemuck::cast_slice(&vector.quantized.fine);
    let fine_squares: u32 = fine.iter().map(|&step| u32::from(step.unsigned_abs()).pow(2)).sum();
    let left_out = (fine_squares as f32).sqrt() * vector.quantized.scale / FINE_STEPS;
    match vector.metric {
        Metric::Dot => {
            // A cluster's spread is the length of its longest vector.
            let longest = vector.index.codes().spreads.iter().copied().fold(0.0, f32::max);
            (ROUNDING * length + left_out) * longest
        }
        Metric::Cosine | Metric::L2 => {
            // Such a point is longer than the query by at most their distance.
            let longest = length + (-2.0 * key).max(0.0).sqrt();
            (ROUNDING * longest + left_out) * longest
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

impl ThresholdScan {
    /// Some matches, among which are all whose score is as good as the threshold.
    pub(in crate::search) fn may_pass(
        &mut self,
        projection: &mut Projection<'_>,
        fiber: MaskedFiber<'_>,
        threshold: f32,
        progress: &mut Progress<'_>,
    ) -> Result<&[u32], SearchError> {
        let Self { lister, ranges, matches, likelier, kept } = self;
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
            .map(|(cluster, (_, &radius))| (index.members(cluster), radius))
            .peekable();
        let mut first_look = projection.on_leading_planes();
        let mut looked_at = 0;
        let mut looked_twice = 0;
        kept.clear();
        while open.peek().is_some() {
            progress.check_cancelled()?;
            ranges.clear();
            let mut covered = 0;
            let mut widest = 0f32;
            while let Some((members, radius)) = open.next_if(|_| covered < POINTS_AT_ONCE) {
                covered += members.len();
                widest = widest.max(radius);
                ranges.push(members);
            }
            // The codes of dot have no bias.
            let floor = if vector.metric == Metric::Dot { floor } else { floor - BIAS_ROUNDING * widest * widest };
            lister.list(fiber, ranges.iter().cloned(), matches);
            if let Some(query) = &first_look {
                likelier.clear();
                kernels::estimate(&index.codes().points, matches, query, floor, likelier);
                projection.estimate(&likelier.ids, floor, kept);
                looked_at += matches.len();
                looked_twice += likelier.ids.len();
                first_look.take_if(|_| looked_twice > POINTS_AT_ONCE + looked_at / MOST_LOOKED_TWICE);
            } else {
                projection.estimate(matches, floor, kept);
            }
            progress.step.clusters_read += ranges.len();
            progress.count_codes(matches.len());
        }
        Ok(&kept.ids)
    }
}
