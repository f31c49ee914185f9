//! A scored point as one integer, so that ranking is a sort of integers.

use bytemuck::{Pod, Zeroable};

use crate::index::PointId;
use crate::kernels;
use crate::schema::Metric;
use crate::search::Hit;

const SIGN: u32 = 1 << 31;

/// Orders by score, best first, and then by point. The upper half is the score and the lower half the point.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(transparent)]
pub struct Rank(u64);

/// All ones if the top bit is set, and otherwise zero.
fn spread_sign(bits: u32) -> u32 {
    (bits as i32 >> 31) as u32
}

impl Rank {
    /// After every point.
    pub(in crate::search) const LAST: Self = Self(u64::MAX);

    pub(in crate::search) fn new(metric: Metric, score: f32, point: u32) -> Self {
        let cost = if metric == Metric::L2 { score } else { -score };
        // Adding zero turns −0 into +0, so that the two tie.
        let bits = (cost + 0.0).to_bits();
        // Floats order as integers once a negative one has all its bits flipped, and a positive one its sign.
        let ordered = bits ^ (spread_sign(bits) | SIGN);
        Self(u64::from(ordered) << 32 | u64::from(point))
    }

    pub(in crate::search) fn point(self) -> u32 {
        self.0 as u32
    }

    /// The same, with its point counted from another start.
    pub(in crate::search) fn moved_by(self, points: u32) -> Self {
        Self(self.0 + u64::from(points))
    }

    /// Orders as the scores do, best first.
    pub(in crate::search) fn score_order(self) -> u32 {
        (self.0 >> 32) as u32
    }

    /// The last rank with the same score.
    pub(in crate::search) fn last_tie(self) -> Self {
        Self(self.0 | u64::from(u32::MAX))
    }

    pub(in crate::search) fn hit(self, metric: Metric) -> Hit {
        let ordered = self.score_order();
        let cost = f32::from_bits(ordered ^ (spread_sign(!ordered) | SIGN));
        Hit::new(PointId(self.point()), if metric == Metric::L2 { cost } else { 0.0 - cost })
    }
}

/// Leaves the best `k` of some distinct points, in order.
pub(in crate::search) fn keep_best(ranked: &mut Vec<Rank>, k: usize) {
    if ranked.len() > k.saturating_mul(2).max(64) {
        ranked.select_nth_unstable(k);
        ranked.truncate(k);
    }
    kernels::sort_distinct(bytemuck::cast_slice_mut(ranked));
    ranked.truncate(k);
}
