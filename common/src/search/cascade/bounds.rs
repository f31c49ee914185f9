//! Rules points out for certain, by bounds that need no calibration.
//!
//! No point of a cluster is farther from its center than the cluster's radius, and no estimate errs by more than its
//! code's width.

use super::{Projection, QueryVector};
use crate::kernels::{self, CodeQuery, FINE_STEPS, Pool};
use crate::schema::Metric;

/// What the rounding of rows, axes and centers can do to a key, as a share of the product of the two lengths. Each is
/// rounded to eight bits, and errs by about a tenth of this.
const ROUNDING: f32 = 0.015;
/// What the rounding of a code's bias can do, as a share of the square of its cluster's radius.
const BIAS_ROUNDING: f32 = 0.006;
/// A first look at the leading planes pays while it leaves no more than one point in so many, and so many besides.
const MOST_LOOKED_TWICE: [usize; 2] = [3, 4096];

/// Tells which clusters and points may have a key as good as some floor.
pub(in crate::search) struct Bounds<'a> {
    projection: &'a Projection<'a>,
    /// The most by which rounding lowers an estimate, and the floor less that.
    margin: f32,
    floor: f32,
}

/// The cheaper, looser bounds that are tried first, for as long as they rule out most points.
#[derive(Debug, Default)]
pub(in crate::search) struct FirstLook {
    query: Option<CodeQuery>,
    likelier: Pool,
    looked_at: usize,
    looked_twice: usize,
}

impl<'a> Bounds<'a> {
    /// For the points whose key reaches `key`.
    pub(in crate::search) fn new(projection: &'a mut Projection<'_>, key: f32, first_look: &mut FirstLook) -> Self {
        let margin = margin(projection.vector, key);
        projection.measure_all();
        projection.use_whole_widths(margin);
        first_look.query = projection.on_leading_planes();
        first_look.looked_at = 0;
        first_look.looked_twice = 0;
        Self { projection, margin, floor: key - margin }
    }

    /// Whether a cluster of this radius may hold such a point.
    pub(in crate::search) fn may_hold(&self, cluster: usize, radius: f32) -> bool {
        best_within(self.projection.vector, self.projection.bases()[cluster] + self.margin, radius) >= self.floor
    }

    /// Adds to `kept` each of some points that may be one. No cluster of theirs has a radius over `widest`.
    pub(in crate::search) fn keep(&self, points: &[u32], widest: f32, first_look: &mut FirstLook, kept: &mut Pool) {
        let Self { projection, floor, .. } = *self;
        // The codes of dot have no bias.
        let has_bias = projection.vector.metric != Metric::Dot;
        let floor = if has_bias { floor - BIAS_ROUNDING * widest * widest } else { floor };
        let FirstLook { query, likelier, looked_at, looked_twice } = first_look;
        let Some(leading_planes) = query else { return projection.estimate(points, floor, kept) };
        likelier.clear();
        kernels::estimate(&projection.index().codes().points, points, leading_planes, floor, likelier);
        projection.estimate(&likelier.ids, floor, kept);
        *looked_at += points.len();
        *looked_twice += likelier.ids.len();
        query.take_if(|_| *looked_twice > *looked_at / MOST_LOOKED_TWICE[0] + MOST_LOOKED_TWICE[1]);
    }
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
