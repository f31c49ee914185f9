//! Divides the misses that a target recall allows among the steps that can cause them.
//!
//! Each step's own estimate of its misses errs on the high side, so the shares of a path may add up to more than 1.
//! They are fitted so that the hardest of the benchmark kit's sets misses about three quarters of what is allowed.
//! `promises.py recall` and `promises.py targets` show what they give.

use crate::index::{DEFAULT_TARGET, Index, PointId};

/// The share that rescoring may miss, where every match has been estimated.
const RESCORING_ALONE: f32 = 0.8;
/// The same, where a scan of clusters or a walk misses some too.
const RESCORING_IN_PART: f32 = 0.35;
/// The same, where short codes miss some too.
const RESCORING_AFTER_SHORT_CODES: f32 = 0.6;
/// At the default target, a scan on short codes reads this many times as deep as most of its hits lay, times the fourth
/// root of how many times deeper it could read. The more points lie beyond, the longer the tail of the hits among them.
const DEPTH_RATIO: f32 = 1.5;
/// It reads at least this many times as deep, so that it never stops while hits lie at every depth.
const LEAST_DEPTH_RATIO: f32 = 2.5;
/// The share that a walk's estimate of the unseen may reach.
const WALKING: f32 = 0.68;
/// A walk keeps enough matches for this many of them to be the allowed misses. Among fewer, it could not tell whether
/// it has missed so few.
const COUNTABLE_MISSES: f32 = 0.8;
/// It keeps at least this many, since a narrower walk stalls in the first dip.
const LEAST_BREADTH: usize = 12;
/// A narrower walk is widened by as many matches as one of this breadth, since the gaps in a graph are as wide at any k.
const LEAST_WIDENED: usize = 25;
/// At the default target, a walk sees this many points for each match that it keeps. On the benchmark kit's real sets
/// most walks do so anyway, and this adds about 2% to their codes.
const SEEN_PER_MATCH: f32 = 32.0;
/// Matches beyond this many do not raise that number, since they cannot all lie in a few groups.
const MOST_MATCHES_IN_FEW_GROUPS: usize = 128;
/// Nor need a walk see more than this share of a small index.
const MOST_SHARE_SEEN: f32 = 0.25;
/// At the default target, a scan's reach is at least this many times the query's stretch. Short questions under broad
/// filters need that much.
const REACH_PER_STRETCH: f32 = 1.7;
/// The share of a target's strictness by which the scatter is widened. `tokens` needs it at a target of 0.99.
const CAUTION: f32 = 0.7;
/// Above this target, no point may be lost to the rounding of its coarse row.
const CERTAIN_ABOVE: f32 = 0.98;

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
    /// What a walk's breadth is multiplied by. It is absent if no breadth lets a walk end before a scan would.
    widening: Option<f32>,
}

impl MissBudget {
    /// For a target under 1.
    pub fn new(target_recall: f32) -> Self {
        Self { miss: 1.0 - target_recall, widening: Some(1.0) }
    }

    /// The same, on this index's graph.
    pub(in crate::search) fn on(index: &Index, target_recall: f32) -> Self {
        // The answers to a query that is unlike the points are seldom each other's neighbours.
        Self::new(target_recall).widened(index.walk_widening().filter(|_| index.fit().is_none()))
    }

    pub(in crate::search) fn widened(self, widening: Option<f32>) -> Self {
        Self { widening, ..self }
    }

    /// Whether a walk can tell from the graph's edges that it has missed little.
    pub(in crate::search) fn trusts_edges(self) -> bool {
        self.widening.is_some()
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

    /// The share of the hits that a walk may leave unseen.
    pub(in crate::search) fn unseen(self) -> f32 {
        self.miss * WALKING
    }

    /// The points that a walk must have seen before it ends early. Within a tight group every point links to every other,
    /// so a few groups pass for a well explored neighbourhood, though their edges lead to little that is new.
    pub(in crate::search) fn least_seen(self, index: &Index, breadth: usize) -> usize {
        let per_match = SEEN_PER_MATCH * self.strictness() * self.strictness();
        let wanted = per_match * breadth.min(MOST_MATCHES_IN_FEW_GROUPS) as f32;
        wanted.min(MOST_SHARE_SEEN * index.points() as f32) as usize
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
    fn strictness(self) -> f32 {
        ((1.0 - DEFAULT_TARGET) / self.miss).sqrt().sqrt().sqrt()
    }

    /// The best matches that a walk keeps, for `k` hits.
    pub(in crate::search) fn breadth(self, k: usize) -> usize {
        let least = k.max((COUNTABLE_MISSES / self.miss) as usize).max(LEAST_BREADTH);
        let added = (self.widening.unwrap_or(1.0) - 1.0) * least.max(LEAST_WIDENED) as f32;
        least.saturating_add(added.min(u32::MAX as f32) as usize)
    }
}
