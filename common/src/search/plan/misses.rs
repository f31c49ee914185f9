//! Divides the misses that a target recall allows among the steps that can cause them.

use crate::index::{DEFAULT_TARGET, PointId};
use crate::search::fitted::{
    CAUTION, CERTAIN_ABOVE, DEPTH_RATIO, LEAST_DEPTH_RATIO, REACH_PER_STRETCH, RESCORING_AFTER_SHORT_CODES,
    RESCORING_ALONE, RESCORING_IN_PART,
};

/// What a shortlist is for.
#[derive(Clone, Copy, Debug)]
pub struct TopK {
    /// The best points wanted.
    pub k: usize,
    /// What may be missed.
    pub budget: MissBudget,
    /// The stored point that is the query.
    pub left_out: Option<PointId>,
    /// The key under which a point is no hit, because other segments hold k better ones. It may be −∞.
    pub to_beat: f32,
}

/// What one query may miss.
#[derive(Clone, Copy, Debug)]
pub struct MissBudget {
    /// As a share of its true neighbours.
    miss: f32,
}

impl MissBudget {
    /// For a target under 1.
    pub fn new(target_recall: f32) -> Self {
        Self { miss: 1.0 - target_recall }
    }

    /// Whether rows must lose nothing to their rounding.
    pub(in crate::search) fn needs_certain_rows(self) -> bool {
        self.miss < 1.0 - CERTAIN_ABOVE
    }

    /// The share of the hits that may stay hidden among the estimates.
    pub(in crate::search) fn hidden(self, has_seen_every_match: bool) -> f32 {
        self.miss * if has_seen_every_match { RESCORING_ALONE } else { RESCORING_IN_PART }
    }

    /// The same, where only the matches with the best short codes have been estimated.
    pub(in crate::search) fn hidden_after_short_codes(self) -> f32 {
        self.miss * RESCORING_AFTER_SHORT_CODES
    }

    /// How deep among so many `estimates` a scan on short codes reads, if most of its hits lay within `depth`.
    pub(in crate::search) fn depth_beyond(self, depth: f32, estimates: f32) -> f32 {
        let strictness = self.strictness();
        let ratio = DEPTH_RATIO * strictness * strictness * strictness * (estimates / depth.max(1.0)).sqrt().sqrt();
        depth * ratio.max(LEAST_DEPTH_RATIO)
    }

    /// The recall that it is for.
    pub(in crate::search) fn target_recall(self) -> f32 {
        1.0 - self.miss
    }

    /// The least reach, as a multiple of the query's own stretch.
    pub(in crate::search) fn reach_per_stretch(self) -> f32 {
        REACH_PER_STRETCH * self.strictness()
    }

    /// What the scatter of the estimates' errors is multiplied by. Their far tail is heavier than a normal one.
    pub(in crate::search) fn caution(self) -> f32 {
        1.0 + CAUTION * (self.strictness() - 1.0).max(0.0)
    }

    /// It is 1 at the default target, and grows as slowly as a logarithm. Unlike one, roots give the same bits everywhere.
    pub(in crate::search) fn strictness(self) -> f32 {
        ((1.0 - DEFAULT_TARGET) / self.miss).sqrt().sqrt().sqrt()
    }
}
